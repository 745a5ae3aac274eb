"""The searches of ablation.py. They run in this process, and no fold or final fit is computed twice."""

import hashlib
import json
import pickle
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import optuna
from threadpoolctl import threadpool_limits

from cluster import Job, Outcome
from search.engine.final_fits import Call, rescore
from search.engine.finalize import finalize
from search.ensemble.policy import EnsemblePolicy
from search.ensemble.selection import Selection, Selector
from search.evaluation.cross_validation import FoldResult, WorkerData, evaluate
from search.evaluation.scorer import Scorer
from search.problem.build import Problem
from search.problem.options import Settings
from search.problem.scope import space_for
from search.store.folder import RunFolder
from search.store.trials import Trial, ranked
from search.tuning.budget import Allowance, Budget
from search.tuning.scheduler import Scheduler
from search.tuning.study import Study
from spaces.build import Description
from spaces.space import load_space
from wpf_models.serving.fallback import Configs

MAX_TRIAL_SECONDS = 3.0  # by the estimate; a budget of 25 s sets the same limit


class _CostLimit(Budget):
    """Passes over suggestions with a high estimated cost, as a time budget would, but without reading a clock."""

    def reason_to_stop(self, spent: float, remaining: float, any_share: bool) -> str | None:
        return "is too costly" if not spent and not any_share and remaining > MAX_TRIAL_SECONDS else None


class _SelectorWithoutFallbacks(Selector):
    def fallbacks(self, winner: Selection) -> Configs:
        return {}


def _key(*values: Any) -> str:
    """A digest in which a trial counts by its forecaster alone, since the two samplers share the portfolio."""
    plain = [json.dumps(value.description, sort_keys=True) if isinstance(value, Trial) else value for value in values]
    return hashlib.sha256(b"".join(map(pickle.dumps, plain))).hexdigest()


class Searches(ExitStack):
    """One problem's searches with one seed, by sampler, and their results under any policy."""

    def __init__(self, settings: Settings, problem: Problem) -> None:
        super().__init__()
        self._settings, self._problem, self._began = settings, problem, time.process_time()
        self._shared, self._scorer = WorkerData.of(problem, settings.seed), Scorer(problem, settings.metric)
        self._space = load_space(settings.space)
        self._searches: dict[str, tuple[RunFolder, list[Trial]]] = {}
        self._selectors: dict[str, Selector] = {}
        self._folds: dict[str, list[tuple[FoldResult, float]]] = {}
        self._calls: dict[str, Any] = {}
        self._winners: dict[tuple[Any, ...], Selection] = {}
        self._results: dict[tuple[Any, ...], dict[str, Any]] = {}

    def __enter__(self) -> Self:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.enter_context(warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning))
        self.enter_context(threadpool_limits(1))
        self._root = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="wpf-ablation-")))
        return self

    def _evaluate(self, description: Description) -> Iterator[tuple[FoldResult, float]]:
        """Yield each fold's result, and the CPU seconds that it took when it was first computed."""
        key = json.dumps(description, sort_keys=True)
        if key in self._folds:
            yield from self._folds[key]
            return
        folds, started = [], time.process_time()
        for result in evaluate(self._shared, description):
            folds.append((result, time.process_time() - started))
            yield folds[-1]
            started = time.process_time()
        self._folds[key] = folds

    def _run_trial(self, scheduler: Scheduler, job: Job) -> Outcome:
        seconds = 0.0
        try:
            for index, (result, fold_seconds) in enumerate(self._evaluate(job.payload)):
                seconds += fold_seconds
                if not scheduler.on_step(job.key, index, result):
                    return Outcome("pruned", "", seconds)
        except Exception as error:
            return Outcome("failed", f"{type(error).__name__}: {error}", seconds)
        return Outcome("complete", "", seconds)

    def _search(self, sampler: str) -> tuple[RunFolder, list[Trial]]:
        if sampler not in self._searches:
            settings, problem = replace(self._settings, sampler=sampler), self._problem
            folder, trials = RunFolder(self._root / sampler), list[Trial]()
            folder.path.mkdir()
            space = space_for(self._space, problem, settings.metric)
            study = Study(folder / "journal.log", space, settings, problem.first_training, [])
            budget = _CostLimit(None, 0.0, time.monotonic())
            scheduler = Scheduler(settings, study, self._scorer, folder, trials, budget, lambda _: None, lambda: False)
            while (job := scheduler.next_job()) is not None:
                scheduler.on_end(job.key, self._run_trial(scheduler, job))
            self._searches[sampler] = folder, trials
        return self._searches[sampler]

    def _run(self, function: Any, calls: Iterable[Call]) -> list[Any]:
        """Stands in for the cluster's `map`, and remembers each call's result."""
        results = []
        for call in calls:
            if (key := _key(call[0], *call[1])) not in self._calls:
                self._calls[key] = function(self._shared, call)
            results.append(self._calls[key])
        return results

    def result(self, sampler: str, policy: EnsemblePolicy) -> dict[str, Any]:
        """Return the holdout's scores of the model that this sampler and policy ship, and what the policy chose."""
        folder, trials = self._search(sampler)
        if sampler not in self._selectors:  # it keeps the baselines' forecasts
            self._selectors[sampler] = _SelectorWithoutFallbacks(folder, self._scorer, self._settings, self._shared)
        selector = self._selectors[sampler]
        selector.policy = policy
        choice = sampler, policy.weighting, policy.fresh_folds
        if choice not in self._winners:
            chosen = selector.choose(trials, (), self._space.baselines, Allowance(), partial(rescore, self._run))
            self._winners[choice] = chosen.selection
        winner = self._winners[choice]
        model = _key(*winner.members, winner.weights, winner.method, bool(winner.fresh))
        if (key := (model, policy.calibration)) not in self._results:
            self._results[key] = self._score(winner, selector)
        return self._results[key] | {
            "weighting": winner.method,
            "members": [trial.number for trial in winner.members],
            "fresh_folds": winner.fresh.folds if winner.fresh else 0,
        }

    def _score(self, winner: Selection, selector: Selector) -> dict[str, Any]:
        final = finalize({"winner": winner}, {}, selector, self._settings, self._run)
        return {
            "rmse": float(final.holdout["metrics"]["winner"]["rmse"]),
            "pinball": float(final.holdout["intervals"]["pinball"]),
            "coverage": 100 * float(final.holdout["intervals"]["picp"]),
            "intervals": final.calibration.intervals.method,
        }

    def describe(self) -> dict[str, Any]:
        """Return what each search did, and the CPU time of all the work so far."""
        searches = {
            sampler: dict(Counter(trial.status for trial in trials))
            | {"trial_seconds": sum(trial.seconds for trial in trials), "best": ranked(trials)[0].score}
            for sampler, (_, trials) in self._searches.items()
        }
        return {"searches": searches, "cpu_seconds": time.process_time() - self._began}
