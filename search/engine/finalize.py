"""After everything is chosen: fit for the holdout, pass over it once, learn the intervals, and refit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from search.ensemble.selection import Selection, Selector
from search.evaluation.cross_validation import Shared, cache_for
from search.evaluation.holdout import assess
from search.problem.options import Settings
from search.store.folder import plain
from search.store.trials import Trial
from spaces.build import build_config
from wpf_models.arrays import Floats
from wpf_models.errors import RunError
from wpf_models.forecaster.bounds import Bounds
from wpf_models.forecaster.model import Forecaster
from wpf_models.intervals import DEFAULT_LEVELS, Intervals, choose_intervals
from wpf_models.model.pipeline import Pipeline
from wpf_models.serving.ensemble import Ensemble, combine, conditions_at, size_of

Call = tuple[Callable[..., Any], tuple[Any, ...]]
Mapper = Callable[[Callable[[Shared, Call], Any], Iterable[Call]], list[Any]]


class MemberFailed(RunError):
    number: int


@dataclass(frozen=True)
class Final:
    model: Pipeline  # what ships
    forecast: Floats  # the winner's, on the holdout
    quantiles: Floats
    holdout: dict[str, Any]  # its scores, beside its rivals'


def _call(shared: Shared, call: Call) -> Any:
    return call[0](shared, *call[1])


def _fit(shared: Shared, trial: Trial, for_holdout: bool) -> tuple[Forecaster, Floats | None]:
    """The member, fitted before the holdout and with its forecasts of it, or else fitted on all the data."""
    series, splits, cache = shared.series, shared.splits, cache_for(shared)
    try:
        member = Forecaster(build_config(trial.description, shared.seed))
        member.fit(series, splits.end if for_holdout else series.end, cache)
        return member, member.predict(series, splits.holdout, cache) if for_holdout else None
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        failure = MemberFailed(f"Trial {trial.number} passed validation, but failed in its final fit: {reason}")
        failure.number = trial.number
        raise failure from error


def _learn_intervals(shared: Shared, members: Floats, weights: Floats, levels: list[float]) -> Intervals:
    """From the selection's validation forecasts, which are out of sample."""
    series, splits = shared.series, shared.splits
    origins, bounds = splits.origins, Bounds.learn(series, splits.end)
    forecast, members = combine(series, origins, members, weights, bounds)
    conditions = conditions_at(series, origins, forecast, members)
    actual = series.outcomes(origins) / series.capacity[origins, None]
    return choose_intervals(conditions, actual, splits.fold, levels, (bounds.low, bounds.high), seed=shared.seed)


def finalize(
    shared: Shared, selections: dict[str, Selection], selector: Selector, settings: Settings, run: Mapper
) -> Final:
    series, splits, winner = shared.series, shared.splits, selections["winner"]
    levels = sorted({*DEFAULT_LEVELS, *settings.quantiles})
    validation = np.stack([selector.forecast(trial) for trial in winner.members])
    jobs: list[tuple[float, tuple[str, int], Call]] = [
        (np.inf, ("intervals", 0), (_learn_intervals, (validation, winner.weights, levels)))
    ]
    for number, trial in {
        trial.number: trial for selection in selections.values() for trial in selection.members
    }.items():
        jobs.append((trial.holdout_seconds, ("holdout", number), (_fit, (trial, True))))
    for trial in () if settings.no_refit else winner.members:
        jobs.append((trial.refit_seconds, ("refit", trial.number), (_fit, (trial, False))))
    jobs.sort(key=lambda job: -job[0])  # longest first, so that the workers end together
    done = dict(zip((key for _, key, _ in jobs), run(_call, [call for _, _, call in jobs]), strict=True))

    def on_holdout(selection: Selection) -> Floats:
        return np.stack([done["holdout", trial.number][1] for trial in selection.members])

    intervals = done["intervals", 0]
    members = [done["holdout", trial.number][0] for trial in winner.members]
    ensemble = Ensemble(winner.weights, intervals, size_of(series, splits.end)).adopt(members, series, splits.end)
    origins, capacity = splits.holdout, series.capacity[splits.holdout, None]
    forecasts: dict[str, Floats] = {
        name: capacity * combine(series, origins, on_holdout(selection), selection.weights, ensemble.bounds)[0]
        for name, selection in selections.items()
    }
    _, quantiles = ensemble.blend(series, origins, on_holdout(winner))
    if not settings.no_refit:
        ensemble.adopt([done["refit", trial.number][0] for trial in winner.members], series, series.end)
    span = splits.describe(series)["holdout"]
    scores = assess(series, origins, forecasts, quantiles, intervals.levels, splits.scale, settings.seed)
    essentials = {name: scores["metrics"][name] for name in ("winner", "persistence")}
    holdout = span | essentials | {"intervals": scores["intervals"]}
    info = plain({"members": winner.describe(), "holdout": holdout, "scale": vars(splits.scale)})
    return Final(Pipeline(ensemble, info), forecasts["winner"], quantiles, span | scores)
