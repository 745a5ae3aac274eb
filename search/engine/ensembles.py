"""Fitting and calibrating a level's chosen ensemble, for each of its sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from search.engine.final_fits import Mapper, rescore, run_fits
from search.ensemble.calibration import Calibration, ValidationForecasts, at_every_lead
from search.ensemble.selection import MemberFailed, Selection, Selector
from search.evaluation.cross_validation import WorkerData
from search.problem.build import Problem
from search.problem.options import Settings
from search.problem.splits import MOST_QUANTILE_PAIRS
from search.store.trials import Trial, ranked
from search.tuning.budget import Allowance
from spaces.build import build_config
from wpf_models.forecast import Forecast
from wpf_models.forecaster.member import Member
from wpf_models.levels import DEFAULT_LEVELS, GRID
from wpf_models.serving.ensemble import Ensemble, size_of
from wpf_models.serving.scenarios import learn_dependence
from wpf_models.serving.stack import QuantileStack


@dataclass(frozen=True)
class Fitted:
    """What the workers made of a level's winner. A `position` is that of a site among the problem's."""

    problem: Problem
    shared: WorkerData
    winner: Selection
    quantile_members: tuple[int, ...]
    done: dict[tuple[str, int], Any]

    @property
    def calibration(self) -> Calibration:
        return self.done["calibration", 0]  # type: ignore[no-any-return]

    def _members(self, selection: Selection, position: int, refit: bool) -> list[Member]:
        fit = "refit" if refit else "holdout"
        return [self.done[fit, trial.number].members[position] for trial in selection.members]

    def take_holdout(self, position: int) -> dict[int, Forecast]:
        """Return the site's forecasts of the holdout by trial number, and drop them here to free the memory."""
        fits = {number: fit.holdout for (kind, number), fit in self.done.items() if kind == "holdout"}
        forecasts = {number: by_site[position] for number, by_site in fits.items()}
        for by_site in fits.values():
            by_site[position] = None
        return forecasts

    def ensemble(self, position: int) -> Ensemble:
        """Return the ensemble that meets the holdout."""
        site, calibration = self.problem.sites[position], self.calibration
        ensemble = Ensemble(calibration.weights, calibration.intervals, size_of(site.series, site.end))
        ensemble.quantile_members = self.quantile_members
        ensemble.adopt(self._members(self.winner, position, False), site.series, site.end)
        if not site.series.task.summed:  # a sum is served from its sites' data, and falls back on their forecasts
            ensemble.remember(site.series, site.end)
            ensemble.fallbacks = self.done["fallbacks", False][position]
            ensemble.dependence = learn_dependence(ensemble, site.series, site.end, len(self.problem.sites))
        return ensemble

    def refit(self, ensemble: Ensemble, position: int) -> None:
        """Give the ensemble the members that were fitted on all the data."""
        series = self.problem.sites[position].series
        ensemble.adopt(self._members(self.winner, position, True), series, series.end)
        if not series.task.summed:
            ensemble.remember(series, series.end).fallbacks = self.done["fallbacks", True][position]

    def template(
        self, name: str, selection: Selection, sites: Sequence[Ensemble], refit: bool, stretch: float
    ) -> Ensemble:
        """Return the ensemble of these pooled members that forecasts a new site."""
        position, site = max(enumerate(self.problem.sites), key=lambda pair: pair[1].end)
        weights, intervals = at_every_lead(selection.weights, self.shared), self.calibration.intervals
        if name == "weather" or intervals.needs_member_quantiles:
            intervals = QuantileStack(weights / weights.sum(axis=0), np.full(len(GRID), stretch), intervals.levels, {})
        series = replace(site.series, task=replace(site.series.task, weather_only=name == "weather"))
        members, end = self._members(selection, position, refit), series.end if refit else site.end
        return Ensemble(weights, intervals, sites[position].first_size).adopt(members, series, end)


def _quantile_members(winner: Selection, problem: Problem) -> tuple[int, ...]:
    """Return the heaviest members that fit quantiles, as many as the holdout's quantiles leave memory for."""
    if problem.task.stacked:
        return ()
    heaviest = np.argsort(-winner.weights.mean(axis=1), kind="stable")
    able = [int(k) for k in heaviest if build_config(winner.members[k].description).fits_quantiles]
    return tuple(able[: MOST_QUANTILE_PAIRS // max(problem.holdout_origins * len(problem.task.leads), 1)])


def fit_level(
    selections: dict[str, Selection],
    templates: dict[str, Selection],
    selector: Selector,
    settings: Settings,
    run: Mapper,
) -> Fitted:
    """Fit the selections and the templates on the workers, and calibrate the winner."""
    problem, winner = selector.scorer.problem.whole, selector.on_all_sites(selections["winner"], partial(rescore, run))
    scorer, member_forecasts = selector.evidence(winner.members, winner.fresh)
    validation = ValidationForecasts(
        member_forecasts,
        scorer.actual,
        scorer.limits,
        winner.weights,
        tuple(sorted({*DEFAULT_LEVELS, *settings.quantiles})),
        problem.sums,
        selector.policy,
        scorer.problem.splits if winner.fresh else None,
    )
    quantile_members = _quantile_members(winner, problem) if selector.policy.calibration.member_quantiles else ()
    fallbacks = None if problem.task.summed else selector.fallbacks(winner)
    done = run_fits(selections, templates, validation, quantile_members, fallbacks, not settings.no_refit, run)
    return Fitted(problem, selector.shared.whole(), winner, quantile_members, done)


def fit_sums(
    selector: Selector,
    trials: list[Trial],
    settings: Settings,
    methods: Sequence[str],
    baselines_compete: bool,
    allowance: Allowance,
    run: Mapper,
) -> Fitted | None:
    """Choose and fit the ensemble that forecasts a level's sums directly. Return None if no trial can be fitted."""
    while ranked(trials):
        try:
            winner = selector.choose(trials, methods, baselines_compete, allowance, partial(rescore, run))
            return fit_level({"winner": winner.selection}, {}, selector, settings, run)
        except MemberFailed as error:
            trials = [trial for trial in trials if trial.number != error.number and error.number >= 0]
    return None
