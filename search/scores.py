"""Scoring validation forecasts, and judging from early folds whether a trial is worth its later ones."""

import bisect
import dataclasses
from collections.abc import Sequence

import numpy as np

from search.costs import window_seconds
from search.problem import Problem
from search.records import Record
from search.work import FoldResult
from spaces.build import build_recipe
from wpf_models.arrays import Floats
from wpf_models.metrics import loss

FEWEST_TO_PRUNE = 5  # complete trials to compare with
PRUNING_MARGIN = 0.002  # a trial this close to the median goes on: the ensemble may have use for it


class Scorer:
    def __init__(self, problem: Problem, metric: str) -> None:
        self.problem, self.metric = problem, metric
        plan, series = problem.plan, problem.series
        self.actual = series.outcomes(plan.origins)
        self._ends = np.cumsum([len(origins) for origins in plan.folds])
        self.persistence = [self.of_fold(k, series.persistence(origins)) for k, origins in enumerate(plan.folds)]

    def of_fold(self, fold: int, forecast: Floats) -> float:
        end = self._ends[fold]
        return loss(self.metric, forecast, self.actual[end - len(forecast) : end], self.problem.plan.scale)

    def so_far(self, forecast: Floats) -> float:
        return loss(self.metric, forecast, self.actual[: len(forecast)], self.problem.plan.scale)

    def completed(self, record: Record, results: Sequence[FoldResult]) -> tuple[Record, Floats]:
        """The record of a trial that ran every fold, and its forecasts."""
        plan, series, last = self.problem.plan, self.problem.series, results[-1]
        forecast = np.concatenate([result.forecast for result in results])
        scores = [self.of_fold(fold, result.forecast) for fold, result in enumerate(results)]
        relative = [score / base if base > 0 else 1.0 for score, base in zip(scores, self.persistence, strict=True)]
        # The cache may have hidden what decomposing costs, and the holdout's windows are all new.
        decomposing = window_seconds(build_recipe(record.description)) * len(plan.holdout)
        per_row = last.fit_seconds / (plan.folds[-1][0] + 1)
        predicting = last.predict_seconds * len(plan.holdout) / len(plan.folds[-1])
        return dataclasses.replace(
            record,
            status="complete",
            score=self.so_far(forecast),
            fold_scores=scores,
            spread=float(np.std(relative)),
            forecast_seconds=last.forecast_seconds,
            holdout_seconds=per_row * plan.end + predicting + decomposing,
            refit_seconds=per_row * series.end + decomposing / 2,
        ), forecast


class Pruner:
    """Stops a trial whose score so far is worse than the median of the complete trials' over the same folds."""

    def __init__(self, folds: int) -> None:
        self._scores: list[list[float]] = [[] for _ in range(folds)]

    def learn(self, record: Record) -> None:
        if record.status == "complete":
            for scores, score in zip(self._scores, record.running_scores, strict=True):
                bisect.insort(scores, score)

    def objection(self, fold: int, score: float) -> str | None:
        scores = self._scores[fold]
        if len(scores) < FEWEST_TO_PRUNE or score <= (median := scores[len(scores) // 2]) * (1 + PRUNING_MARGIN):
            return None
        return f"scored {score:.5g} up to fold {fold + 1}, where the median of the complete trials is {median:.5g}"
