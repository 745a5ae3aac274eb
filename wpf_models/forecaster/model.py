"""One forecaster from series to forecast: what a trial scores and an ensemble is made of."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Self, TypeAlias

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series, take, thinned
from wpf_models.errors import DataError
from wpf_models.features import Inputs
from wpf_models.forecaster.bounds import Bounds
from wpf_models.forecaster.cache import ComponentCache, trailing_windows
from wpf_models.forecaster.climatology import Climatology, ClimatologyConfig
from wpf_models.forecaster.config import Config, ForecasterConfig, WeatherConfig
from wpf_models.forecaster.quantiles import ErrorTable, centre_of, point_within
from wpf_models.forecaster.recombination import Stacked, Weighted
from wpf_models.forecaster.second_stage import batches, fit_second_stage
from wpf_models.forecaster.stage import FirstStage
from wpf_models.forecaster.strategies import Strategy
from wpf_models.forecaster.training import Training
from wpf_models.forecaster.weather import ExpectedPower, WeatherForecaster, fit_weather

FEWEST_TO_RESUME = 2_000  # training rows; with fewer, a new fit costs little
TABLE_PAIRS = 20_000  # training forecasts whose errors make a point forecaster's quantiles
FEWEST_FOR_OWN_CURVES = 200  # origins of a new site


class Forecaster:
    """One site's forecaster that reads the target's history."""

    bounds_: Bounds
    stage_: FirstStage
    combine_: Weighted | Stacked | None = None
    corrector_: Strategy | None = None
    gain_ = 1.0  # the share of the correction that is applied
    errors_: ErrorTable | None = None
    agreement_ = (0.0, 0.0)  # of the correction with the errors that it had not seen
    end_: int

    def __init__(self, config: ForecasterConfig) -> None:
        self.config = config

    @property
    def shortest(self) -> int:
        return self.stage_.shortest

    @property
    def history(self) -> int:
        return self.stage_.history

    def fit(self, series: Series, end: int, cache: ComponentCache) -> Self:
        """Learn from one site's rows before `end`."""
        vars(self).update(vars(fit_sites(self.config, [Training(series, end, cache)])[0]))
        return self

    def total(self, parts: Floats, series: Series, origins: Ints) -> Floats:
        """The point forecast of the first stage."""
        total = parts.sum(axis=1) if self.combine_ is None else self.combine_.predict(parts)
        return self._point(total, series, origins)

    def _point(self, found: Floats, series: Series, origins: Ints) -> Floats:
        return point_within(found, self.bounds_, series.filled[origins], self.config.median)

    def second_inputs(
        self, series: Series, origins: Ints, first: Floats, cache: ComponentCache, training: bool
    ) -> Inputs:
        own = trailing_windows(series.filled, origins, self.config.features.lags)
        return replace(self.stage_.plain_inputs(series, origins, own, cache, training), first_stage=first)

    def _modelled(self, series: Series, origins: Ints, cache: ComponentCache) -> tuple[Floats, Floats | None]:
        """The point forecast, and the quantiles if the last learner fits them."""
        parts = self.stage_.predict(series, origins, cache)
        forecast = self.total(parts, series, origins)
        if self.corrector_ is None or not (self.gain_ or self.corrector_.learner.fits_quantiles):
            return forecast, parts[:, 0] if parts.ndim == 4 else None
        correction = self.corrector_.predict(self.second_inputs(series, origins, forecast, cache, False))
        # The gain moves the centre, and leaves the quantiles' distances from it.
        correction = correction.T - (1 - self.gain_) * centre_of(correction, self.config.median).T
        found = (forecast.T + self.stage_.transform_.unit(series, origins).T * correction).T
        return self._point(found, series, origins), found if found.ndim == 3 else None

    def _forecast(self, series: Series, origins: Ints, cache: ComponentCache, with_quantiles: bool) -> Floats:
        parts = []
        for some in batches(series, origins):
            found, quantiles = self._modelled(series, some, cache)
            if with_quantiles:
                quantiles = quantiles if self.errors_ is None else self.errors_.predict(found)
                found = np.dstack([found, quantiles])  # type: ignore[list-item]
            parts.append((found.T * series.units(some).T).T)
        result = np.concatenate(parts)
        if not np.isfinite(result).all():
            raise FloatingPointError("The forecast holds NaN.")
        return result

    def predict(
        self, series: Series, origins: Ints, cache: ComponentCache, leads: Ints | slice = slice(None)
    ) -> Floats:
        """(origins, leads) in the user's units. The origins are sorted."""
        return self._forecast(series, origins, cache, False)[:, leads]

    def distribution(
        self, series: Series, origins: Ints, cache: ComponentCache, leads: Ints | slice = slice(None)
    ) -> Floats:
        """(origins, leads, 1 + levels): the point forecast, then the quantiles of `GRID`, which are not yet clipped."""
        return self._forecast(series, origins, cache, True)[:, leads]

    def for_new_site(self, site: Training) -> "Forecaster":
        """A pooled forecaster for a site that it was not trained on."""
        new, series = copy(self), site.series
        stage = new.stage_ = copy(self.stage_)
        new.bounds_ = self.bounds_.for_new_site(series, site.end)
        stage.code_ = None if stage.code_ is None else np.full_like(stage.code_, np.nan)
        stage.expected_ = stage.expected_ and stage.expected_.for_new_site(site)
        origins = np.flatnonzero(np.isfinite(series.values[: max(site.end - series.task.last_step, 0)]))
        if len(origins) >= FEWEST_FOR_OWN_CURVES:
            stage.features_ = stage.features_.for_site(series, origins, site.end)
        return new


