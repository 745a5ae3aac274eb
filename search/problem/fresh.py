"""Folds that no trial has been judged on. They lie before the search's own, so they show other seasons."""

from dataclasses import replace

import numpy as np

from search.problem.build import Problem
from search.problem.sites import Site
from search.problem.splits import fewest_training_rows
from wpf_models.dataset.series import thinned

FRESH_FOLDS = 3
FIRST_SHARE = 0.4  # of the rows before the search's first fold train the first fresh one
FEWEST_TRAINING_ROWS, FEWEST_ORIGINS = 1_500, 150


def with_fresh_folds(problem: Problem) -> Problem | None:
    """The problem with `FRESH_FOLDS` more in front. None for a joint fleet, or where the data are too few."""
    series, splits = problem.series, problem.splits
    measured = np.flatnonzero(np.isfinite(series.values[: splits.first_training]))
    training = int(FIRST_SHARE * len(measured))
    if problem.joint or training < max(FEWEST_TRAINING_ROWS, fewest_training_rows(series.task)):
        return None
    origins = series.origins(int(measured[training]), int(splits.folds[0][0]))
    origins = thinned(origins[np.isfinite(series.outcomes(origins)).any(axis=1)], len(splits.origins) * 2 // 3)
    if len(origins) < FEWEST_ORIGINS:
        return None
    splits = replace(splits, folds=(*np.array_split(origins, FRESH_FOLDS), *splits.folds))
    return replace(problem, splits=splits, sites=(Site.alone(series, splits),))
