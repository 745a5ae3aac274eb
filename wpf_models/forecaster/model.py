"""The forecaster that reads the target's history: a first stage, and optionally a recombination and a corrector."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series
from wpf_models.features import Feature, Inputs, Sample
from wpf_models.forecast import Forecast
from wpf_models.forecaster.cache import ComponentCache, trailing_windows
from wpf_models.forecaster.config import ForecasterConfig
from wpf_models.forecaster.member import ALL_LEADS, Leads, Member
from wpf_models.forecaster.quantiles import ErrorTable, centre_of, point_within
from wpf_models.forecaster.recombination import Stacked, Weighted
from wpf_models.forecaster.stage import FirstStage
from wpf_models.forecaster.strategies import Strategy
from wpf_models.forecaster.training import Training

PAIRS_AT_ONCE = 100_000  # origins times steps
FEWEST_FOR_OWN_CURVES = 200  # origins of a new site


def batches(series: Series, origins: Ints) -> list[Ints]:
    count = min(len(origins), 1 + len(origins) * series.task.last_step // PAIRS_AT_ONCE)
    return [origins] if count == 1 else np.array_split(origins, count)


class Forecaster(Member):
    config: ForecasterConfig
    stage_: FirstStage
    combine_: Weighted | Stacked | None = None
    corrector_: Strategy | None = None
    gain_ = 1.0  # the share of the correction that is applied
    errors_: ErrorTable | None = None
    agreement_ = (0.0, 0.0)  # on rows that the corrector had not seen: the sums of correction × error and correction²
    end_: int

    def __init__(self, config: ForecasterConfig) -> None:
        self.config = config

    @property
    def shortest(self) -> int:
        return self.stage_.shortest

    @property
    def history(self) -> int:
        return self.stage_.history

    @property
    def feature_names_(self) -> tuple[str, ...]:
        names = [name for strategy in self.stage_.strategies_ for name in strategy.names]
        if isinstance(self.combine_, Stacked):
            names += self.combine_.models_[0].names
        if self.corrector_ is not None:
            names += self.corrector_.names
        return tuple(dict.fromkeys(names))

    def features(self) -> list[Feature]:
        return list(self.stage_.features_.features.values())

    def total(self, parts: Floats, series: Series, origins: Ints) -> Floats:
        """Return the first stage's point forecast, given its forecasts of the parts."""
        total = parts.sum(axis=1) if self.combine_ is None else self.combine_.predict(parts)
        return self._point(total, series, origins)

    def _point(self, output: Floats, series: Series, origins: Ints) -> Floats:
        return point_within(output, self.bounds_, series.filled[origins], self.config.median)

    def second_inputs(
        self, series: Series, origins: Ints, first: Floats, cache: ComponentCache, training: bool
    ) -> Inputs:
        own = trailing_windows(series.filled, origins, self.config.features.lags)
        return replace(self.stage_.plain_inputs(series, origins, own, cache, training), first_stage=first)

    def modelled(self, series: Series, origins: Ints, cache: ComponentCache) -> Forecast:
        """Return the forecast as a share of capacity, with quantiles if the last learner fits them."""
        return self.modelled_together([(self, series, origins, cache)])[0]

    @staticmethod
    def modelled_together(sites: Sequence[tuple["Forecaster", Series, Ints, ComponentCache]]) -> list[Forecast]:
        """As `modelled`, for sites that share their learners. Each learner is called once."""
        first, fits_quantiles = sites[0][0], sites[0][0].config.fits_quantiles
        parts = FirstStage.predict_together([(member.stage_, *request) for member, *request in sites])  # type: ignore[misc]
        points = [
            member.total(own, series, origins) for (member, series, origins, _), own in zip(sites, parts, strict=True)
        ]
        if first.corrector_ is None or not (first.gain_ or fits_quantiles):
            return [
                Forecast(point, own[:, 0] if fits_quantiles else None) for point, own in zip(points, parts, strict=True)
            ]
        inputs = [
            member.second_inputs(series, origins, point, cache, False)
            for (member, series, origins, cache), point in zip(sites, points, strict=True)
        ]
        corrections = first.corrector_.predict_sites(inputs)
        return [
            member._corrected(point, correction, series, origins)
            for (member, series, origins, _), point, correction in zip(sites, points, corrections, strict=True)
        ]

    def _corrected(self, point: Floats, correction: Floats, series: Series, origins: Ints) -> Forecast:
        # The gain moves the centre, and leaves the quantiles' distances from it.
        correction = correction.T - (1 - self.gain_) * centre_of(correction, self.config.median).T
        corrected = (point.T + self.stage_.transform_.unit(series, origins).T * correction).T
        return Forecast(self._point(corrected, series, origins), corrected if self.config.fits_quantiles else None)

    def finished(self, modelled: Forecast, series: Series, origins: Ints, quantiles: bool) -> Forecast:
        """Return a result of `modelled` in the user's units, with quantiles only if they are asked for."""
        if not quantiles:
            modelled = Forecast(modelled.point)
        elif self.errors_ is not None:
            modelled = Forecast(modelled.point, self.errors_.predict(modelled.point))
        if not (forecast := modelled * series.units(origins)).is_finite():
            raise FloatingPointError("The forecast holds NaN.")
        return forecast

    def forecast(
        self, series: Series, origins: Ints, cache: ComponentCache, leads: Leads = ALL_LEADS, quantiles: bool = False
    ) -> Forecast:
        parts = [
            self.finished(self.modelled(series, at, cache), series, at, quantiles) for at in batches(series, origins)
        ]
        return Forecast.concatenated(parts)[:, leads]

    def for_new_site(self, site: Training) -> Self:
        new, series = copy(self), site.series
        stage = new.stage_ = copy(self.stage_)
        new.bounds_ = self.bounds_.for_new_site(series, site.end)
        stage.code_ = None if stage.code_ is None else np.full_like(stage.code_, np.nan)
        stage.expected_ = stage.expected_ and stage.expected_.for_new_site(site)
        origins = np.flatnonzero(np.isfinite(series.values[: max(site.end - series.task.last_step, 0)]))
        if len(origins) >= FEWEST_FOR_OWN_CURVES:
            stage.features_ = stage.features_.for_site(Sample(series, origins, site.end, self.config.features))
        return new