Member: TypeAlias = Forecaster | WeatherForecaster | Climatology


def fit_sites(
    config: Config | ClimatologyConfig, sites: Sequence[Training], earlier: Sequence[Member] = ()
) -> list[Member]:
    """A member for each site. A lone site is a fleet of one.

    `earlier` are the same sites' members of the fold before. If that is quicker, they are changed and returned.
    """
    sites = [site.prepared() for site in sites]
    if isinstance(config, ClimatologyConfig):
        return [Climatology(config).fit(site) for site in sites]
    if isinstance(config, WeatherConfig):
        return [*fit_weather(config, sites)]
    reads_weather = config.features.weather_model and config.features.covariates and sites[0].series.task.known_names
    expected: Sequence[ExpectedPower | None] = ExpectedPower.of(sites) if reads_weather else [None] * len(sites)
    fitted = [each for each in earlier if isinstance(each, Forecaster) and len(earlier) == len(sites)]
    groups = [slice(None)] if config.pooled else [slice(k, k + 1) for k in range(len(sites))]
    return [member for at in groups for member in _fit_together(config, sites[at], expected[at], fitted[at])]


def _fit_together(
    config: ForecasterConfig,
    sites: Sequence[Training],
    expected: Sequence[ExpectedPower | None],
    members: list[Forecaster],
) -> list[Forecaster]:
    if members and config.resumes and sum(member.end_ for member in members) >= FEWEST_TO_RESUME:
        try:
            for member, power in zip(members, expected, strict=True):
                member.stage_.expected_ = power
            return _learn(config, sites, members, [member.end_ for member in members])
        except DataError:  # too few of the new rows were measured
            pass
    members = [Forecaster(config) for _ in sites]
    for member, stage in zip(members, FirstStage.fit_together(config, sites, expected), strict=True):
        member.stage_ = stage
    return _learn(config, sites, members, None)


def _learn(
    config: ForecasterConfig, sites: Sequence[Training], members: list[Forecaster], since: Sequence[int] | None
) -> list[Forecaster]:
    for member, site in zip(members, sites, strict=True):
        member.bounds_, member.end_ = Bounds.learn(site.series, site.end), site.end
    if since is not None:
        FirstStage.learn([member.stage_ for member in members], sites, since)
    if config.recombines or config.corrector is not None:
        fit_second_stage(config, sites, members, since)
    if sites[0].series.task.stacked and not config.fits_quantiles:
        for member, site in zip(members, sites, strict=True):
            series, most = site.series, max(TABLE_PAIRS // len(site.series.task.leads), 100)
            origins = thinned(member.stage_.training_origins(series, site.end), most)
            actual = take(series.values[: site.end], origins[:, None] + series.task.steps)
            member.errors_ = ErrorTable().fit(member._modelled(series, origins, site.cache)[0], actual)
    return members
