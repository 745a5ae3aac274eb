"""The driver's side of the trials: what to run next, what to prune, when to stop, and what to write down."""

import dataclasses
import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cluster import Job, Outcome
from search.costs import trial_seconds
from search.folder import RunFolder
from search.progress import Progress, Standing
from search.records import Record, leaderboard, ranked
from search.scores import Pruner, Scorer
from search.settings import Settings
from search.study import Study
from search.work import FoldResult
from spaces.build import build_recipe
from wpf_models.files import write_csv

ENSEMBLE_SECONDS = 2.0  # of the budget, kept for choosing the ensemble
GRACE_SECONDS = 15.0  # beyond the budget, while no trial has completed
LARGEST_SHARE = 0.12  # of the budget, for one trial that the sampler chose
MOST_PASSED_OVER = 30  # suggestions in a row


@dataclass
class _Running:
    record: Record
    trusted: bool  # from the portfolio
    results: list[FoldResult] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)
    ending: tuple[str, str] | None = None  # status and reason, once we have decided to end it


class Director:
    def __init__(
        self,
        settings: Settings,
        study: Study,
        scorer: Scorer,
        folder: RunFolder,
        records: list[Record],
        spent: float,
        progress: Progress,
        interrupted: Callable[[], bool],
    ) -> None:
        self.records = records
        self._settings, self._study, self._scorer, self._folder = settings, study, scorer, folder
        self._progress, self._interrupted = progress, interrupted
        self._plan, self._budget = scorer.problem.plan, settings.budget_seconds
        self._started = time.monotonic() - spent
        self._running: dict[int, _Running] = {}
        self._pruner = Pruner(len(self._plan.folds))
        self._counts: Counter[str] = Counter()
        self._best: Record | None = None
        self._decomposed: set[str] = set()  # settings whose components are in the cache
        self._leaderboard_due, self._leaderboard_rows = 0.0, -1
        self.exhausted = False
        for record in records:
            self._learn(record)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def _left(self) -> float:
        if self._budget is None:
            return math.inf
        grace = GRACE_SECONDS if self._best is None else -min(ENSEMBLE_SECONDS, 0.1 * self._budget)
        return self._budget + grace - self.elapsed

    def next_job(self) -> Job | None:
        passed_over = 0
        while len(self.records) + len(self._running) < (self._settings.trials or math.inf) and not self.should_stop():
            if (asked := self._study.ask()) is None:
                self.exhausted = True
                break
            number, draw, trusted = asked
            record = Record(trial=number, status="stopped", description=draw.description, parameters=draw.parameters)
            cached = _decomposition(record) in self._decomposed
            cost = trial_seconds(build_recipe(draw.description), self._scorer.problem, cached)
            # Where a space holds nothing cheap, a costly trial is better than none.
            if (reason := self._too_costly(0.0, cost, trusted or passed_over > MOST_PASSED_OVER / 2)) is None:
                self._running[number] = _Running(record, trusted)
                return Job(number, draw.description)
            if trusted:
                self._finish(dataclasses.replace(record, reason=reason))
            else:
                self._study.pass_over(number, draw, reason)
                if (passed_over := passed_over + 1) == MOST_PASSED_OVER:
                    break
        return None

    def _too_costly(self, spent: float, to_come: float, any_share: bool) -> str | None:
        if self._budget is None or self._best is None:
            return None
        if to_come > self._left:
            return f"needs about {to_come:.1f} s more, and the budget has {max(self._left, 0):.1f} s left"
        if not any_share and to_come > spent and spent + to_come > LARGEST_SHARE * self._budget:
            return f"needs about {spent + to_come:.0f} s, too much of the budget for one trial"
        return None

    def on_step(self, key: int, index: int, step: FoldResult) -> bool:
        trial = self._running[key]
        trial.results[index:] = [step]
        trial.scores[index:] = [self._scorer.so_far(np.concatenate([result.forecast for result in trial.results]))]
        if not (to_come := len(self._plan.folds) - 1 - index):
            return True
        prunable = not trial.trusted and len(self._settings.objectives) == 1
        if prunable and (reason := self._pruner.objection(index, trial.scores[-1])):
            trial.ending = "pruned", reason
            return False
        seconds = [result.fit_seconds + result.predict_seconds for result in trial.results]
        # The first fold also pays for imports, compiling and the training rows' components.
        if reason := self._too_costly(sum(seconds), to_come * seconds[-1] * (1 if index else 0.3), trial.trusted):
            trial.ending = "stopped", reason
        return trial.ending is None

    def on_end(self, key: int, outcome: Outcome) -> None:
        trial = self._running.pop(key)
        status, reason = trial.ending or (outcome.status, outcome.reason)
        if trial.ending is None and status == "stopped":
            reason = "the search was interrupted" if self._interrupted() else "the budget ran out"
        windows = sum((Counter(result.windows) for result in trial.results), Counter[str]())
        record = dataclasses.replace(
            trial.record,
            status=status,
            reason=reason,
            seconds=outcome.seconds,
            running_scores=trial.scores,
            windows=dict(windows),
        )
        forecast = None
        if len(trial.results) == len(self._plan.folds) and status != "failed":
            record, forecast = self._scorer.completed(dataclasses.replace(record, reason=""), trial.results)
            self._decomposed.add(_decomposition(record))
        self._finish(record, forecast)

    def should_stop(self) -> bool:
        if time.monotonic() >= self._leaderboard_due:
            self.write_leaderboard()
        standing = Standing(
            self.elapsed, self._budget, self._settings.trials, self._counts, len(self._running), self._best
        )
        self._progress.update(standing)
        return self._interrupted() or self._left <= 0

    def write_leaderboard(self) -> None:
        """Rewriting takes longer as the trials add up, so it is held to a twentieth of the driver's time."""
        if self._leaderboard_rows != len(self.records):
            started = time.monotonic()
            write_csv(self._folder / "leaderboard.csv", leaderboard(self.records, self._settings.objectives))
            self._leaderboard_rows = len(self.records)
            self._leaderboard_due = started + 20 * (time.monotonic() - started)

    def _finish(self, record: Record, forecast: np.ndarray | None = None) -> None:
        record = dataclasses.replace(record, elapsed=self.elapsed)
        self._folder.add(record, forecast)
        self._study.tell(record)
        self.records.append(record)
        self._learn(record)
        self._progress.trial_ended(record)

    def _learn(self, record: Record) -> None:
        self._pruner.learn(record)
        self._counts[record.status] += 1
        if record.status == "complete":
            self._best = ranked([record, self._best or record])[0]


def _decomposition(record: Record) -> str:
    description = record.description
    if description.get("sampling") == "iterative":  # its windows hold its own forecasts
        return f"trial {record.trial}"
    return repr([description["method"], description.get("window"), description.get("sampling") == "stepwise"])
