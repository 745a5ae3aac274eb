"""Judging from early folds whether a trial is worth its later ones."""

import bisect

from search.store.trials import Trial

FEWEST_TO_PRUNE = 5  # complete trials to compare with
PRUNING_MARGIN = 0.002  # a trial this close to the median goes on: the ensemble may have use for it


class Pruner:
    """Stops a trial whose score so far is worse than the median of the complete trials' over the same folds."""

    def __init__(self, folds: int) -> None:
        self._scores: list[list[float]] = [[] for _ in range(folds)]

    def learn(self, trial: Trial) -> None:
        if trial.status == "complete":
            for scores, score in zip(self._scores, trial.running_scores, strict=True):
                bisect.insort(scores, score)

    def objection(self, fold: int, score: float) -> str | None:
        scores = self._scores[fold]
        if len(scores) < FEWEST_TO_PRUNE or score <= (median := scores[len(scores) // 2]) * (1 + PRUNING_MARGIN):
            return None
        return f"scored {score:.5g} up to fold {fold + 1}, where the median of the complete trials is {median:.5g}"
