"""The driver's side of the trials: what to run next, what to prune, when to stop, and what to record."""

import dataclasses
import math
import random
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from cluster import Job, Outcome
from search.evaluation.cross_validation import FoldResult
from search.evaluation.scorer import Scorer
from search.problem.options import Settings
from search.samplers.members import MemberSampler
from search.store.folder import RunFolder
from search.store.trials import INTERRUPTED, OUT_OF_TIME, Trial, candidates, ranked
from search.tuning.budget import Budget, trial_seconds, with_final_costs
from search.tuning.policy import DEFAULT_TUNING, TuningPolicy
from search.tuning.pruner import Pruner
from search.tuning.running import RunningEnsemble
from search.tuning.study import Study
from search.tuning.twins import twin_of, twin_parameters
from spaces.build import build_config, uses_gpu
from wpf_models.forecaster.config import Config


@dataclass(frozen=True)
class Status:
    """A snapshot of the trials' progress, for display."""

    elapsed: float
    budget: float | None
    trials: int | None  # the limit on their number
    counts: Mapping[str, int]  # of the trials that have ended, by status
    running: int
    best: Trial | None

    @property
    def share(self) -> float:
        """The share of the search that is done, by time or by trials, whichever is further."""
        by_time = self.elapsed / self.budget if self.budget else 0
        return min(1.0, max(by_time, sum(self.counts.values()) / self.trials if self.trials else 0))

    @property
    def clock(self) -> str:
        return f"{self.elapsed:.0f} s" + (f" of {self.budget:g} s" if self.budget else "")

    @property
    def tally(self) -> str:
        done = f"{sum(self.counts.values())}{f' of {self.trials}' if self.trials else ''} trials done"
        pruned, failed = self.counts.get("pruned", 0), self.counts.get("failed", 0)
        return f"{done} ({pruned} pruned, {failed} failed), {self.running} running"

    @property
    def leader(self) -> str:
        return f"best {self.best.score:.5g}: {self.best.label}" if self.best else "no trial complete yet"


@dataclass
class _RunningTrial:
    trial: Trial
    enqueued: bool  # from the portfolio, another site or a twin, and not from the sampler
    any_share: bool  # whether it may take more than one trial's share of the budget
    estimate: float  # seconds for all folds
    results: list[FoldResult] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)  # over the folds up to each
    ending: tuple[str, str] | None = None  # the status and reason, if the scheduler ends it early


