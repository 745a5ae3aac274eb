"""Later trials were tuned to the folds, so they promise more than they keep. The first trials were not."""

from collections.abc import Callable

from search.store.trials import Trial, candidates, distinct
from wpf_models.arrays import Floats

UNTUNED = 30  # trial numbers below it: the portfolio, or else a sampler's first draws
FEWEST_HEDGED = 4  # members
SHARES = (0.5, 0.4, 0.3, 0.2)
OPTIMISM = 0.003  # share of the loss that tuning gains on the folds alone


def with_untuned(trials: list[Trial]) -> list[Trial]:
    """The candidates among ranked trials, and among the untuned, whom their tuned offspring would crowd out."""
    return distinct([*candidates(trials), *candidates([trial for trial in trials if trial.number < UNTUNED])])


def untuned_share(loss: Callable[[Floats], float], tuned: Floats, untuned: Floats) -> float:
    """The largest share for the untuned ensemble's forecasts that costs no more than the tuned one's optimism."""
    limit = loss(tuned) * (1 + OPTIMISM)
    return next((share for share in SHARES if loss(tuned + share * (untuned - tuned)) <= limit), 0.0)
