"""Ridge regression, and the solver that the other least-squares learners share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.learners.base import Learner, Resumable, Samples
from wpf_models.learners.parameters import number
from wpf_models.learners.rows import chunks

# Single precision serves where the penalty is this share of a column's sum of squares: it then outweighs the rounding.
_SINGLE_PRECISION_PENALTY = 1e-5


Expand = Callable[[Floats], Floats]


class Moments:
    """One product of [features, targets, 1] with itself holds every sum that the normal equations need."""

    def __init__(self, samples: Samples, alpha: float, expand: Expand, intercept: bool = True, exact: bool = False):
        inputs, targets, rows = samples.inputs, samples.targets, len(samples.inputs)
        # Shifting by a rough mean keeps the exact centring from cancelling digits.
        probe = np.hstack([expand(inputs[:: max(1, rows // 256)]), targets[:: max(1, rows // 256)]], dtype=np.float64)
        self.width, self.intercept, self.rows = probe.shape[1] - targets.shape[1], intercept, 0
        shift = probe.mean(axis=0) if intercept else np.zeros(probe.shape[1])
        spread = np.square(probe - shift)[:, : self.width].mean(axis=0).max(initial=0.0)
        single = not exact and inputs.dtype == np.float32 and alpha >= _SINGLE_PRECISION_PENALTY * rows * spread
        self.shift = shift.astype(np.float32 if single else np.float64)
        self.sums = np.zeros((len(shift) + 1,) * 2)
        self.add(samples, expand)

    def add(self, samples: Samples, expand: Expand) -> None:
        """Where these rows weigh more than 1, the earlier ones fade, so that the mean weight stays 1."""
        shift, width, added = self.shift, self.width, np.zeros_like(self.sums)
        for part in chunks(len(samples.inputs)):
            block = np.empty((len(samples.targets[part]), len(added)), dtype=shift.dtype)
            inputs = samples.inputs[part].astype(shift.dtype, copy=False)
            np.subtract(expand(inputs), shift[:width], out=block[:, :width])
            np.subtract(samples.targets[part], shift[width:], out=block[:, width:-1])
            block[:, -1] = 1
            if samples.weights is not None:
                block *= np.sqrt(samples.weights[part, None]).astype(shift.dtype)
            added += block.T @ block
        rows = self.rows + len(samples.inputs)
        fading = max(rows - added[-1, -1], 0) / self.sums[-1, -1] if self.sums[-1, -1] else 0
        self.sums, self.rows = fading * self.sums + added, rows

    def solve(self, alpha: float, basis: Floats | None = None) -> tuple[Floats, Floats]:
        sums, width = self.sums, self.width
        mean = sums[-1, :-1] / sums[-1, -1] if self.intercept else np.zeros(len(self.shift))
        scatter = sums[:-1, :-1] - sums[-1, -1] * np.outer(mean, mean)
        gram, moment = scatter[:width, :width], scatter[:width, width:]
        if basis is None:
            coefficients = _solve(gram, moment, alpha)
        else:
            coefficients = basis @ _solve(basis.T @ gram @ basis, basis.T @ moment, alpha)
        centre: Floats = np.add(mean, self.shift)
        return coefficients, centre[width:] - centre[:width] @ coefficients


def solve_ridge(
    samples: Samples, alpha: float, expand: Expand = np.asarray, *, intercept: bool = True, basis: Floats | None = None
) -> tuple[Floats, Floats]:
    """Coefficients and intercepts that minimise Σ weight × error² + alpha × |coefficients|² on `expand(inputs)`.

    With a `basis`, the coefficients are `basis @ coordinates` and the penalty is on the coordinates.
    """
    return Moments(samples, alpha, expand, intercept, exact=basis is not None).solve(alpha, basis)


class LeastSquares(Resumable):
    """A linear read-out that goes on from its running sums. They are not stored with a model."""

    replays: ClassVar[bool] = False
    alpha: float

    def _expand(self, inputs: Floats) -> Floats:
        return inputs

    def _read_out(self, samples: Samples) -> Self:
        self._moments = Moments(samples, self.alpha, self._expand)
        self.coefficients_, self.intercept_ = self._moments.solve(self.alpha)
        return self

    def resume(self, samples: Samples) -> Self:
        self._moments.add(samples, self._expand)
        self.coefficients_, self.intercept_ = self._moments.solve(self.alpha)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_moments"}


def _solve(gram: Floats, moment: Floats, alpha: float) -> Floats:
    penalised = gram + alpha * np.eye(len(gram))
    if alpha > 1e-12 * np.trace(gram):
        return np.linalg.solve(penalised, moment)
    return np.linalg.pinv(penalised, rcond=1e-13, hermitian=True) @ moment


@dataclass(kw_only=True)
class Ridge(Learner, LeastSquares):
    """Least squares with a penalty on the coefficients and none on the intercept."""

    separable: ClassVar[bool] = True
    rigid: ClassVar[bool] = True

    alpha: float = number(3.0, least=0)

    def cost(self, rows: int, outputs: int) -> float:
        return rows * 5e-7

    def fit(self, samples: Samples) -> Self:
        return self._read_out(samples)

    def predict(self, inputs: Floats) -> Floats:
        return inputs @ self.coefficients_ + self.intercept_
