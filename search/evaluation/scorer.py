"""Scoring validation forecasts."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from search.evaluation.cross_validation import FoldResult
from search.problem.build import Problem
from search.store.trials import Trial
from wpf_models.arrays import Floats
from wpf_models.metrics import loss


class Scorer:
    def __init__(self, problem: Problem, metric: str) -> None:
        self.problem, self.metric = problem, metric
        splits, series = problem.splits, problem.series
        self.actual = series.outcomes(splits.origins)
        self._ends = np.cumsum([len(origins) for origins in splits.folds])
        self.persistence = [self.of_fold(k, series.persistence(origins)) for k, origins in enumerate(splits.folds)]

    def of_fold(self, fold: int, forecast: Floats) -> float:
        end = self._ends[fold]
        return loss(self.metric, forecast, self.actual[end - len(forecast) : end], self.problem.splits.scale)

    def so_far(self, forecast: Floats) -> float:
        return loss(self.metric, forecast, self.actual[: len(forecast)], self.problem.splits.scale)

    def completed(self, trial: Trial, results: Sequence[FoldResult]) -> tuple[Trial, Floats]:
        """A trial that ran every fold, and its forecasts."""
        forecast = np.concatenate([result.forecast for result in results])
        scores = [self.of_fold(fold, result.forecast) for fold, result in enumerate(results)]
        relative = [score / base if base > 0 else 1.0 for score, base in zip(scores, self.persistence, strict=True)]
        return dataclasses.replace(
            trial,
            status="complete",
            score=self.so_far(forecast),
            fold_scores=scores,
            spread=float(np.std(relative)),
            forecast_seconds=results[-1].forecast_seconds,
        ), forecast
