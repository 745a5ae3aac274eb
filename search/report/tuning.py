"""What the trials say: progress, choices, the leaderboard and failures."""

import json
import math
from collections import defaultdict
from statistics import median
from typing import Any

import numpy as np

from search.store.trials import Trial, leaderboard, pareto_front, ranked
from spaces.build import Description, learner_name
from wpf_models.forecaster.config import LISTED

MOST_ROWS = 1000
MOST_DOTS = 5000
MOST_REASONS = 30
MOST_OPTIONS = 30
DOTS_PER_OPTION = 25
ENOUGH_TRIALS = 5  # complete ones, before an option's median is compared with another's
CHOICES = {
    "method": "Decomposition method",
    "wavelet": "Wavelet basis",
    "sampling": "Sampling",
    "structure": "Structure",
    "learner": "Learner",
}
_ORDERS = {LISTED: "slowest", "separate": "fastest"}
Row = dict[str, Any]


def rows_of(trials: list[Trial]) -> list[Row]:
    """Best first."""
    if not trials:
        return []
    by_trial = {trial.number: trial for trial in trials}
    table = leaderboard(trials)[["trial", "status", "score", "seconds", "pipeline", "spread", "modes", *CHOICES]]
    rows: list[Row] = table.to_dict("records")
    return [row | {"first_fold": next(iter(by_trial[row["trial"]].running_scores), None)} for row in rows]


def _choices_of(row: Row, description: Description) -> dict[str, Any]:
    """Return what a trial chose, by title. Counts of modes are compared within one method only."""
    chosen = {title: row[column] for column, title in CHOICES.items()}
    if row["modes"] is not None:
        is_level = '"modes"' not in json.dumps(description["method"])
        chosen[f"{'Level' if is_level else 'Mode count'} of {row['method']}"] = row["modes"]
    if len(learners := description["learners"]) > 1 and description.get("routing") in _ORDERS:
        order = _ORDERS[description["routing"]]
        chosen |= {f"Learner of component {k}, {order} first": learner_name(each) for k, each in enumerate(learners, 1)}
        chosen["Learner"] = "one for each component"
    return chosen


def _median(values: list[float | None]) -> float | None:
    given = [value for value in values if value is not None]
    return median(given) if given else None


def _option(name: object, rows: list[Row], low: float, high: float) -> Row:
    scores = [row["score"] for row in rows if row["score"] is not None]
    sample = np.array(scores)[np.linspace(0, len(scores) - 1, min(len(scores), DOTS_PER_OPTION)).astype(int)]
    return {
        "name": str(name),
        "tried": len(rows),
        "complete": len(scores),
        "pruned": sum(row["status"] == "pruned" for row in rows),
        "best": min(scores, default=None),
        "median": _median(scores),
        "first_fold": _median([row["first_fold"] for row in rows]),
        "dots": np.minimum(100 * (sample - low) / ((high - low) or 1), 100).round().astype(int).tolist(),
    }


def choices(rows: list[Row], trials: list[Trial]) -> list[Row]:
    """Each choice that some trial made, the one whose options differ most first."""
    scores = [row["score"] for row in rows if row["score"] is not None] or [0.0]
    # One diverged trial must not squeeze all the others into a point.
    low, high = scores[0], min(scores[-1], scores[0] + 4 * (median(scores) - scores[0]) or math.inf)
    found = []
    descriptions = {trial.number: trial.description for trial in trials}
    by_title: dict[str, dict[Any, list[Row]]] = {title: defaultdict(list) for title in CHOICES.values()}
    for row in rows:
        for title, option in _choices_of(row, descriptions[row["trial"]]).items():
            if option is not None:
                by_title.setdefault(title, defaultdict(list))[option].append(row)
    for title, groups in by_title.items():
        options = [_option(name, members, low, high) for name, members in groups.items()]
        solid = sorted((o for o in options if o["complete"] >= ENOUGH_TRIALS), key=lambda option: option["median"])
        choice: Row = {"title": title, "options": options, "gap": None}
        if len(solid) > 1:
            first, last = solid[0], solid[-1]
            gap = 100 * (1 - first["median"] / last["median"]) if last["median"] else 0.0
            choice |= {"gap": gap, "ahead": first["name"], "behind": last["name"]}
        if options:
            found.append(choice)
    return sorted(found, key=lambda choice: (choice["gap"] is None, -(choice["gap"] or 0)))


def progress(trials: list[Trial]) -> Row | None:
    complete = sorted(ranked(trials), key=lambda trial: trial.number)
    if not complete:
        return None
    best = np.minimum.accumulate([trial.objective("error") for trial in complete])
    improved = np.diff(best, prepend=math.inf) < 0
    stride = math.ceil(len(complete) / MOST_DOTS)
    shown = [trial for k, trial in enumerate(complete) if improved[k] or k % stride == 0]
    labels = {label: k for k, label in enumerate(dict.fromkeys(trial.label for trial in shown))}
    return {
        "stride": stride,
        "last": max(trial.number for trial in trials),
        "labels": list(labels),
        "dots": [[r.number, float(f"{r.score:.6g}"), labels[r.label], int(r.decomposed)] for r in shown],
    }


def pareto(trials: list[Trial], objectives: tuple[str, ...]) -> list[Row]:
    front = pareto_front(trials, objectives) if len(objectives) > 1 else []
    return [
        {"trial": trial.number, "pipeline": trial.label}
        | {name: value if math.isfinite(value := trial.objective(name)) else None for name in objectives}
        for trial in front
    ]
