"""What wpf meets in other versions of its libraries, and on other systems."""

import inspect
import sys
from functools import partial

import numpy as np
import pytest
from statsmodels.tsa import stattools

from wpf_models.errors import SettingError
from wpf_models.forecaster.stage import is_stationary
from wpf_models.learners import Samples, build


@pytest.mark.filterwarnings("ignore")
def test_when_kpss_returns_what_statsmodels_has_announced_then_it_is_still_read(monkeypatch):
    if "result_object" in inspect.signature(stattools.kpss).parameters:
        monkeypatch.setattr(stattools, "kpss", partial(stattools.kpss, result_object=True))
    noise = np.random.default_rng(0).normal(size=500)
    assert (is_stationary(noise), is_stationary(noise.cumsum())) == (True, False)
    walk = noise.cumsum()
    samples = Samples(np.lib.stride_tricks.sliding_window_view(walk[:-1], 64), walk[64:, None], series=walk)
    assert build({"name": "arima", "p": 1, "q": 0}).fit(samples).order_[1] == 1


def test_when_xgboost_finds_no_openmp_then_the_message_names_the_cure(monkeypatch, tmp_path):
    (tmp_path / "xgboost.py").write_text("raise ValueError('Library not loaded: @rpath/libomp.dylib')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "xgboost", raising=False)
    with pytest.raises(SettingError, match="brew install libomp"):
        build({"name": "xgboost", "backend": "reference"}).fit(Samples(np.zeros((9, 1)), np.zeros((9, 1))))
