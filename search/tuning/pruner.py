"""Deciding from a trial's first folds whether to run the rest."""

import bisect

from search.store.trials import Trial
from search.tuning.policy import DEFAULT_TUNING, PruningPolicy


class Pruner:
    """A median pruner that spares a trial if it would improve the ensemble."""

    def __init__(self, folds: int, policy: PruningPolicy = DEFAULT_TUNING.pruning) -> None:
        self._policy = policy
        self._scores: list[list[float]] = [[] for _ in range(folds)]  # of the complete trials up to each fold, sorted

    def record(self, trial: Trial) -> None:
        if trial.status == "complete":
            for scores, score in zip(self._scores, trial.running_scores, strict=True):
                bisect.insort(scores, score)

    def reason_to_prune(self, fold: int, score: float, gain: float) -> str | None:
        """Return why a trial with this score and gain over the folds up to `fold` should end, or None."""
        policy, scores = self._policy, self._scores[fold]
        if len(scores) < policy.min_trials or score <= (median := scores[len(scores) // 2]):
            return None
        if gain >= policy.min_gain + policy.gain_per_lag * (score - median) / max(abs(score), abs(median)):
            return None
        return (
            f"scored {score:.5g} up to fold {fold + 1}, where the median of the complete trials is {median:.5g}, "
            "and added too little to their ensemble"
        )
