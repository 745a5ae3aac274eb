"""One of wpf's forecasters as an sktime forecaster. This module needs the extra `sktime`."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from spaces.build import build_config
from spaces.descriptions import checked_description, is_description, pinned
from spaces.space import Scope, load_space
from wpf_models.arrays import Floats
from wpf_models.dataset.series import Series
from wpf_models.dataset.task import Task
from wpf_models.errors import DataError, SettingError
from wpf_models.forecaster.cache import ComponentCache
from wpf_models.forecaster.fitting import fit_sites
from wpf_models.forecaster.training import Training

try:
    from sktime.forecasting.base import BaseForecaster
except ImportError as error:
    raise ImportError(
        "This needs sktime. Install the extra `sktime` in wpf's clone: pip install '.[sktime]'."
    ) from error

__all__ = ["WpfForecaster"]
_TARGET = "target"
_DAY = pd.Timedelta("1D")


def _grid(index: pd.Index) -> tuple[pd.Timestamp, pd.Timedelta]:
    """Return the first time and the step. Rows without evenly spaced times count as days, which have no time of day."""
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(times, pd.DatetimeIndex) and len(steps := times.to_series().diff().dropna().unique()) == 1:
        return times[0].tz_localize(None), steps[0]
    return pd.Timestamp("2000-01-01"), _DAY


class WpfForecaster(BaseForecaster):
    """Point forecasts by one decomposition, sampling and set of learners. `X` holds known covariates.

    It fits on all of `y`, whose rows must be evenly spaced. There are no folds, intervals or checks of the inputs:
    `search.Forecaster` has those.

    Args:
        description: A trial's description, or a space as a mapping that leaves nothing to choose. Default: a ridge.
        seed: Of every random choice.

    Raises:
        SettingError: From `fit`, if the description is wrong or has own features.
        DataError: `y` is too short, or `X` stops short of the horizon.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from search.sktime import WpfForecaster
        >>> power = pd.Series(np.sin(np.arange(500) / 9))
        >>> len(WpfForecaster({"method": "atrous"}).fit(power, fh=[1, 2, 3]).predict())
        3
    """

    _tags = {  # noqa: RUF012
        "authors": "wpf developers",
        "maintainers": "wpf developers",
        "capability:insample": False,
        "capability:pred_int:insample": False,
        "capability:missing_values": True,
        "capability:non_contiguous_X": False,
        "capability:categorical_in_X": False,
        "capability:update": True,
    }

    def __init__(self, description: Mapping[str, Any] | None = None, seed: int = 0) -> None:
        self.description = description
        self.seed = seed
        super().__init__()

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: Any) -> Self:
        self.history_, self.covariates_ = y, X
        last, known = int(fh.to_relative(self.cutoff).max()), () if X is None else tuple(f"x_{name}" for name in X)
        self.task_ = Task(
            target=_TARGET, step_seconds=_grid(y.index)[1].total_seconds(), leads=tuple(range(1, last + 1)), known=known
        )
        written = self.description or {}
        if is_description(written):
            description = checked_description(written)
        else:
            description = pinned(load_space(written).within(Scope(bool(known), inputs=self.task_.available_inputs)))
        if description.get("features", {}).get("own"):
            raise SettingError("Own features are not checked for leaks here. Use search.Forecaster, or pass them as X.")
        series = self._series(np.empty((0, 0)))
        training = Training(series, len(series), ComponentCache(series.filled))
        (self.member_,) = fit_sites(build_config(description, self.seed), [training])
        return self

    def _update(self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True) -> Self:
        self.history_ = y.combine_first(self.history_).rename(self.history_.name)
        if X is not None and self.covariates_ is not None:
            self.covariates_ = X.combine_first(self.covariates_)[self.covariates_.columns]
        return self._fit(self.history_, self.covariates_, self.fh) if update_params else self

    def _predict(self, fh: Any, X: pd.DataFrame | None = None) -> pd.Series:
        ahead = self._ahead(X)
        series = self._series(ahead)
        origin = np.array([len(series) - len(ahead) - 1])
        forecast = self.member_.predict(series, origin, ComponentCache(series.filled))[0]
        leads = fh.to_relative(self.cutoff).to_numpy()
        return pd.Series(forecast[leads - 1], fh.to_absolute_index(self.cutoff), name=self.history_.name)

    def _ahead(self, X: pd.DataFrame | None) -> Floats:
        """Return the known covariates of the horizon."""
        if self.covariates_ is None:
            return np.empty((0, 0))
        given = self.covariates_ if X is None else X.combine_first(self.covariates_)[self.covariates_.columns]
        ahead = given[given.index > self.cutoff[0]][: self.task_.last_step]
        if len(ahead) < self.task_.last_step:
            raise DataError(f"X must have a row for each of the {self.task_.last_step} steps after the cutoff.")
        return ahead.to_numpy(float)  # type: ignore[no-any-return]

    def _series(self, ahead: Floats) -> Series:
        """Return the rows up to the cutoff, followed by these of the known covariates."""
        history, task = self.history_.loc[: self.cutoff[0]], self.task_
        table = np.r_[history.to_numpy(float), np.full(len(ahead), np.nan)][:, None]
        if self.covariates_ is not None:
            known = self.covariates_.reindex(history.index).to_numpy(float)
            table = np.column_stack([table, np.vstack([known, ahead]) if len(ahead) else known])
        times = pd.date_range(_grid(history.index)[0], periods=len(table), freq=task.step)
        return Series.from_frame(pd.DataFrame(table, times, [_TARGET, *task.known]), task)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return forecasters that need little history, as sktime's checks use very short series."""
        short = {"features": {"lags": 1, "memory": 0, "calendar": False}}
        return [{"description": short}, {"description": short | {"learner": {"elm": {"hidden": 4}}}, "seed": 1}]
