"""Mini-batch gradient descent, as every network is trained."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.errors import SettingError
from wpf_models.learners.base import Learner, Samples
from wpf_models.learners.parameters import number
from wpf_models.learners.rows import target_mean
from wpf_models.optimize.adamw import AdamW, views

_WARM_UP, _AVERAGED = 0.1, 0.4  # shares of the updates: the first and the last
_BATCHES_PER_EPOCH, _SMALLEST_BATCH = 16, 16


def batches(rows: int, size: int, count: int, rng: np.random.Generator) -> Iterator[Ints]:
    """`count` batches of `size` rows each, shuffled anew for every pass."""
    per_epoch = rows // size
    for done in range(0, count, per_epoch):
        yield from rng.permutation(rows)[: per_epoch * size].reshape(per_epoch, size)[: count - done]


@dataclass(kw_only=True)
class Network(Learner):
    """Trained on the squared error by AdamW, with a warm-up, a cosine decay and an average of the last weights."""

    takes_gaps: ClassVar[bool] = True

    learning_rate: float = number(0.004, above=0, most=1)
    weight_decay: float = number(1.5, least=0)
    batch: int = number(256, least=1)
    epochs: int = number(12, least=1)
    max_updates: int = number(2500, least=1)

    def check(self) -> None:
        if self.learning_rate * self.weight_decay >= 1:
            raise SettingError("learning_rate × weight_decay must be below 1, or no weight survives. Lower either.")

    def _standardised(self, samples: Samples, inputs: Floats) -> Samples:
        """Float32 rows with targets of mean 0 and spread 1. `offset_` and `spread_` lead back."""
        self.offset_ = target_mean(samples)
        centred = samples.targets - self.offset_
        # One spread for all outputs, so that their errors count as the caller scaled them.
        self.spread_ = float(
            np.sqrt(np.average(np.square(np.nan_to_num(centred)).mean(axis=1), weights=samples.weights))
        )
        weights = None if samples.weights is None else samples.weights.astype(np.float32)
        targets = (centred / (self.spread_ or 1)).astype(np.float32)
        limits = (
            None if samples.limits is None else np.float32((samples.limits - self.offset_[0]) / (self.spread_ or 1))
        )
        return Samples(np.ascontiguousarray(inputs, dtype=np.float32), targets, weights, limits=limits)  # type: ignore[arg-type]

    def _plan(self, rows: int) -> tuple[int, int]:
        """Batch size and number of updates. Few rows get small batches, or they would get few updates."""
        size = min(self.batch, rows, max(rows // _BATCHES_PER_EPOCH, _SMALLEST_BATCH))
        return size, min(self.max_updates, self.epochs * (rows // size))

    def _descend(
        self,
        arrays: Sequence[Floats],
        gradient_at: Callable[[list[Floats], Samples], Sequence[Floats]],
        samples: Samples,
        rng: np.random.Generator,
        most_updates: int | None = None,
    ) -> list[Floats]:
        """The trained `arrays`. `gradient_at(arrays, batch)` is given the same arrays each time, changed in place."""
        size, updates = self._plan(len(samples.inputs))
        updates = min(updates, most_updates or updates)
        optimiser = AdamW(arrays, self.weight_decay)
        total = np.zeros(len(optimiser.vector))
        averaged = math.ceil(_AVERAGED * updates)
        for step, rows in enumerate(batches(len(samples.inputs), size, updates, rng), start=1):
            weights = None if samples.weights is None else samples.weights[rows]
            limits = None if samples.limits is None else samples.limits.take(rows, axis=0)
            batch = Samples(
                samples.inputs.take(rows, axis=0), samples.targets.take(rows, axis=0), weights, None, limits
            )
            cosine = (1 + math.cos(math.pi * (step - 1) / updates)) / 2
            rate = self.learning_rate * min(1, step / (_WARM_UP * updates)) * cosine
            optimiser.step(gradient_at(optimiser.arrays, batch), rate)
            if step > updates - averaged:
                total += optimiser.vector
        trained = (total / averaged).astype(np.float32)
        if not np.isfinite(trained).all():
            raise SettingError(f"The training of {type(self).__name__} diverged. Lower its learning_rate.")
        return [array.copy() for array in views(trained, arrays)]
