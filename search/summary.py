"""What a finished run leaves: the model, holdout.csv, components.csv and summary.json."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from search.assessment import assess
from search.final import Final
from search.folder import plain
from search.problem import Problem
from search.records import STATUSES, Record, failures, pareto_front, ranked
from search.selection import Blend
from search.settings import Settings
from search.verdict import verdict
from wpf_models.tables import backtest_table, forecast_columns

SHOWN_STEPS = 256


def _named(record: Record) -> dict[str, Any]:
    return {"trial": record.trial if record.trial >= 0 else None, "pipeline": record.label, "score": record.score}


def _members(blend: Blend) -> list[dict[str, Any]]:
    return [
        _named(record) | {"weight": weights.mean(), "description": record.description}
        for record, weights in zip(blend.members, blend.weights, strict=True)
    ]


def describe_result(problem: Problem, blends: dict[str, Blend], final: Final, settings: Settings) -> dict[str, Any]:
    """The winner and its holdout. The model takes a copy of the essentials."""
    series, plan, winner, intervals = problem.series, problem.plan, blends["winner"], final.intervals
    scores = assess(series, plan.holdout, final.forecasts, final.quantiles, intervals.levels, plan.scale, settings.seed)
    span = plan.describe(series)["holdout"]
    essentials = {name: scores["metrics"][name] for name in ("winner", "persistence")} | {
        "intervals": scores["intervals"]
    }
    final.model.info |= plain({"members": _members(winner), "holdout": span | essentials, "scale": vars(plan.scale)})
    return {
        "members": _members(winner),
        "weights": winner.weights,
        "ensemble": {"method": winner.method, "score": winner.score, "compared": winner.compared},
        "intervals": {"method": intervals.method, "levels": intervals.levels, "compared": intervals.compared},
        "rivals": {name: _members(blend) for name, blend in blends.items() if name != "winner"},
        "holdout": span | scores,
        "refitted": not settings.no_refit,
    }


def describe_search(records: Sequence[Record], settings: Settings, tests: dict[str, Any]) -> dict[str, Any]:
    counts, best = Counter(record.status for record in records), ranked(records)
    windows = sum((Counter(record.windows) for record in records), Counter[str]())
    front = pareto_front(records, settings.objectives) if len(settings.objectives) > 1 else []
    return {
        "verdict": verdict(tests, settings.baseline, any(record.decomposed for record in best)),
        "trials": {status: counts[status] for status in STATUSES},
        "best": [_named(record) for record in best[:5]],
        "failures": [{"reason": reason, "count": count} for reason, count in failures(records)[:20]],
        "pareto": [_named(record) | {name: record.objective(name) for name in settings.objectives} for record in front],
        "cache": {
            **{f"windows_{source}": windows[source] for source in ("computed", "local", "remote")},
            "hit_rate": 1 - windows["computed"] / windows.total() if windows else None,
        },
    }


def holdout_table(problem: Problem, final: Final) -> pd.DataFrame:
    columns = forecast_columns(final.forecasts["winner"], final.quantiles, final.intervals.levels)
    return backtest_table(problem.series, problem.plan.holdout, columns)


def components_table(problem: Problem, final: Final) -> pd.DataFrame | None:
    """How the heaviest member that decomposes sees the newest data, if there is one."""
    series = problem.series
    for member in final.model._members:
        if (sampling := member.stage_.sampling_) is not None:
            filtered = sampling.cost() == 0
            shown = min(SHOWN_STEPS if filtered else sampling.longest, series.end)
            rows = np.arange(max(0, series.end - shown - filtered * sampling.shortest), series.end)
            parts = sampling.decomposer.decompose(series.filled[None, rows])[0, :, -shown:]
            named = {f"component {k + 1}": part for k, part in enumerate(parts)}
            return pd.DataFrame({"time": series.times(rows[-shown:]), "series": series.filled[rows[-shown:]], **named})
    return None
