"""The time budget: what work will cost, and what can still be afforded. Without a budget no choice rests on a clock."""

import math
import time
from dataclasses import dataclass, replace

from search.evaluation.cross_validation import FoldResult
from search.problem.build import Problem
from search.store.trials import Trial
from spaces.build import build_config
from wpf_models.forecaster.config import ForecasterConfig
from wpf_models.forecaster.sampling import TRAINING_SECONDS
from wpf_models.forecaster.stage import MOST_ORIGINS
from wpf_models.forecaster.strategies import make_strategy

ENSEMBLE_SECONDS = 2.0  # of the budget, kept for choosing the ensemble
GRACE_SECONDS = 15.0  # beyond the budget, while no trial has completed
LARGEST_SHARE = 0.12  # of the budget, for one trial that the sampler chose
# A search ends within 1.25 × budget + 30 s. Of that, this much is kept for intervals, files and shutting down.
CLOSING_SECONDS = 14.0
CLOSING_SECONDS_PER_FORECAST = 4e-5
COST_OPTIMISM = 1.3  # final fits take up to this many times their estimate
WINNER_SHARE = 0.75  # of the time for final fits; the rest is for the rivals
RIVAL_SECONDS = 3.0  # a rival this cheap is always scored


@dataclass(frozen=True)
class Allowance:
    """Workers' seconds for the final fits, and the time on the monotonic clock by which to have chosen them."""

    seconds: float = math.inf
    deadline: float | None = None

    @property
    def for_winner(self) -> float:
        return WINNER_SHARE * self.seconds

    def for_rival(self, spent: float) -> float:
        return max(self.seconds - spent, RIVAL_SECONDS)


class Budget:
    """`spent` seconds of it went before the run was resumed; the command began at `began` on the monotonic clock."""

    def __init__(self, seconds: float | None, spent: float, began: float) -> None:
        self.seconds, self._spent, self._began = seconds, spent, began
        self._started = time.monotonic() - spent

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def left(self, any_complete: bool) -> float:
        """For trials."""
        if self.seconds is None:
            return math.inf
        grace = -min(ENSEMBLE_SECONDS, 0.1 * self.seconds) if any_complete else GRACE_SECONDS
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

    def allowance(self, problem: Problem, workers: int) -> Allowance:
        if self.seconds is None:
            return Allowance()
        forecasts, now = len(problem.splits.holdout) * len(problem.task.leads), time.monotonic()
        limit = max(self.seconds - self._spent, 0) + 0.25 * self.seconds + 30
        left = limit - CLOSING_SECONDS - CLOSING_SECONDS_PER_FORECAST * forecasts - (now - self._began)
        return Allowance(max(left, 0) * workers / COST_OPTIMISM, now + max(left / 4, 1))


def window_seconds(config: ForecasterConfig) -> float:
    """Of the decomposition, for each origin."""
    return 0.0 if config.decomposer is None else config.sampling(config.decomposer, config.window).cost()


def trial_seconds(config: ForecasterConfig, problem: Problem, cached: bool) -> float:
    """`cached` tells whether an earlier trial has computed the same components."""
    splits, task = problem.splits, problem.task
    rows = min(MOST_ORIGINS, int(sum(origins[0] for origins in splits.folds)) // len(splits.folds))
    parts = config.decomposer.components if config.decomposer and config.per_component else 1
    fits = [(config.strategy, config.learners[min(part, len(config.learners) - 1)]) for part in range(parts)]
    fits *= 2 if config.needs_inner_split else 1
    fits += [(config.corrector_strategy, config.corrector)] if config.corrector else []
    by_lead = bool(task.known_names) and config.features.covariates
    fitting = sum(make_strategy(name, learner, 1).cost(rows, len(task.leads), by_lead) for name, learner in fits)
    each = 0.0 if cached else window_seconds(config)
    return (
        len(splits.folds) * fitting + each * len(splits.origins) + min(each * splits.first_training, TRAINING_SECONDS)
    )


def with_final_costs(trial: Trial, last: FoldResult, problem: Problem) -> Trial:
    """Estimate a complete trial's holdout pass and refit from its last fold."""
    splits = problem.splits
    # The cache may have hidden what decomposing costs, and the holdout's windows are all new.
    decomposing = window_seconds(build_config(trial.description)) * len(splits.holdout)
    per_row = last.fit_seconds / (splits.folds[-1][0] + 1)
    predicting = last.predict_seconds * len(splits.holdout) / len(splits.folds[-1])
    holdout = per_row * splits.end + predicting + decomposing
    return replace(trial, holdout_seconds=holdout, refit_seconds=per_row * problem.series.end + decomposing / 2)
