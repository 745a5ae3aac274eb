"""Scoring validation forecasts."""

import dataclasses
from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np

from search.evaluation.cross_validation import FoldResult, WorkerData, evaluate
from search.problem.build import Problem
from search.problem.sites import Site
from search.store.trials import Trial
from spaces.build import Description
from wpf_models.arrays import Floats, Ints
from wpf_models.forecast import Forecast
from wpf_models.forecaster.bounds import Bounds
from wpf_models.metrics import PINBALL, grid_pinball, loss


class Scorer:
    def __init__(self, problem: Problem, metric: str) -> None:
        self.problem, self.metric, self._scale = problem, metric, problem.splits.scale
        leads, merged = problem.splits.leads, problem.validation.merged
        sites = [(site, np.concatenate(site.folds)) for site in problem.sites]
        self.actual = merged([site.judged(rows, leads) / site.unit for site, rows in sites])
        # Where each origin's quantiles will be clipped.
        self.limits = merged([_limits(site, rows) for site, rows in sites])
        self._ends = np.cumsum(np.bincount(problem.validation.fold))
        self.naive = merged([site.series.persistence(rows)[:, leads] / site.unit for site, rows in sites])
        self.persistence = [self.of_fold(fold, part) for fold, part in enumerate(np.split(self.naive, self._ends[:-1]))]

    def _loss(self, packed: Floats, rows: slice) -> float:
        forecast = Forecast.unpacked(packed)
        if self.metric != PINBALL:
            return loss(self.metric, forecast.point, self.actual[rows], self._scale)
        quantiles = forecast.point[..., None] if forecast.quantiles is None else forecast.quantiles
        return float(
            np.nanmean(grid_pinball(np.clip(quantiles, *self.limits[rows].T[..., None, None]), self.actual[rows]))
        )

    def of_fold(self, fold: int, forecast: Floats) -> float:
        return self._loss(forecast, slice(self._ends[fold] - len(forecast), self._ends[fold]))

    def so_far(self, forecast: Floats) -> float:
        return self._loss(forecast, slice(len(forecast)))

    def for_workers(self) -> "Scorer":
        """Return a copy without the problem, whose data the workers already have."""
        del (scorer := copy(self)).problem
        return scorer

    def scored_folds(self, shared: WorkerData, description: Description) -> Iterator[FoldResult]:
        """Run `evaluate`, and give each fold the score so far."""
        forecasts = []
        for result in evaluate(shared, description):
            forecasts.append(result.forecast)
            metrics = {"score": self.so_far(np.concatenate(forecasts)), "done": len(forecasts) == len(self._ends)}
            yield dataclasses.replace(result, metrics=metrics)

    def completed(self, trial: Trial, results: Sequence[FoldResult]) -> tuple[Trial, Floats]:
        """Return a trial that ran every fold with its scores, and its forecasts."""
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


def _limits(site: Site, origins: Ints) -> Floats:
    bounds = Bounds.learn(site.series, site.end)
    return site.series.capacity[origins, None] * [bounds.low, bounds.high] / site.unit
