"""The time budget, and estimates of what trials and final fits cost. Without a budget, no choice reads the clock."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from search.evaluation.cross_validation import FoldResult
from search.problem.build import Problem
from search.problem.options import MOST_MEMBERS, USUAL_MEMBERS
from search.store.trials import Trial
from search.tuning.policy import DEFAULT_TUNING, FinalFitPolicy, TuningPolicy
from spaces.build import build_config
from wpf_models.forecaster.config import Config, WeatherConfig, can_resume
from wpf_models.forecaster.sampling import TRAINING_SECONDS
from wpf_models.forecaster.stage import most_origins, pooled_rows
from wpf_models.forecaster.strategies import make_strategy
from wpf_models.forecaster.weather_data import rows_per_site
from wpf_models.learners.base import RESUMED_SHARE


@dataclass(frozen=True)
class Allowance:
    """The limits on choosing and fitting the ensemble and its baselines. By default there is no limit on time."""

    seconds: float = math.inf  # for the final fits' estimates, summed over the workers
    deadline: float | None = None  # on the budget's clock, after which no further ensemble method starts
    members: int = USUAL_MEMBERS
    policy: FinalFitPolicy = DEFAULT_TUNING.final_fits

    @property
    def for_winner(self) -> float:
        """The seconds that the winner's members may cost together."""
        return self.policy.winner_share * self.seconds

    def part(self, share: float) -> "Allowance":
        return replace(self, seconds=share * self.seconds)

    def for_baseline(self, spent: float) -> float:
        """Return the seconds that one more baseline may cost, when `spent` are already taken."""
        return max(self.seconds - spent, self.policy.cheap_baseline_seconds)


