"""The expanding window, VMD's branches as judged by a learner, and a user's own decomposer."""

from unittest import mock

import numpy as np
import pytest

from spaces.space import load_space
from tests.support import write_space
from wpf_models import decompose, learners
from wpf_models.decompose import VMD, BranchVMD
from wpf_models.forecaster.cache import ComponentCache
from wpf_models.forecaster.judging import judged_by
from wpf_models.forecaster.sampling import Expanding

SERIES = np.random.default_rng(0).normal(size=200).cumsum()


def test_an_expanding_window_decomposes_all_that_is_known():
    tails = Expanding(VMD(3), 16).tails(ComponentCache(SERIES), np.array([99, 150]), 4)
    expected = [VMD(3).decompose(SERIES[None, : origin + 1])[0, :, -4:] for origin in (99, 150)]
    np.testing.assert_allclose(tails, expected, rtol=1e-6)


@pytest.mark.parametrize(("parent", "components"), [(3.1, 9), (2.9, 3)])
def test_a_branch_is_split_only_if_its_childrens_errors_sum_to_less(parent, components):
    with mock.patch.object(BranchVMD, "error", side_effect=[1, 1, 1, parent] * 3):
        tree = BranchVMD(modes=2, levels=2).fit(SERIES, 32)
    parts = tree.decompose(SERIES[None])[0]
    assert len(parts) == components
    np.testing.assert_allclose(parts.sum(axis=0), SERIES, atol=1e-9)


def test_a_branchs_error_is_that_of_the_forecasters_learner():
    judge = judged_by(BranchVMD(), learners.build({"name": "persistence"}), lags=6)
    assert judge.error(SERIES) == pytest.approx(np.abs(np.diff(SERIES))[-33:].mean())


def test_what_a_functions_modes_leave_or_add_later_goes_to_the_remainder():
    fitted = decompose.build({"name": "tests.own_methods:halves"}).fit(SERIES, 32)
    np.testing.assert_allclose(fitted.decompose(SERIES[None] + 500)[0], [SERIES / 2 + 250] * 2)


def test_workers_are_told_of_an_own_decomposer_inside_another(tmp_path):
    space = write_space(tmp_path, method={"extended": {"inner": {"tests.own_methods:smooth": {"width": 2}}}})
    assert load_space(str(space)).modules == ["tests.own_methods"]