@dataclass
class Scheduler:
    """The `cluster.JobScheduler` of a search. `trials` holds those of a resumed run, and each new one is appended."""

    settings: Settings
    study: Study
    scorer: Scorer
    folder: RunFolder
    trials: list[Trial]
    budget: Budget
    on_trial: Callable[[Trial], None]
    interrupted: Callable[[], bool]
    on_start: Callable[[Config], None] = lambda config: None
    policy: TuningPolicy = DEFAULT_TUNING

    def __post_init__(self) -> None:
        self._folds = len(self.scorer.problem.splits.folds)
        self._running: dict[int, _RunningTrial] = {}
        self._pruner = Pruner(self._folds, self.policy.pruning)
        self._ensemble = RunningEnsemble(self.scorer, self.policy.running_ensemble)
        self._estimates: dict[int, float] = {}  # seconds, of the trials that entered the ensemble's pool
        self._counts: Counter[str] = Counter()
        self._best: Trial | None = None
        self._best_decomposed: list[Trial] = []  # these get a twin
        self._cached: set[str] = set()  # the keys of the decompositions whose components are in the cache
        self.exhausted = False  # whether every forecaster of the space has been tried
        for trial in candidates(ranked(self.trials)):
            self._offer_to_ensemble(trial, self.folder.forecast(trial.number))
        for trial in self.trials:
            self._update_standings(trial)
        for trial in self._best_decomposed:
            self._enqueue_twin(trial)

    def status(self) -> Status:
        budget, trials = self.budget, self.settings.trials
        return Status(budget.elapsed, budget.seconds, trials, self._counts, len(self._running), self._best)

    def next_job(self) -> Job | None:
        """Return the next suggestion that is worth its cost, or None if no more trials should start."""
        passed_over, max_passed_over = 0, self.policy.screening.max_passed_over
        while len(self.trials) + len(self._running) < (self.settings.trials or math.inf) and not self.should_stop():
            if (asked := self.study.ask()) is None:
                self.exhausted = True
                break
            number, draw, enqueued = asked
            trial = Trial(number=number, status="stopped", description=draw.description, parameters=draw.parameters)
            estimate = trial_seconds(draw.config, self.scorer.problem, _decomposition_key(trial) in self._cached)
            # If the space holds nothing cheap, a costly trial is better than none.
            any_share = enqueued or passed_over > max_passed_over / 2
            reason = self.budget.reason_to_stop(0.0, estimate, any_share)
            if reason is None and not any_share:
                reason = self._reason_to_pass_over(number, estimate)
            if reason is None:
                self._running[number] = _RunningTrial(trial, enqueued, any_share, estimate)
                self.on_start(draw.config)
                return Job(number, draw.description, uses_gpu(draw.config), draw.parameters)
            if enqueued:
                self._finish(dataclasses.replace(trial, reason=reason))
            else:
                self.study.pass_over(number, draw, reason)
                if (passed_over := passed_over + 1) == max_passed_over:
                    break
        return None

    def on_step(self, key: int, index: int, step: FoldResult) -> bool:
        """Take the result of fold `index`, and return whether the trial should go on."""
        running = self._running[key]
        running.results[index:] = [step]  # a trial whose worker died starts again at fold 0
        forecast = np.concatenate([result.forecast for result in running.results])
        running.scores[index:] = [self.scorer.so_far(forecast)]
        if index == self._folds - 1:
            return True
        if not running.enqueued and len(self.settings.objectives) == 1:
            if self.study.parts.pruner is None:
                reason = self._pruner.reason_to_prune(index, running.scores[-1], self._ensemble.gain(forecast))
            else:
                reason = self.study.reason_to_prune(key, index, running.scores[-1])
            if reason:
                running.ending = "pruned", reason
                return False
        seconds = [result.fit_seconds + result.predict_seconds for result in running.results]
        remaining = self._remaining_seconds(seconds, running.estimate)
        if reason := self.budget.reason_to_stop(sum(seconds), remaining, running.any_share):
            running.ending = "stopped", reason
        return running.ending is None

    def on_end(self, key: int, outcome: Outcome) -> None:
        """Record a trial. One that ran all its folds is complete, even if the search stopped before it reported so."""
        running = self._running.pop(key)
        status, reason = running.ending or (outcome.status, outcome.reason)
        if running.ending is None and status == "stopped":
            reason = INTERRUPTED if self.interrupted() else OUT_OF_TIME
        windows = sum((Counter(result.windows) for result in running.results), Counter[str]())
        trial = dataclasses.replace(
            running.trial,
            status=status,
            reason=reason,
            traceback=outcome.traceback,
            seconds=outcome.seconds,
            running_scores=running.scores,
            windows=dict(windows),
        )
        forecast = None
        if len(running.results) == self._folds and status != "failed":
            trial, forecast = self.scorer.completed(dataclasses.replace(trial, reason=""), running.results)
            trial = with_final_costs(trial, running.results, self.scorer.problem)
            trial = dataclasses.replace(trial, gain=self._offer_to_ensemble(trial, forecast))
            self._cached.add(_decomposition_key(trial))
        self._finish(trial, forecast)

    def should_stop(self) -> bool:
        return self.interrupted() or self.budget.left_for_trials() <= 0

    def _reason_to_pass_over(self, number: int, estimate: float) -> str | None:
        """Return None with probability 1/k² for a suggestion that costs k times the limit, and otherwise a reason.

        Costly suggestions gain no more than cheap ones on average. Only the default sampler's are screened.
        """
        if not isinstance(self.study.sampler, MemberSampler) or not (weights := self._ensemble.weights):
            return None
        mean_cost = sum(weight * self._estimates[member] for member, weight in weights.items())
        limit = max(self.policy.screening.cost_ratio * mean_cost, self.budget.cheap_trial_seconds)
        if estimate * random.Random(f"{self.settings.seed} {number}").random() ** 0.5 <= limit:
            return None
        return f"needs about {estimate:.1f} s, much more than the forecasters that have helped"

    def _remaining_seconds(self, fold_seconds: list[float], estimate: float) -> float:
        """Return the expected time of a trial's remaining folds, from the times of those that have run."""
        policy, folds_left = self.policy.trial_time, self._folds - len(fold_seconds)
        if len(fold_seconds) > 1:
            return folds_left * fold_seconds[-1]
        return min(policy.later_fold_share * folds_left * fold_seconds[0], policy.max_estimate_ratio * estimate)

    def _offer_to_ensemble(self, trial: Trial, forecast: np.ndarray) -> float:
        """Return a complete trial's gain, and pass the running ensemble's new weights to the default sampler."""
        if gain := self._ensemble.offer(trial.number, forecast):
            config = build_config(trial.description)
            self._estimates[trial.number] = trial_seconds(config, self.scorer.problem, cached=True)
            if isinstance(self.study.sampler, MemberSampler) and len(self.settings.objectives) == 1:
                self.study.sampler.weights = self._ensemble.weights
        return gain

    def _finish(self, trial: Trial, forecast: np.ndarray | None = None) -> None:
        trial = dataclasses.replace(trial, elapsed=self.budget.elapsed)
        self.folder.add(trial, forecast)
        self.study.tell(trial)
        self.trials.append(trial)
        self._update_standings(trial)
        if trial in self._best_decomposed:
            self._enqueue_twin(trial)
        self.on_trial(trial)
        self.study.call_back(trial)

    def _update_standings(self, trial: Trial) -> None:
        self._pruner.record(trial)
        self._counts[trial.status] += 1
        if trial.status == "complete":
            self._best = ranked([trial, self._best or trial])[0]
            self.budget.record_best(self._best)
            if trial.decomposed:
                self._best_decomposed = ranked([*self._best_decomposed, trial])[: self.policy.twins]

    def _enqueue_twin(self, trial: Trial) -> None:
        self.study.enqueue(twin_parameters(trial), twin_of(trial.description))


def _decomposition_key(trial: Trial) -> str:
    """Return a key that is equal for trials that can share their components."""
    description = trial.description
    if description.get("sampling") == "iterative":  # its windows hold its own forecasts
        return f"trial {trial.number}"
    growing = description.get("sampling") in ("stepwise", "expanding")
    return repr([description["method"], description.get("window"), growing and description["sampling"]])
