"""What is kept of each trial, and the leaderboard made of that."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from spaces.build import Description, label, learner_label

STATUSES = ("complete", "pruned", "failed", "stopped")


@dataclass(frozen=True, kw_only=True)
class Record:
    """One line of trials.jsonl."""

    trial: int
    status: str
    description: Description
    parameters: dict[str, Any] = field(default_factory=dict)
    score: float | None = None  # over all folds, so only for a complete trial
    fold_scores: list[float] = field(default_factory=list)
    running_scores: list[float] = field(default_factory=list)  # over the folds up to each
    spread: float | None = None  # of the folds' scores relative to persistence's
    forecast_seconds: float | None = None
    seconds: float = 0.0
    elapsed: float = 0.0  # of the budget, when it ended
    holdout_seconds: float = 0.0  # estimated cost of its holdout pass
    refit_seconds: float = 0.0
    windows: dict[str, int] = field(default_factory=dict)
    reason: str = ""

    @property
    def decomposed(self) -> bool:
        return self.description["method"] is not None

    @property
    def label(self) -> str:
        return label(self.description)

    def objective(self, name: str) -> float:
        value = {"error": self.score, "spread": self.spread, "time": self.forecast_seconds}[name]
        return float("inf") if value is None else value


def ranked(records: Iterable[Record]) -> list[Record]:
    """The complete trials, best first."""
    complete = (record for record in records if record.status == "complete")
    return sorted(complete, key=lambda record: (record.score, record.trial))


def pareto_front(records: Iterable[Record], objectives: tuple[str, ...]) -> list[Record]:
    front: dict[tuple[float, ...], Record] = {}
    for point, _, record in sorted((tuple(map(r.objective, objectives)), r.trial, r) for r in ranked(records)):
        if not any(all(a <= b for a, b in zip(other, point, strict=True)) for other in front):
            front[point] = record
    return list(front.values())


def failures(records: Iterable[Record]) -> list[tuple[str, int]]:
    """The reasons, commonest first."""
    return Counter(record.reason for record in records if record.status == "failed").most_common()


def _innermost(method: Description) -> Description:
    """A wrapper's mode count and basis are those of what it wraps."""
    inner = [_innermost(value) for value in method.values() if isinstance(value, dict)]
    return {key: value for part in (*inner[::-1], method) for key, value in part.items()}


def leaderboard(records: Iterable[Record], objectives: tuple[str, ...] = ("error",)) -> pd.DataFrame:
    records = sorted(records, key=lambda record: (record.score is None, record.score or 0, record.trial))
    front = {record.trial for record in pareto_front(records, objectives)} if len(objectives) > 1 else None
    rows = []
    for record in records:
        method = _innermost(record.description["method"] or {"name": "none"})
        row: dict[str, Any] = {name: getattr(record, name) for name in ("trial", "status", "score")}
        row |= {"seconds": round(record.seconds, 3), "reason": record.reason, "pipeline": record.label}
        row["spread"] = record.spread
        if front is not None:
            row |= {"forecast_seconds": record.forecast_seconds, "pareto": record.trial in front}
        row |= {"method": method["name"], "modes": method.get("modes", method.get("level"))}
        row |= {"wavelet": method.get("wavelet"), "sampling": record.description.get("sampling")}
        row |= {"structure": record.description.get("structure"), "learner": learner_label(record.description)}
        rows.append(row | {path: value for path, value in record.parameters.items() if path not in row})
    return pd.DataFrame(rows or {name: [] for name in ("trial", "status", "score", "seconds", "reason")}, dtype=object)
