"""What is kept of each trial, and the leaderboard made of that."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from spaces.build import Description, kind_of, label, learner_label, with_canonical_names
from wpf_models.objects import without_digests

STATUSES = ("complete", "pruned", "failed", "stopped")
# Why a trial was still running when its search ended. Run folders hold these words, so they must not change.
INTERRUPTED, OUT_OF_TIME = "the search was interrupted", "the budget ran out"


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One line of trials.jsonl."""

    number: int
    status: str
    description: Description
    parameters: dict[str, Any] = field(default_factory=dict)
    score: float | None = None  # over all folds, so only for a complete trial
    fold_scores: list[float] = field(default_factory=list)
    running_scores: list[float] = field(default_factory=list)  # over the folds up to each
    spread: float | None = None  # of the folds' scores relative to persistence's
    gain: float = 0.0  # the share of the ensemble's squared error that it removed when it ended
    forecast_seconds: float | None = None
    seconds: float = 0.0
    elapsed: float = 0.0  # of the budget, when it ended
    holdout_seconds: float = 0.0  # estimated cost of its holdout pass
    refit_seconds: float = 0.0
    windows: dict[str, int] = field(default_factory=dict)
    reason: str = ""
    traceback: str = ""  # on the worker, if it failed with an exception

    @property
    def cut_short(self) -> bool:
        """Whether it was running when its search ended, so that a resumed search runs it again."""
        return self.status == "stopped" and self.reason in (INTERRUPTED, OUT_OF_TIME)

    @property
    def decomposed(self) -> bool:
        return self.description["method"] is not None

    @property
    def pooled(self) -> bool:
        return bool(self.description.get("pooled"))

    @property
    def label(self) -> str:
        return label(self.description)

    def describe(self) -> dict[str, Any]:
        return {"trial": self.number if self.number >= 0 else None, "pipeline": self.label, "score": self.score}

    def objective(self, name: str) -> float:
        value = {"error": self.score, "spread": self.spread, "time": self.forecast_seconds}[name]
        return float("inf") if value is None else value


def without_superseded(trials: list[Trial]) -> list[Trial]:
    """Drop each trial that was cut short and has been run again since."""
    return [
        trial
        for place, trial in enumerate(trials)
        if not (trial.cut_short and any(later.description == trial.description for later in trials[place + 1 :]))
    ]


def ranked(trials: Iterable[Trial]) -> list[Trial]:
    """Return the complete trials, best first."""
    complete = (trial for trial in trials if trial.status == "complete")
    return sorted(complete, key=lambda trial: (trial.score, trial.number))


@dataclass(frozen=True)
class CandidatePolicy:
    """Which trials an ensemble is chosen from."""

    latest_useful: int = 10
    """This many of the latest trials that improved the running ensemble."""
    count: int = 16
    """The best trials are added to those, up to this number."""
    kinds: int = 12
    """So is the best trial of each kind of learner, for this many kinds."""


DEFAULT_CANDIDATES = CandidatePolicy()


def candidates(trials: list[Trial], policy: CandidatePolicy = DEFAULT_CANDIDATES) -> list[Trial]:
    """Return an ensemble's candidates. The best ranked trials are too alike, so the best of each kind is added."""
    kinds: dict[str, Trial] = {}
    for trial in trials:
        kinds.setdefault(kind_of(trial.description), trial)
    useful = sorted((trial for trial in trials if trial.gain), key=lambda trial: -trial.number)
    first = {trial.number: trial for trial in (*useful[: policy.latest_useful], *trials[: policy.count])}
    return distinct([*list(first.values())[: policy.count], *list(kinds.values())[: policy.kinds]])


def distinct(trials: Iterable[Trial]) -> list[Trial]:
    return ranked({trial.number: trial for trial in trials}.values())


def pareto_front(trials: Iterable[Trial], objectives: tuple[str, ...]) -> list[Trial]:
    front: dict[tuple[float, ...], Trial] = {}
    for point, _, trial in sorted((tuple(map(r.objective, objectives)), r.number, r) for r in ranked(trials)):
        if not any(all(a <= b for a, b in zip(other, point, strict=True)) for other in front):
            front[point] = trial
    return list(front.values())


def failures(trials: Iterable[Trial]) -> list[tuple[str, list[Trial]]]:
    """Return the failed trials by reason, the commonest first."""
    groups = defaultdict(list)
    for trial in trials:
        if trial.status == "failed":
            groups[trial.reason].append(trial)
    return sorted(groups.items(), key=lambda group: -len(group[1]))


def _innermost(method: Description) -> Description:
    """Return the decomposer inside any wrappers, since it has the mode count and the basis."""
    inner = [_innermost(value) for value in method.values() if isinstance(value, dict)]
    return {key: value for part in (*inner[::-1], method) for key, value in part.items()}


def leaderboard(trials: Iterable[Trial], objectives: tuple[str, ...] = ("error",)) -> pd.DataFrame:
    trials = sorted(trials, key=lambda trial: (trial.score is None, trial.score or 0, trial.number))
    front = {trial.number for trial in pareto_front(trials, objectives)} if len(objectives) > 1 else None
    rows = []
    for trial in trials:
        method = _innermost(trial.description["method"] or {"name": "none"})
        row: dict[str, Any] = {"trial": trial.number, "status": trial.status, "score": trial.score}
        row |= {"seconds": round(trial.seconds, 3), "reason": trial.reason, "pipeline": trial.label}
        row["spread"] = trial.spread
        if front is not None:
            row |= {"forecast_seconds": trial.forecast_seconds, "pareto": trial.number in front}
        row |= {"method": without_digests(method["name"]), "modes": method.get("modes", method.get("level"))}
        row |= {"wavelet": method.get("wavelet"), "sampling": trial.description.get("sampling")}
        row |= {"structure": trial.description.get("structure"), "learner": learner_label(trial.description)}
        parameters = {
            without_digests(path): without_digests(value) if isinstance(value, str) else value
            for path, value in with_canonical_names(trial.parameters).items()
        }
        rows.append(row | {path: value for path, value in parameters.items() if path not in row})
    return pd.DataFrame(rows or {name: [] for name in ("trial", "status", "score", "seconds", "reason")}, dtype=object)
