"""A learner for each weather source, under a linear stack."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.features import Table
from wpf_models.forecaster.regression import Regression
from wpf_models.learners import Learner

BLOCKS, HELD_OUT = 24, 3  # the stack learns from every third block of the rows


class SourceStack:
    """Offers what `Regression` does, for one output. `columns` has the positions that each source's learner reads."""

    def __init__(self, learner: Learner, columns: Sequence[list[int]]) -> None:
        self.learner, self.columns = learner, list(columns)

    def fit(self, table: Table, targets: Floats, weights: Floats | None, limits: Floats | None = None) -> Self:
        """Fit non-negative weights to forecasts of rows that the learners have not seen, then fit those on all rows."""
        from scipy.optimize import nnls

        held = np.arange(len(table)) * BLOCKS // len(table) % HELD_OUT == 0
        self._fit_learners(table[~held], targets[~held], None if weights is None else weights[~held])
        forecasts, actual = self._by_source(table[held]), targets[held, 0]
        self.weights_ = nnls(forecasts - forecasts.mean(axis=0), actual - actual.mean())[0]
        self._fit_learners(table, targets, weights)
        self.names = tuple(dict.fromkeys(name for model in self.models_ for name in model.names))
        self.intercept_ = float(np.average(targets[:, 0], weights=weights) * (1 - self.weights_.sum()))
        return self

    def _fit_learners(self, table: Table, targets: Floats, weights: Floats | None) -> None:
        self.models_ = [Regression(self.learner).fit(table.take(own), targets, weights) for own in self.columns]

    def _by_source(self, table: Table) -> Floats:
        return np.hstack(
            [model.predict(table.take(own)) for model, own in zip(self.models_, self.columns, strict=True)]
        )

    def predict(self, table: Table) -> Floats:
        return (self.intercept_ + self._by_source(table) @ self.weights_)[:, None]
