"""After everything is chosen: fit for the holdout, pass over it once, learn the intervals, and refit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from search.ensemble.calibration import Calibration, Given, at_every_lead, calibrate
from search.ensemble.selection import Selection, Selector
from search.evaluation.cross_validation import Shared, caches_for, forecast_at
from search.evaluation.holdout import Scored, assess
from search.evaluation.scorer import point_of
from search.problem.build import Problem
from search.problem.options import Settings
from search.problem.splits import scale_of
from search.store.folder import plain
from search.store.trials import Trial
from spaces.build import build_config, uses_gpu
from wpf_models.arrays import Floats
from wpf_models.errors import RunError
from wpf_models.forecaster.model import Member, fit_sites
from wpf_models.forecaster.training import Training
from wpf_models.levels import DEFAULT_LEVELS, GRID
from wpf_models.model.joint import JointFleet
from wpf_models.model.pipeline import Pipeline
from wpf_models.serving.ensemble import Ensemble, combine, size_of
from wpf_models.serving.frames import Forecasts
from wpf_models.serving.stack import QuantileStack
from wpf_models.serving.total import TOTAL

NEW_SITE_STRETCH = 1.2  # a site that was not trained on is known less well than the members' quantiles assume
BLENDED_AT_ONCE = 100_000  # forecasts

Call = tuple[Callable[..., Any], tuple[Any, ...]]
Mapper = Callable[[Callable[[Shared, Call], Any], Iterable[Call]], list[Any]]


class MemberFailed(RunError):
    number: int


@dataclass(frozen=True)
class Final:
    model: Pipeline | JointFleet  # what ships
    calibration: Calibration
    forecasts: dict[str, Forecasts]  # the winner's on the holdout, by site
    holdout: dict[str, Any]  # its scores over all sites, beside its rivals'
    by_site: dict[str, dict[str, Any]]


@dataclass(frozen=True)
class _Fit:
    """By site."""

    members: list[Member]
    holdout: list[Floats]


def _call(shared: Shared, call: Call) -> Any:
    return call[0](shared, *call[1])


def _fit(shared: Shared, trial: Trial, on_all: bool, stacked: bool = False, scored: bool = False) -> _Fit:
    """A member fitted on all the data, or before the holdout and perhaps with its forecasts of it."""
    sites = list(zip(shared.sites, caches_for(shared), strict=True))
    leads = np.arange(len(shared.sites[0].series.task.leads))
    try:
        trainings = [Training(site.series, site.series.end if on_all else site.end, cache) for site, cache in sites]
        members = fit_sites(build_config(trial.description, shared.seed), trainings)
        pairs = zip(members, sites, strict=True) if scored else ()
        found = [forecast_at(member, site, site.holdout, cache, leads, stacked) for member, (site, cache) in pairs]
        return _Fit(members, [each.astype(np.float32) if stacked else each for each in found])
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        failure = MemberFailed(f"Trial {trial.number} passed validation, but failed in its final fit: {reason}")
        failure.number = trial.number
        raise failure from error


def asks_for_gpu(call: Call) -> bool:
    return call[0] is _fit and uses_gpu(build_config(call[1][0].description))


def _members(selections: Iterable[Selection]) -> dict[int, Trial]:
    return {trial.number: trial for selection in selections for trial in selection.members}


def _run_fits(
    selections: dict[str, Selection], templates: dict[str, Selection], given: Given, refit: bool, run: Mapper
) -> dict[tuple[str, int], Any]:
    winner, scored = _members([selections["winner"]]), _members(selections.values())
    shipped = _members([selections["winner"], *templates.values()])
    jobs: list[tuple[float, tuple[str, int], Call]] = [(np.inf, ("calibration", 0), (calibrate, (given,)))]
    for number, trial in (scored if refit else scored | shipped).items():
        stacked = given.forecasts.ndim == 4 and number in winner
        jobs.append((trial.holdout_seconds, ("holdout", number), (_fit, (trial, False, stacked, number in scored))))
    for number, trial in shipped.items() if refit else ():
        jobs.append((trial.refit_seconds, ("refit", number), (_fit, (trial, True))))
    jobs.sort(key=lambda job: -job[0])  # longest first, so that the workers end together
    return dict(zip((key for _, key, _ in jobs), run(_call, [call for _, _, call in jobs]), strict=True))


def _blended(ensemble: Ensemble, shared: Shared, position: int, members: list[Floats]) -> Forecasts:
    series, origins, levels = shared.sites[position].series, shared.sites[position].holdout, ensemble.levels()
    shape = len(origins), len(series.task.leads)
    point, quantiles = np.empty(shape), np.empty((*shape, len(levels)))
    size = max(BLENDED_AT_ONCE // point.shape[1], 1)
    for some in (slice(first, first + size) for first in range(0, len(origins), size)):
        point[some], quantiles[some] = ensemble.blend(series, origins[some], np.stack([each[some] for each in members]))
    return Forecasts(series, origins, point, quantiles, levels)


def _template(
    name: str, selection: Selection, members: list[Member], like: Ensemble, shared: Shared, site: Training
) -> Ensemble:
    weights, intervals = at_every_lead(selection.weights, shared), like.intervals
    if name == "weather" or isinstance(intervals, QuantileStack):
        intervals = QuantileStack(
            weights / weights.sum(axis=0), np.full(len(GRID), NEW_SITE_STRETCH), intervals.levels, {}
        )
    series = replace(site.series, task=replace(site.series.task, weather_only=name == "weather"))
    return Ensemble(weights, intervals, like.first_size, like.trait).adopt(members, series, site.end)


def finalize(
    shared: Shared,
    selections: dict[str, Selection],
    templates: dict[str, Selection],
    selector: Selector,
    settings: Settings,
    run: Mapper,
) -> Final:
    problem, winner, refit = selector.scorer.problem, selections["winner"], not settings.no_refit
    validation, levels = (
        np.stack([selector.forecast(trial) for trial in winner.members]),
        {*DEFAULT_LEVELS, *settings.quantiles},
    )
    given = Given(
        validation,
        selector.scorer.actual,
        selector.scorer.limits,
        winner.weights,
        winner.method,
        settings.metric,
        tuple(sorted(levels)),
        settings.total,
    )
    done = _run_fits(selections, templates, given, refit, run)
    calibration: Calibration = done["calibration", 0]
    kept = "refit" if refit else "holdout"
    ensembles, scored = {}, {}
    for k, site in enumerate(shared.sites):
        series, fits = site.series, [done["holdout", trial.number] for trial in winner.members]
        ensemble = Ensemble(
            calibration.weights[k], calibration.intervals[k], size_of(series, site.end), calibration.traits[k]
        )
        ensembles[site.name] = ensemble.adopt([fit.members[k] for fit in fits], series, site.end)
        if np.isfinite(series.outcomes(site.holdout)).any():
            rivals: dict[str, Floats] = {}
            for name, rival in (item for item in selections.items() if item[0] != "winner"):
                found = np.stack([point_of(done["holdout", trial.number].holdout[k]) for trial in rival.members])
                point = combine(series, site.holdout, found, at_every_lead(rival.weights, shared), ensemble.bounds)[0]
                rivals[name] = point * series.capacity[site.holdout, None]
            scored[site.name] = Scored(
                _blended(ensemble, shared, k, [fit.holdout[k] for fit in fits]), rivals, site.unit
            )
    forecasts = {name: each.winner for name, each in scored.items()}
    holdout = problem.splits.describe(problem.series)["holdout"] | assess(
        list(scored.values()), problem.splits.scale, settings.seed
    )
    info = {"members": winner.describe(), "holdout": _essentials(holdout), "scale": vars(problem.splits.scale)}
    by_site = _by_site(problem, scored, settings.seed)
    if total := calibration.total:
        names = [name for name in total.sites if name in forecasts]
        total = replace(total, sites=tuple(names))
        forecasts[TOTAL] = total.forecast(
            [forecasts[name] for name in names], [ensembles[name].bounds for name in names]
        )
        summed = forecasts[TOTAL].series
        scale = scale_of(summed, int(forecasts[TOTAL].origins[0]))
        by_site[TOTAL], info["total_scale"] = (
            assess([Scored(forecasts[TOTAL])], scale, settings.seed, by_lead=False),
            vars(scale),
        )
    for k, site in enumerate(shared.sites) if refit else ():
        ensembles[site.name].adopt(
            [done["refit", trial.number].members[k] for trial in winner.members], site.series, site.series.end
        )
    if not problem.joint:
        return Final(Pipeline(ensembles[""], plain(info)), calibration, forecasts, holdout, by_site)
    models = {}
    for site, weights in zip(shared.sites, calibration.weights, strict=True):
        own = {"members": replace(winner, weights=weights).describe(), "scale": vars(site.scale)}
        models[site.name] = Pipeline(
            ensembles[site.name], plain(own | {"holdout": _essentials(by_site.get(site.name))})
        )
    k, lead = max(enumerate(shared.sites), key=lambda pair: pair[1].end)
    training = Training(lead.series, lead.series.end if refit else lead.end, caches_for(shared)[k])
    ready = {
        name: _template(
            name,
            each,
            [done[kept, trial.number].members[k] for trial in each.members],
            ensembles[lead.name],
            shared,
            training,
        )
        for name, each in templates.items()
    }
    return Final(JointFleet(models, ready, total, plain(info)), calibration, forecasts, holdout, by_site)


def _by_site(problem: Problem, scored: dict[str, Scored], seed: int) -> dict[str, dict[str, Any]]:
    """In each site's own units."""
    sites = [site for site in problem.sites if site.name in scored and problem.joint]
    return {
        site.name: assess([replace(scored[site.name], unit=1.0)], site.scale, seed, by_lead=False) for site in sites
    }


def _essentials(scores: dict[str, Any] | None) -> dict[str, Any] | None:
    """What a model keeps of its holdout."""
    if scores is None:
        return None
    span = {
        key: scores[key]
        for key in ("first_origin", "last_origin", "origins", "trained_from", "trained_until")
        if key in scores
    }
    return (
        span
        | {name: scores["metrics"][name] for name in ("winner", "persistence")}
        | {"intervals": scores["intervals"]}
    )
