import numpy as np
import pytest

import search
from wpf_models import DataError

pytestmark = pytest.mark.slow


def test_it_passes_sktimes_estimator_checks():
    from sktime.utils import check_estimator

    from search.sktime import WpfForecaster

    results = check_estimator(WpfForecaster, verbose=False)
    assert len(results) > 100
    assert not {name: repr(result) for name, result in results.items() if result != "PASSED"}


def test_it_forecasts_as_the_forecaster_does(wind):
    from search.sktime import WpfForecaster

    space, table = {"method": "atrous", "learner": "ridge"}, wind.set_index("time").asfreq("h")
    past, known = table[:-3], table[["nwp"]]
    adapted = WpfForecaster(space).fit(past.power, known[:-3], fh=[1, 3])
    own = search.Forecaster(space, "power", 3, known="nwp").fit(past)
    expected = own.predict(table.assign(power=past.power)).forecast.iloc[[0, 2]]
    forecast = adapted.predict(X=known[-3:])
    assert list(forecast.index) == list(expected.index)
    np.testing.assert_allclose(forecast, expected, rtol=1e-4)
    with pytest.raises(DataError, match="X must have a row"):
        adapted.predict()
