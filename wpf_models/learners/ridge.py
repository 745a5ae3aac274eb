"""Ridge regression, and the solver that the other least-squares learners share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.learners.base import Learner, Samples
from wpf_models.learners.parameters import number
from wpf_models.learners.rows import chunks

# Single precision serves where the penalty is this share of a column's sum of squares: it then outweighs the rounding.
_SINGLE_PRECISION_PENALTY = 1e-5


def solve_ridge(
    samples: Samples,
    alpha: float,
    expand: Callable[[Floats], Floats] = np.asarray,
    *,
    intercept: bool = True,
    basis: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Coefficients and intercepts that minimise Σ weight × error² + alpha × |coefficients|² on `expand(inputs)`.

    With a `basis`, the coefficients are `basis @ coordinates` and the penalty is on the coordinates.
    """
    inputs, targets = samples.inputs, samples.targets
    rows, outputs = targets.shape
    # Shifting by a rough mean keeps the exact centring below from cancelling digits.
    probe = np.hstack([expand(inputs[:: max(1, rows // 256)]), targets[:: max(1, rows // 256)]], dtype=np.float64)
    width = probe.shape[1] - outputs
    shift = probe.mean(axis=0) if intercept else np.zeros(probe.shape[1])
    spread = np.square(probe - shift)[:, :width].mean(axis=0).max(initial=0.0)
    single = basis is None and inputs.dtype == np.float32 and alpha >= _SINGLE_PRECISION_PENALTY * rows * spread
    shift = shift.astype(np.float32 if single else np.float64)

    # One product of [features, targets, 1] with itself holds every sum that the normal equations need.
    moments = np.zeros((width + outputs + 1,) * 2)
    for part in chunks(rows):
        block = np.empty((len(targets[part]), len(moments)), dtype=shift.dtype)
        np.subtract(expand(inputs[part].astype(shift.dtype, copy=False)), shift[:width], out=block[:, :width])
        np.subtract(targets[part], shift[width:], out=block[:, width:-1])
        block[:, -1] = 1
        if samples.weights is not None:
            block *= np.sqrt(samples.weights[part, None]).astype(shift.dtype)
        moments += block.T @ block
    mean = moments[-1, :-1] / moments[-1, -1] if intercept else np.zeros(len(shift))
    scatter = moments[:-1, :-1] - moments[-1, -1] * np.outer(mean, mean)
    gram, moment = scatter[:width, :width], scatter[:width, width:]
    if basis is None:
        coefficients = _solve(gram, moment, alpha)
    else:
        coefficients = basis @ _solve(basis.T @ gram @ basis, basis.T @ moment, alpha)
    centre: Floats = np.add(mean, shift)
    return coefficients, centre[width:] - centre[:width] @ coefficients


def _solve(gram: Floats, moment: Floats, alpha: float) -> Floats:
    penalised = gram + alpha * np.eye(len(gram))
    if alpha > 1e-12 * np.trace(gram):
        return np.linalg.solve(penalised, moment)
    return np.linalg.pinv(penalised, rcond=1e-13, hermitian=True) @ moment


@dataclass(kw_only=True)
class Ridge(Learner):
    """Least squares with a penalty on the coefficients and none on the intercept."""

    separable: ClassVar[bool] = True
    rigid: ClassVar[bool] = True

    alpha: float = number(3.0, least=0)

    def cost(self, rows: int, outputs: int) -> float:
        return rows * 5e-7

    def fit(self, samples: Samples) -> Self:
        self.coefficients_, self.intercept_ = solve_ridge(samples, self.alpha)
        return self

    def predict(self, inputs: Floats) -> Floats:
        return inputs @ self.coefficients_ + self.intercept_
