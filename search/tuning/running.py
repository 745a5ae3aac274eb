"""The ensemble that the trials so far would give, kept cheaply enough to steer the search."""

import numpy as np

from search.evaluation.scorer import Scorer
from wpf_models.arrays import Floats
from wpf_models.dataset.series import thinned
from wpf_models.forecaster.quantiles import point_of
from wpf_models.metrics import ABSOLUTE, PINBALL

MOST_PAIRS = 30_000
POOL, ROUNDS = 16, 12
LEAST_GAIN = 2e-4  # share of the squared error


class RunningEnsemble:
    """A greedy mean of the point forecasts at a sample of the validation pairs. `weights` are by trial number."""

    def __init__(self, scorer: Scorer) -> None:
        self._pairs = thinned(np.flatnonzero(np.isfinite(scorer.actual)), MOST_PAIRS)
        self._actual = scorer.actual.ravel()[self._pairs].astype(np.float32)
        self._absolute = scorer.metric in (*ABSOLUTE, PINBALL)
        self._emphasis, self._blend = np.ones(len(self._pairs), np.float32), np.zeros(0, np.float32)
        self._errors = np.zeros((POOL, len(self._pairs)), np.float32)
        self._gram = np.zeros((POOL, POOL))
        self._numbers: list[int] = []
        self.weights: dict[int, float] = {}

    def _errors_of(self, forecast: Floats) -> Floats:
        values = point_of(forecast).ravel()
        known = slice(np.searchsorted(self._pairs, len(values)))
        return (values[self._pairs[known]] - self._actual[known]) * self._emphasis[known]

    def gain(self, forecast: Floats) -> float:
        """The share of the squared error that the best dose of these forecasts, of the first folds or all, removes."""
        if not self.weights:
            return 1.0
        errors = self._errors_of(forecast)
        blend = self._blend[: len(errors)]
        apart = blend - errors
        pull, size = float(blend @ apart), float(apart @ apart)
        if pull <= 0:
            return 0.0
        dose = min(pull / size, 1)
        return (2 * dose * pull - dose**2 * size) / float(blend @ blend)

    def offer(self, number: int, forecast: Floats) -> float:
        """A complete trial's gain if that is worth a place, and otherwise 0."""
        if (gain := self.gain(forecast)) < LEAST_GAIN:
            return 0.0
        if self._absolute and not self.weights and (size := np.abs(self._errors_of(forecast))).any():
            # Squares that are divided by the error's size rank forecasts nearly as absolute errors do.
            self._emphasis = ((size + 0.3 * size.mean()) ** -0.5).astype(np.float32)
        idle = (place for place, each in enumerate(self._numbers) if each not in self.weights)
        place = len(self._numbers) if len(self._numbers) < POOL else max(idle, key=self._gram.diagonal().__getitem__)
        self._numbers[place : place + 1], self._errors[place] = [number], self._errors_of(forecast)
        self._gram[place] = self._gram[:, place] = self._errors @ self._errors[place]
        count = len(self._numbers)
        shares = _greedy(self._gram[:count, :count])
        self._blend = shares.astype(np.float32) @ self._errors[:count]
        self.weights = {each: float(share) for each, share in zip(self._numbers, shares, strict=True) if share}
        return gain


def _greedy(gram: Floats) -> Floats:
    counts, best, least = np.zeros(len(gram)), np.zeros(len(gram)), np.inf
    for size in range(1, ROUNDS + 1):
        counts[np.argmin(2 * gram @ counts + gram.diagonal())] += 1
        if (loss := float(counts @ gram @ counts) / size**2) < least:
            best, least = counts / size, loss
    return best
