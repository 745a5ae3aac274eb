"""What the trials say: progress, choices, the leaderboard and failures."""

import math
from collections import defaultdict
from statistics import median
from typing import Any

import numpy as np

from search.records import Record, leaderboard, pareto_front, ranked

MOST_ROWS = 1000
MOST_DOTS = 5000
MOST_REASONS = 30
MOST_OPTIONS = 30
DOTS_PER_OPTION = 25
ENOUGH_TRIALS = 5  # complete ones, before an option's median is compared with another's
CHOICES = {
    "method": "Decomposition method",
    "modes": "Mode count or wavelet level",
    "wavelet": "Wavelet basis",
    "sampling": "Sampling",
    "structure": "Structure",
    "learner": "Learner",
}
Row = dict[str, Any]


def rows_of(records: list[Record]) -> list[Row]:
    """Best first."""
    if not records:
        return []
    by_trial = {record.trial: record for record in records}
    table = leaderboard(records)[["trial", "status", "score", "seconds", "pipeline", "spread", *CHOICES]]
    rows: list[Row] = table.to_dict("records")
    return [row | {"first_fold": next(iter(by_trial[row["trial"]].running_scores), None)} for row in rows]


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


def choices(rows: list[Row]) -> list[Row]:
    """Each choice that some trial made, the one whose options differ most first."""
    scores = [row["score"] for row in rows if row["score"] is not None] or [0.0]
    # One diverged trial must not squeeze all the others into a point.
    low, high = scores[0], min(scores[-1], scores[0] + 4 * (median(scores) - scores[0]) or math.inf)
    found = []
    for column, title in CHOICES.items():
        groups = defaultdict(list)
        for row in rows:
            if row[column] is not None:
                groups[row[column]].append(row)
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


def progress(records: list[Record]) -> Row | None:
    complete = sorted(ranked(records), key=lambda record: record.trial)
    if not complete:
        return None
    best = np.minimum.accumulate([record.objective("error") for record in complete])
    improved = np.diff(best, prepend=math.inf) < 0
    stride = math.ceil(len(complete) / MOST_DOTS)
    shown = [record for k, record in enumerate(complete) if improved[k] or k % stride == 0]
    labels = {label: k for k, label in enumerate(dict.fromkeys(record.label for record in shown))}
    return {
        "stride": stride,
        "last": max(record.trial for record in records),
        "labels": list(labels),
        "dots": [[r.trial, float(f"{r.score:.6g}"), labels[r.label], int(r.decomposed)] for r in shown],
    }


def pareto(records: list[Record], objectives: tuple[str, ...]) -> list[Row]:
    front = pareto_front(records, objectives) if len(objectives) > 1 else []
    return [
        {"trial": record.trial, "pipeline": record.label}
        | {name: value if math.isfinite(value := record.objective(name)) else None for name in objectives}
        for record in front
    ]


def failures(records: list[Record]) -> list[tuple[str, list[Record]]]:
    """The failed trials by reason, the commonest first."""
    groups = defaultdict(list)
    for record in records:
        if record.status == "failed":
            groups[record.reason].append(record)
    return sorted(groups.items(), key=lambda group: -len(group[1]))
