"""The time budget: what work will cost, and what can still be afforded. Without a budget no choice rests on a clock."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from search.evaluation.cross_validation import FoldResult
from search.problem.build import Problem
from search.problem.options import MOST_MEMBERS, USUAL_MEMBERS
from search.store.trials import Trial
from spaces.build import build_config
from wpf_models.forecaster.config import Config, WeatherConfig, can_resume
from wpf_models.forecaster.sampling import TRAINING_SECONDS
from wpf_models.forecaster.stage import most_origins, pooled_rows
from wpf_models.forecaster.strategies import make_strategy
from wpf_models.forecaster.weather_data import rows_per_site
from wpf_models.learners.base import RESUMED_SHARE

ENSEMBLE_SHARE, ENSEMBLE_SECONDS = 0.2, 3.0  # of the budget, and at most: for choosing and calibrating the ensemble
GRACE_SECONDS = 15.0  # beyond the budget, while no trial has completed
EASY_SHARE, EASY_SECONDS = 1 / 250, 1.0  # of the workers' time, and without a budget: no trial so cheap is thought dear
USUAL_WORK = 240.0  # workers' seconds, beyond which an ensemble may have more members
LARGEST_SHARE = 0.12  # of the budget, for one trial that the sampler chose
SHORTEST_SLACK = 15.0
CLOSING_SHARE, CLOSING_SECONDS = 0.43, 14.0  # of the slack, and at most: for intervals, fallbacks, files and leaving
CLOSING_SECONDS_PER_FORECAST = 1e-5
FEWEST_MEMBERS = 3  # that the time after the trials should allow
LARGEST_KEPT = 0.5  # share of the budget that trials give up for that
COST_OPTIMISM = 1.3  # final fits take up to this many times their estimate
WINNER_SHARE = 0.75  # of the time for final fits; the rest is for the rivals
RIVAL_SECONDS = 3.0  # a rival this cheap is always scored


@dataclass(frozen=True)
class Allowance:
    """Workers' seconds for the final fits, and the time on the monotonic clock by which to have chosen them."""

    seconds: float = math.inf
    deadline: float | None = None
    members: int = USUAL_MEMBERS

    @property
    def for_winner(self) -> float:
        return WINNER_SHARE * self.seconds

    def for_rival(self, spent: float) -> float:
        return max(self.seconds - spent, RIVAL_SECONDS)


class Budget:
    """`spent` seconds of it went before the run was resumed; the command began at `began` on the monotonic clock.

    `waited` counts the seconds in which the cluster gave no worker. The budget does not.
    """

    def __init__(
        self,
        seconds: float | None,
        spent: float,
        began: float,
        forecasts: int = 0,
        workers: int = 1,
        waited: Callable[[], float] = float,
    ) -> None:
        self._waited, self._waited_before = waited, waited()
        self.seconds, self._spent, self._began, self._workers = seconds, spent, began, workers
        self._started = time.monotonic() - spent
        # Beyond the budget, a search may take a quarter more and 30 s; but a short one should feel short.
        slack = min(0.25 * (seconds or 0) + 30, max(seconds or 0, SHORTEST_SLACK))
        self._slack = slack - min(CLOSING_SHARE * slack, CLOSING_SECONDS) - CLOSING_SECONDS_PER_FORECAST * forecasts
        self._kept = 0.0

    def keep_time_for(self, best: Trial) -> None:
        """End the trials sooner if a few members like this one could not be fitted in the time after them."""
        if self.seconds is not None:
            fits = FEWEST_MEMBERS * (best.holdout_seconds + best.refit_seconds) * COST_OPTIMISM / WINNER_SHARE
            after = self._slack - (self._started + self._spent - self._began)
            self._kept = min(max(fits / self._workers - after, 0), LARGEST_KEPT * self.seconds)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started - (self._waited() - self._waited_before)

    @property
    def easy(self) -> float:
        return EASY_SECONDS if self.seconds is None else EASY_SHARE * self.seconds * self._workers

    def left(self, any_complete: bool) -> float:
        """For trials."""
        if self.seconds is None:
            return math.inf
        grace = -min(ENSEMBLE_SECONDS, ENSEMBLE_SHARE * self.seconds) - self._kept if any_complete else GRACE_SECONDS
        return self.seconds + grace - self.elapsed

    def objection(self, spent: float, to_come: float, any_share: bool) -> str | None:
        """Why a trial should not start or go on, once another has completed."""
        if self.seconds is None:
            return None
        if to_come > (left := self.left(any_complete=True)):
            return f"needs about {to_come:.1f} s more, and the budget has {max(left, 0):.1f} s left"
        if not any_share and to_come > spent and spent + to_come > LARGEST_SHARE * self.seconds:
            return f"needs about {spent + to_come:.0f} s, too much of the budget for one trial"
        return None

    def allowance(self, workers: int) -> Allowance:
        if self.seconds is None:
            return Allowance()
        now, used = time.monotonic(), self.elapsed + self._started - self._began
        left = max(self.seconds - self._spent, 0) + self._slack - used
        members = min(int(USUAL_MEMBERS * max(self.seconds * workers / USUAL_WORK, 1) ** 0.3), MOST_MEMBERS)
        return Allowance(max(left, 0) * workers / COST_OPTIMISM, now + max(left / 4, 1), members)


