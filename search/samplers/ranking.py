"""Order a study's finished trials from best to worst."""

import math
import operator
from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from wpf_models.arrays import Floats, Ints

MAX_PARETO = 400  # sorting into fronts is quadratic


def _pareto_order(losses: Floats) -> Ints:
    """Front by front, and within a front the most isolated first, as in NSGA-II."""
    no_worse = np.all([column[:, None] <= column for column in losses.T], axis=0)
    dominates = no_worse & ~no_worse.T
    above = dominates.sum(axis=0)
    order = []
    while (front := np.flatnonzero(above == 0)).size:
        room = np.zeros(len(front))
        for column in losses[front].T:
            rank = np.argsort(column, kind="stable")
            room[rank[1:-1]] += (column[rank[2:]] - column[rank[:-2]]) / (np.ptp(column) or 1)
            room[rank[[0, -1]]] = np.inf
        order.append(front[np.argsort(-room, kind="stable")])
        above -= dominates[front].sum(axis=0)
        above[front] = -1
    return np.concatenate(order)


class Fronts:
    """Orders complete trials of several objectives. In a long study the fronts so far are carried forward through the
    later trials, a batch at a time, and batches that have not changed since the last call are not sorted again.
    """

    def __init__(self, directions: Sequence[StudyDirection]) -> None:
        self._signs = [_sign(direction) for direction in directions]
        self._batches: list[tuple[list[FrozenTrial], list[FrozenTrial], list[FrozenTrial]]] = []  # new, kept, dropped

    def order(self, trials: list[FrozenTrial]) -> list[FrozenTrial]:
        size, batches = MAX_PARETO // 2, self._batches
        for index, first in enumerate(range(0, len(trials), size)):
            new = trials[first : first + size]
            if index < len(batches) and len(new) == len(old := batches[index][0]) and all(map(operator.is_, new, old)):
                continue
            del batches[index:]
            batch = (batches[-1][1] if batches else []) + new
            losses = np.clip(np.array([trial.values for trial in batch]) * self._signs, -1e300, 1e300)
            ordered = [batch[place] for place in _pareto_order(losses)]
            batches.append((new, ordered[:size], ordered[size:]))
        return list(chain(*(kept for _, kept, _ in batches[-1:]), *(dropped for *_, dropped in reversed(batches))))


def _sign(direction: StudyDirection) -> int:
    return -1 if direction == StudyDirection.MAXIMIZE else 1


def merit(trial: FrozenTrial, direction: StudyDirection) -> tuple[int, float, float, int]:
    """Complete trials by their first value, then pruned ones by how far and how well they got, then failed ones."""
    if trial.state is TrialState.COMPLETE:
        return 0, 0, _sign(direction) * trial.values[0], trial.number
    if trial.state is TrialState.FAIL:
        return 2, 0, 0, trial.number
    if trial.last_step is None:
        return 1, math.inf, math.inf, trial.number
    value = _sign(direction) * trial.intermediate_values[trial.last_step]
    return 1, -trial.last_step, math.inf if math.isnan(value) else value, trial.number


def best_first(trials: Sequence[FrozenTrial], directions: Sequence[StudyDirection]) -> list[FrozenTrial]:
    """By `merit`, but complete trials of several objectives by their fronts. Unfinished trials are left out."""
    ranked = sorted(
        (trial for trial in trials if trial.state.is_finished()), key=partial(merit, direction=directions[0])
    )
    if len(directions) > 1:
        complete = [trial for trial in trials if trial.state is TrialState.COMPLETE]
        ranked[: len(complete)] = Fronts(directions).order(complete)
    return ranked
