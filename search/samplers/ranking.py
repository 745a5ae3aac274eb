"""Order a study's finished trials from best to worst."""

import math
from collections.abc import Sequence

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


def _order(losses: Floats) -> list[int]:
    if losses.shape[1] == 1:
        return np.argsort(losses[:, 0], kind="stable").tolist()
    losses = np.clip(losses, -1e300, 1e300)
    # In a long study, the fronts so far are carried forward through the later trials, a batch at a time.
    kept, dropped = np.arange(0), []
    for first in range(0, len(losses), MAX_PARETO // 2):
        batch = np.concatenate([kept, np.arange(first, min(first + MAX_PARETO // 2, len(losses)))])
        kept, rest = np.split(batch[_pareto_order(losses[batch])], [MAX_PARETO // 2])
        dropped.append(rest)
    return np.concatenate([kept, *reversed(dropped)]).tolist()


def best_first(trials: Sequence[FrozenTrial], directions: Sequence[StudyDirection]) -> list[FrozenTrial]:
    """Complete trials by their values, then pruned ones by how far and how well they got, then failed ones.

    Unfinished trials are left out.
    """
    signs = [-1 if direction == StudyDirection.MAXIMIZE else 1 for direction in directions]

    def progress(trial: FrozenTrial) -> tuple[float, float]:
        if trial.last_step is None:
            return math.inf, math.inf
        value = signs[0] * trial.intermediate_values[trial.last_step]
        return -trial.last_step, math.inf if math.isnan(value) else value

    complete, pruned, failed = (
        [trial for trial in trials if trial.state is state]
        for state in (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)
    )
    if complete:
        complete = [complete[i] for i in _order(np.array([trial.values for trial in complete]) * signs)]
    return complete + sorted(pruned, key=progress) + failed
