"""Splits of validation forecasts on which a choice is fitted first and judged later."""

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.errors import DataError

PARTS = 4


def forward_splits(actual: Floats, fold: Ints, spans: Ints | None = None) -> list[tuple[slice, slice]]:
    """For each fold but the first, the origins before it and its own. Both hold a measured actual.

    Folds without a measurement join the one before. A single fold is cut into quarters by time. The last origins
    before a fold, whose targets lie inside it, are left out unless that would cost half of them.
    `spans` holds each origin's row and that of its last target; by default, origins and leads are consecutive.
    """
    fold = np.asarray(fold)
    if fold.shape != actual.shape[:1] or (fold[1:] < fold[:-1]).any():
        raise DataError(f"Give one fold number for each of the {len(actual)} origins, in time order.")
    measured = np.flatnonzero(np.isfinite(actual).any(axis=1))
    if len(measured) < 2:
        raise DataError(
            f"The validation folds hold {len(measured)} origins with a measured target, and at least 2 are needed. "
            "Use more data or larger folds."
        )
    firsts = np.flatnonzero(np.diff(fold[measured])) + 1
    if not len(firsts):
        firsts = np.unique(np.maximum(np.arange(1, PARTS) * len(measured) // PARTS, 1))
    starts = [int(start) for start in measured[firsts]]
    rows, last_targets = (np.arange(len(actual))[:, None] + [0, actual.shape[1]] if spans is None else spans).T
    splits = []
    for first, start, stop in zip(firsts, starts, [*starts[1:], len(actual)], strict=True):
        end = max(int(np.searchsorted(last_targets, rows[start], side="right")), int(measured[(first - 1) // 2]) + 1)
        splits.append((slice(0, end), slice(start, stop)))
    return splits
