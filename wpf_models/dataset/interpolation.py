"""Reading a known covariate between its values, such as a three-hourly forecast in an hourly table."""

import numpy as np

from wpf_models.arrays import Floats, Ints, Mask
from wpf_models.dataset.task import Task


def interpolated(held: Floats, gaps: Mask, task: Task) -> tuple[Floats, Ints]:
    """Return the table with its routine gaps interpolated, and how many rows ahead each new value had to look.

    In `held`, the last value stands in for a gap.
    """
    table, ahead, rows = held.copy(), np.zeros(held.shape, int), np.arange(len(held))
    for name, step in task.known_steps:
        column = task.known.index(name)
        before = np.maximum.accumulate(np.where(gaps[:, column], -len(rows) - step, rows))
        after = np.minimum.accumulate(np.where(gaps[:, column], 2 * len(rows) + step, rows)[::-1])[::-1]
        inside = np.flatnonzero((after > before) & (after - before <= step))
        before, after = before[inside], after[inside]
        change = held[after, column] - held[before, column]
        if name in task.directions:
            change = (change + 180) % 360 - 180
        table[inside, column] = held[before, column] + change * (inside - before) / (after - before)
        ahead[inside, column] = after - inside
    return table, ahead


def as_readable(held: Floats, gaps: Mask, task: Task, rows: Ints, sight: Ints) -> tuple[Floats, Ints]:
    """Return a table and its row for each of `rows`, from each of which `sight` further rows may be read.

    A gap whose next value lies beyond that keeps its last value.
    """
    table, ahead = interpolated(held, gaps, task)
    short = ahead.max(axis=1)[rows] > np.maximum(sight, 0)
    stride = int(ahead.max()) + 1
    keys, position = np.unique(rows[short] * stride + np.maximum(sight[short], 0), return_inverse=True)
    row, seen = np.divmod(keys, stride)
    index = rows.copy()
    index[short] = len(table) + position
    return np.vstack([table, np.where(ahead[row] <= seen[:, None], table[row], held[row])]), index
