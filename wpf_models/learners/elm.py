"""The extreme learning machine."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.learners.activations import ACTIVATIONS
from wpf_models.learners.base import Samples
from wpf_models.learners.parameters import choice, number
from wpf_models.learners.ridge import LeastSquares, solve_ridge
from wpf_models.learners.rows import by_chunks, varying
from wpf_models.learners.tuning import Tunable


@dataclass(kw_only=True)
class ELM(Tunable, LeastSquares):
    """A random hidden layer, read out by ridge regression. A tuner chooses the hidden layer."""

    separable: ClassVar[bool] = True

    hidden: int = number(256, least=1)
    alpha: float = number(100.0, least=0)
    activation: str = choice("tanh", tuple(ACTIVATIONS))
    scale: float = number(0.7, above=0)  # the spread of a hidden unit's input, if the features are uncorrelated
    direct: bool = True  # the read-out sees the inputs too

    def cost(self, rows: int, outputs: int) -> float:
        return (rows + self._tuning_calls * min(rows, self.tuning_rows)) * (self.hidden + 60) ** 2 * 3e-11

    def fit(self, samples: Samples) -> Self:
        varies = varying(samples.inputs)
        spread = np.append(varies * self.scale / np.sqrt(max(varies.sum(), 1)), 1.0)[:, None]  # last row: biases

        def layer(vector: Floats) -> Floats:
            return (vector.reshape(-1, self.hidden) * spread).astype(np.float32)

        def forecast(vector: Floats, earlier: Samples, inputs: Floats) -> Floats:
            expand = partial(self._features, layer(vector))
            coefficients, intercept = solve_ridge(earlier, self.alpha, expand)
            return expand(inputs) @ coefficients + intercept

        start = np.random.default_rng(self.seed).standard_normal(len(spread) * self.hidden)
        self.layer_ = layer(self._tuned(samples, forecast, start, 1.0))
        return self._read_out(samples)

    @property
    def can_resume(self) -> bool:
        return self.tuner == "none"

    def _expand(self, inputs: Floats) -> Floats:
        return self._features(self.layer_, inputs)

    def predict(self, inputs: Floats) -> Floats:
        return by_chunks(lambda rows: self._features(self.layer_, rows) @ self.coefficients_ + self.intercept_, inputs)

    def _features(self, layer: Floats, inputs: Floats) -> Floats:
        hidden: Floats = inputs @ layer[:-1]
        hidden += layer[-1]
        hidden = ACTIVATIONS[self.activation](hidden)
        return np.hstack([hidden, inputs]) if self.direct else hidden
