"""Estimating missing inputs, such as a late source's or a neighbour's, from the others."""

from typing import Self

import numpy as np

from wpf_models.arrays import Floats

PENALTY = 0.02  # on the correlations' diagonal
MOST_ROWS = 4_000


class Imputer:
    """A missing value becomes its expectation given the row's others, as if all were jointly normal."""

    def fit(self, table: Floats) -> Self:
        sample = table[:: max(1, len(table) // MOST_ROWS)].astype(float)
        seen = np.isfinite(sample)
        count = np.maximum(seen.sum(axis=0), 1)
        self.mean_ = np.where(seen, sample, 0).sum(axis=0) / count
        centred = np.where(seen, sample - self.mean_, 0)
        self.spread_ = np.sqrt(np.square(centred).sum(axis=0) / count)
        standard = centred / np.where(self.spread_ > 0, self.spread_, 1)
        # Each pair is averaged over the rows that have both, so that a source that began late counts in full.
        correlation = standard.T @ standard / np.maximum(seen.T.astype(float) @ seen, 1)
        if not seen.all():  # such averages need not make a valid correlation matrix
            strengths, axes = np.linalg.eigh(correlation)
            correlation = axes * np.maximum(strengths, 0) @ axes.T
        self.correlation_ = correlation.astype(np.float32)
        return self

    def transform(self, table: Floats) -> Floats:
        missing = np.isnan(table)
        rows = np.flatnonzero(missing.any(axis=1))
        if not len(rows):
            return table
        table, packed = table.copy(), np.packbits(missing[rows], axis=1)
        _, pattern, counts = np.unique(
            packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True, return_counts=True
        )
        for same_pattern in np.split(rows[np.argsort(pattern, kind="stable")], np.cumsum(counts)[:-1]):
            absent = missing[same_pattern[0]]
            present = ~absent & (self.spread_ > 0)
            among = self.correlation_[np.ix_(present, present)] + PENALTY * np.eye(present.sum())
            slopes = np.linalg.solve(among, self.correlation_[np.ix_(present, absent)])
            standard = (table[np.ix_(same_pattern, present)] - self.mean_[present]) / self.spread_[present]
            table[np.ix_(same_pattern, absent)] = self.mean_[absent] + self.spread_[absent] * (standard @ slopes)
        return table
