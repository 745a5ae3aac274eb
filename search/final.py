"""After everything is chosen: fit for the holdout, pass over it once, learn the intervals, and refit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from search.selection import Blend, Selector
from search.settings import Settings
from search.work import Shared, fit_for_holdout, fit_on_all
from wpf_models.arrays import Floats
from wpf_models.bounds import Bounds
from wpf_models.errors import RunError
from wpf_models.intervals import DEFAULT_LEVELS, Intervals, choose_intervals
from wpf_models.pipeline import Pipeline
from wpf_models.situation import combine, situation_at

Call = tuple[Callable[..., Any], tuple[Any, ...]]
Mapper = Callable[[Callable[[Shared, Call], Any], Iterable[Call]], list[Any]]


class MemberFailed(RunError):
    def __init__(self, trial: int, reason: str) -> None:
        super().__init__(f"Trial {trial} passed validation, but failed in its final fit: {reason}")
        self.trial = trial


@dataclass(frozen=True)
class Final:
    model: Pipeline  # what ships
    forecasts: dict[str, Floats]  # on the holdout, by blend
    quantiles: Floats  # the winner's
    intervals: Intervals


@dataclass(frozen=True)
class _Failure:
    reason: str


def _call(shared: Shared, call: Call) -> Any:
    function, arguments = call
    try:
        return function(shared, *arguments)
    except Exception as error:
        if function is _learn_intervals:
            raise
        return _Failure(f"{type(error).__name__}: {error}")


def _learn_intervals(shared: Shared, members: Floats, weights: Floats, levels: list[float]) -> Intervals:
    """From the blend's validation forecasts, which are out of sample."""
    series, plan = shared.series, shared.plan
    origins, bounds = plan.origins, Bounds.learn(series, plan.end)
    capacity = series.capacity[origins, None]
    members = members / capacity
    forecast = np.clip(combine(members, weights), bounds.low, bounds.high)
    situation, actual = situation_at(series, origins, forecast, members), series.outcomes(origins) / capacity
    return choose_intervals(situation, actual, plan.fold, levels, (bounds.low, bounds.high), seed=shared.seed)


def finalise(shared: Shared, blends: dict[str, Blend], selector: Selector, settings: Settings, run: Mapper) -> Final:
    series, plan, winner = shared.series, shared.plan, blends["winner"]
    levels = sorted({*DEFAULT_LEVELS, *settings.quantiles})
    validation = np.stack([selector.forecast(record) for record in winner.members])
    jobs: list[tuple[float, tuple[str, int], Call]] = [
        (np.inf, ("intervals", 0), (_learn_intervals, (validation, winner.weights, levels)))
    ]
    for trial, record in {record.trial: record for blend in blends.values() for record in blend.members}.items():
        jobs.append((record.holdout_seconds, ("holdout", trial), (fit_for_holdout, (record.description,))))
    for record in () if settings.no_refit else winner.members:
        jobs.append((record.refit_seconds, ("refit", record.trial), (fit_on_all, (record.description,))))
    jobs.sort(key=lambda job: -job[0])  # longest first, so that the workers end together
    done = dict(zip((key for _, key, _ in jobs), run(_call, [call for _, _, call in jobs]), strict=True))
    for (_, trial), result in done.items():
        if isinstance(result, _Failure):
            raise MemberFailed(trial, result.reason)

    def on_holdout(blend: Blend) -> Floats:
        return np.stack([done["holdout", record.trial][1] for record in blend.members])

    intervals = done["intervals", 0]
    members = [done["holdout", record.trial][0] for record in winner.members]
    model = Pipeline(members, winner.weights, intervals, series, plan.end)
    forecast, quantiles = model._blend(series, plan.holdout, on_holdout(winner))
    capacity, bounds = series.capacity[plan.holdout, None], Bounds.learn(series, plan.end)
    forecasts = {
        name: capacity * bounds.clip(combine(on_holdout(blend) / capacity, blend.weights), series.filled[plan.holdout])
        for name, blend in blends.items()
    }
    if not settings.no_refit:
        members = [done["refit", record.trial] for record in winner.members]
        model._adopt(members, series, series.end)
    return Final(model, forecasts | {"winner": forecast}, quantiles, intervals)