class Budget:
    """Divides a search's time between the trials and the final fits. It starts to run when it is created.

    Args:
        seconds: The budget of the whole run, or None for no limit.
        spent: The seconds of it that were used before the run was resumed.
        began: When the command began, on `clock`. Start-up counts against the overrun, not against the budget.
        forecasts: How many forecasts the holdout has.
        workers: Returns how many trials can run at once. That changes as nodes join and leave.
        waited: Returns the seconds so far in which the cluster gave no worker. They count against nothing.
        policy: The shares and margins to apply.
        clock: Returns the time in seconds.
    """

    def __init__(
        self,
        seconds: float | None,
        spent: float,
        began: float,
        forecasts: int = 0,
        workers: Callable[[], int] = lambda: 1,
        waited: Callable[[], float] = lambda: 0.0,
        policy: TuningPolicy = DEFAULT_TUNING,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.seconds, self._spent, self._forecasts, self._workers = seconds, spent, forecasts, workers
        self._policy, self._clock, self._waited = policy, clock, waited
        self._created, self._waited_before = clock(), waited()
        self._start_up = self._created - began
        self._bests: list[Trial | None] = [None]  # of each turn
        self._share: float | None = None
        self._turn_began = 0.0

    @property
    def elapsed(self) -> float:
        """The seconds of the budget that are used, including those before the run was resumed."""
        return self._spent + (self._clock() - self._created) - (self._waited() - self._waited_before)

    @property
    def cheap_trial_seconds(self) -> float:
        """The estimate up to which a suggestion is never passed over for costing more than the members."""
        policy = self._policy.screening
        return policy.cheap_seconds if self.seconds is None else policy.cheap_share * self.seconds * self._workers()

    @property
    def _best(self) -> Trial | None:
        return next(filter(None, self._bests), None)

    def begin_turn(self, share: float | None, used: float) -> None:
        """Give the next trials a share of the trials' time, of which `used` seconds are gone. None gives the rest."""
        self._share, self._turn_began = share, self.elapsed - used
        self._bests.append(None)

    def record_best(self, best: Trial) -> None:
        """Take note of the best complete trial. That ends the grace, and sets the time to reserve for final fits."""
        self._bests[-1] = best

    def left_for_trials(self) -> float:
        """Return the seconds until the trials must stop, which are negative once that is overdue."""
        if self.seconds is None:
            return math.inf
        if self._best is None:
            return self.seconds + self._policy.trial_time.grace_seconds - self.elapsed
        reserved = self._ensemble_seconds(self.seconds) + self._reserved_for_fits(self.seconds)
        end = self.seconds - reserved
        return (end if self._share is None else min(end, self._turn_began + self._share * end)) - self.elapsed

    def reason_to_stop(self, spent: float, remaining: float, any_share: bool) -> str | None:
        """Return why a trial that has run for `spent` seconds and needs `remaining` more should not go on, or None.

        With `any_share`, the trial only has to fit in the time left. Until one has completed, any trial may run.
        """
        if self.seconds is None or self._best is None:
            return None
        if remaining > (left := self.left_for_trials()):
            return f"needs about {remaining:.1f} s more, and the budget has {max(left, 0):.1f} s left"
        too_large = spent + remaining > self._policy.trial_time.max_trial_share * self.seconds
        if too_large and not any_share and remaining > spent:  # past half way, finishing wastes less than stopping
            return f"needs about {spent + remaining:.0f} s, too much of the budget for one trial"
        return None

    def allowance(self) -> Allowance:
        """Return what the final fits may cost, if they start now."""
        policy, workers = self._policy.final_fits, self._workers()
        if self.seconds is None:
            return Allowance(policy=policy)
        # A resumed run that was already past its budget gets the whole overrun again.
        left = max(self.seconds, self._spent) - self.elapsed + self._overrun_for_fits(self.seconds)
        deadline = self._clock() + max(policy.choosing_share * left, policy.min_choosing_seconds)
        growth = max(self.seconds * workers / policy.usual_worker_seconds, 1) ** policy.members_exponent
        members = min(int(USUAL_MEMBERS * growth), MOST_MEMBERS)
        return Allowance(max(left, 0) * workers / policy.cost_margin, deadline, members, policy)

    def _ensemble_seconds(self, budget: float) -> float:
        """Return the part of the budget that the trials leave for choosing the ensemble."""
        policy = self._policy.trial_time
        return min(policy.ensemble_share * budget, policy.ensemble_seconds)

    def _overrun_for_fits(self, budget: float) -> float:
        """Return the overrun less start-up and closing. It is negative if those two need more than all of it."""
        policy = self._policy.overrun
        # The allowance is set before the ensemble is chosen, so the time left then includes the time for choosing.
        longest = policy.share * budget + policy.seconds - self._ensemble_seconds(budget)
        overrun = min(longest, max(budget, policy.min_seconds))
        closing = min(policy.closing_share * overrun, policy.closing_seconds)
        return overrun - self._start_up - closing - policy.closing_seconds_per_forecast * self._forecasts

    def _reserved_for_fits(self, budget: float) -> float:
        """Return how much earlier the trials must end, so that a few members as costly as the best can be fitted."""
        policy, bests = self._policy.final_fits, list(filter(None, self._bests))
        members = policy.min_members * sum(best.holdout_seconds + best.refit_seconds for best in bests)
        longest_fit = sum(
            max(best.holdout_seconds, best.refit_seconds) for best in bests
        )  # more workers cannot shorten it
        needed = policy.cost_margin * max(members / policy.winner_share / self._workers(), longest_fit)
        return min(max(needed - self._overrun_for_fits(budget), 0), policy.max_reserved_share * budget)


def window_seconds(config: Config) -> float:
    """Return the estimated seconds to decompose one origin's window."""
    if isinstance(config, WeatherConfig) or config.decomposer is None:
        return 0.0
    return config.sampling(config.decomposer, config.window).cost()


def trial_seconds(config: Config, problem: Problem, cached: bool) -> float:
    """Return the estimated seconds to fit and forecast all folds. The estimate uses no measured time.

    `cached` tells whether an earlier trial has computed the same components.
    """
    splits, task, sites = problem.splits, problem.task, len(problem.sites)
    sites_per_fit, groups = (sites, 1) if config.pooled else (1, sites)
    folds, origins = len(splits.folds), len(problem.validation.site)
    rows = int(sum(fold[0] for fold in splits.folds)) // folds
    if isinstance(config, WeatherConfig):
        return folds * groups * config.learner.cost(sites_per_fit * min(rows, rows_per_site(sites)), 1)

    rows = sites_per_fit * min(rows, most_origins(task, sites_per_fit))
    parts = config.decomposer.components if config.decomposer and config.per_component else 1
    fits = [(config.strategy, config.learners[min(part, len(config.learners) - 1)]) for part in range(parts)]
    if config.needs_inner_split:
        fits *= 2
    if config.corrector:
        fits.append((config.corrector_strategy, config.corrector))
    by_lead, leads = bool(task.known_names) and config.features.covariates, len(task.leads)
    strategies = (make_strategy(name, learner, 1, leads, pooled_rows(sites_per_fit)) for name, learner in fits)
    first_fold = groups * sum(strategy.cost(rows, leads, by_lead) for strategy in strategies)
    resumes = config.resumes and (config.corrector is None or can_resume(config.corrector))
    fitting = (1 + (folds - 1) * (RESUMED_SHARE if resumes else 1)) * first_fold

    per_window = 0.0 if cached else window_seconds(config)
    decomposing = per_window * origins + sites * min(per_window * splits.first_training, TRAINING_SECONDS)
    covariates = len(task.past_names) + len(task.known_names)
    forecasting = origins * sum(learner.forecast_cost(covariates) for _, learner in fits)
    return fitting + (decomposing + forecasting)


def with_final_costs(trial: Trial, results: Sequence[FoldResult], problem: Problem) -> Trial:
    """Return the trial with `holdout_seconds` and `refit_seconds`, estimated from the measured times of its folds."""
    splits, config, last = problem.splits, build_config(trial.description), results[-1]
    more_sites, problem = len(problem.whole.sites) / len(problem.sites), problem.whole
    # The folds may have taken their components from the cache, but the holdout's windows are all new.
    decomposing = window_seconds(config) * problem.holdout_origins
    per_row = last.fit_seconds / (splits.folds[-1][0] + 1)
    if not isinstance(config, WeatherConfig) and config.resumes:
        # Only the first fold was a whole fit, but it may also have paid for imports and compiling.
        per_row = min(results[0].fit_seconds / splits.first_training, per_row / RESUMED_SHARE)
    # A pooled learner gets as many rows from all sites as from their sample, so only its features cost more.
    more_fitting = more_sites**0.5 if config.pooled else more_sites
    per_row *= more_fitting
    predicting = last.predict_seconds * problem.holdout_origins / len(last.forecast)
    holdout = per_row * splits.end + predicting + decomposing
    if problem.sample:  # a finalist runs its folds again, on all sites
        holdout += sum(more_fitting * fold.fit_seconds + more_sites * fold.predict_seconds for fold in results)
    return replace(trial, holdout_seconds=holdout, refit_seconds=per_row * problem.series.end + decomposing / 2)