def window_seconds(config: Config) -> float:
    """Of the decomposition, for each origin."""
    if isinstance(config, WeatherConfig) or config.decomposer is None:
        return 0.0
    return config.sampling(config.decomposer, config.window).cost()


def trial_seconds(config: Config, problem: Problem, cached: bool) -> float:
    """`cached` tells whether an earlier trial has computed the same components."""
    splits, task, sites = problem.splits, problem.task, len(problem.sites)
    together, groups = (sites, 1) if config.pooled else (1, sites)
    rows = int(sum(origins[0] for origins in splits.folds)) // len(splits.folds)
    if isinstance(config, WeatherConfig):
        return len(splits.folds) * groups * config.learner.cost(together * min(rows, rows_per_site(sites)), 1)
    rows = together * min(rows, most_origins(task, together))
    parts = config.decomposer.components if config.decomposer and config.per_component else 1
    fits = [(config.strategy, config.learners[min(part, len(config.learners) - 1)]) for part in range(parts)]
    fits *= 2 if config.needs_inner_split else 1
    fits += [(config.corrector_strategy, config.corrector)] if config.corrector else []
    by_lead, leads = bool(task.known_names) and config.features.covariates, len(task.leads)
    strategies = (make_strategy(name, learner, 1, leads, pooled_rows(together)) for name, learner in fits)
    fitting = groups * sum(strategy.cost(rows, leads, by_lead) for strategy in strategies)
    each = 0.0 if cached else window_seconds(config)
    decomposing = each * len(problem.validation.site) + sites * min(each * splits.first_training, TRAINING_SECONDS)
    warm = config.corrector is None or can_resume(config.corrector)
    covariates = len(task.past_names) + len(task.known_names)
    decomposing += len(problem.validation.site) * sum(learner.forecast_cost(covariates) for _, learner in fits)
    return (1 + (len(splits.folds) - 1) * (RESUMED_SHARE if config.resumes and warm else 1)) * fitting + decomposing


def with_final_costs(trial: Trial, results: Sequence[FoldResult], problem: Problem) -> Trial:
    """Estimate a complete trial's holdout pass and refit from its folds."""
    splits, config, last = problem.splits, build_config(trial.description), results[-1]
    # The cache may have hidden what decomposing costs, and the holdout's windows are all new.
    decomposing = window_seconds(config) * problem.holdout_origins
    per_row = last.fit_seconds / (splits.folds[-1][0] + 1)
    if not isinstance(config, WeatherConfig) and config.resumes:
        # Only the first fold was a whole fit, but it may also have paid for imports and compiling.
        per_row = min(results[0].fit_seconds / splits.first_training, per_row / RESUMED_SHARE)
    predicting = last.predict_seconds * problem.holdout_origins / len(last.forecast)
    holdout = per_row * splits.end + predicting + decomposing
    return replace(trial, holdout_seconds=holdout, refit_seconds=per_row * problem.series.end + decomposing / 2)
