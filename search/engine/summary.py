"""What a finished run leaves: the model, holdout.csv, components.csv and summary.json."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from search.engine.finalize import Final
from search.ensemble.selection import Selection
from search.evaluation.verdict import verdict
from search.problem.build import Problem
from search.problem.options import Settings
from search.store.trials import STATUSES, Trial, failures, pareto_front, ranked
from wpf_models.serving.frames import backtest_table, forecast_columns

SHOWN_STEPS = 256


def describe_result(selections: dict[str, Selection], final: Final, settings: Settings) -> dict[str, Any]:
    winner, intervals = selections["winner"], final.model.ensemble.intervals
    return {
        "members": winner.describe(),
        "weights": winner.weights,
        "ensemble": {"method": winner.method, "score": winner.score, "compared": winner.compared},
        "intervals": {"method": intervals.method, "levels": intervals.levels, "compared": intervals.compared},
        "rivals": {name: selection.describe() for name, selection in selections.items() if name != "winner"},
        "holdout": final.holdout,
        "refitted": not settings.no_refit,
    }


def describe_search(trials: Sequence[Trial], settings: Settings, tests: dict[str, Any]) -> dict[str, Any]:
    counts, best = Counter(trial.status for trial in trials), ranked(trials)
    windows = sum((Counter(trial.windows) for trial in trials), Counter[str]())
    front = pareto_front(trials, settings.objectives) if len(settings.objectives) > 1 else []
    return {
        "verdict": verdict(tests, settings.baseline, any(trial.decomposed for trial in best)),
        "trials": {status: counts[status] for status in STATUSES},
        "best": [trial.describe() for trial in best[:5]],
        "failures": [{"reason": reason, "count": len(failed)} for reason, failed in failures(trials)[:20]],
        "pareto": [trial.describe() | {name: trial.objective(name) for name in settings.objectives} for trial in front],
        "cache": {
            **{f"windows_{source}": windows[source] for source in ("computed", "local", "remote")},
            "hit_rate": 1 - windows["computed"] / windows.total() if windows else None,
        },
    }


def holdout_table(problem: Problem, final: Final) -> pd.DataFrame:
    columns = forecast_columns(final.forecast, final.quantiles, final.model.ensemble.levels())
    return backtest_table(problem.series, problem.splits.holdout, columns)


def components_table(problem: Problem, final: Final) -> pd.DataFrame | None:
    """How the heaviest member that decomposes sees the newest data, if there is one."""
    series = problem.series
    for member in final.model.ensemble.members:
        if (sampling := member.stage_.sampling_) is not None:
            filtered = sampling.cost() == 0
            shown = min(SHOWN_STEPS if filtered else sampling.longest, series.end)
            rows = np.arange(max(0, series.end - shown - filtered * sampling.shortest), series.end)
            parts = sampling.decomposer.decompose(series.filled[None, rows])[0, :, -shown:]
            named = {f"component {k + 1}": part for k, part in enumerate(parts)}
            return pd.DataFrame({"time": series.times(rows[-shown:]), "series": series.filled[rows[-shown:]], **named})
    return None
