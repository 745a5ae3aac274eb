"""Judging from early folds whether a trial is worth its later ones."""

import bisect

from search.store.trials import Trial

FEWEST_TO_PRUNE = 5  # complete trials to compare with
# The share of the ensemble's squared error that a trial must remove: this, and this much of how far it is behind.
USEFUL_GAIN, GAIN_FOR_LAG = 5e-4, 0.15


class Pruner:
    """Stops a trial that is behind the median of the complete ones over the same folds, and adds little to them."""

    def __init__(self, folds: int) -> None:
        self._scores: list[list[float]] = [[] for _ in range(folds)]

    def learn(self, trial: Trial) -> None:
        if trial.status == "complete":
            for scores, score in zip(self._scores, trial.running_scores, strict=True):
                bisect.insort(scores, score)

    def objection(self, fold: int, score: float, gain: float) -> str | None:
        scores = self._scores[fold]
        if len(scores) < FEWEST_TO_PRUNE or score <= (median := scores[len(scores) // 2]):
            return None
        if gain >= USEFUL_GAIN + GAIN_FOR_LAG * (1 - median / score):
            return None
        return (
            f"scored {score:.5g} up to fold {fold + 1}, where the median of the complete trials is {median:.5g}, "
            "and added too little to their ensemble"
        )
