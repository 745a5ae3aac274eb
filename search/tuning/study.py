"""Asking Optuna for forecasters that have not been tried, and telling it how they did."""

import json
import os
import random
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import optuna
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from search.problem.options import Settings
from search.samplers import make_sampler
from search.store.folder import drop_torn_line
from search.store.trials import Trial
from spaces.draw import Draw, Infeasible, draw_like, draw_random
from spaces.nodes import Choice, Chooser, Range
from spaces.space import Space

STUDY_NAME = "wpf"
SAMPLER_ATTEMPTS = 5  # after this many repeats in a row, a new forecaster is looked for at random
RANDOM_ATTEMPTS = 2_000  # after this many, the space counts as exhausted


class _Journal(JournalFileBackend):
    """Optuna's format, without a lock file, which would outlive a killed driver, or a sync for every parameter."""

    def __init__(self, path: Path) -> None:
        drop_torn_line(path)
        super().__init__(str(path))
        self._path = path

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        with self._path.open("ab") as journal:
            journal.write("".join(json.dumps(log, separators=(",", ":")) + "\n" for log in logs).encode())

    def sync(self) -> None:
        with self._path.open("ab") as journal:
            os.fsync(journal.fileno())


def _suggester(trial: optuna.Trial) -> Chooser:
    def suggest(name: str, options: Choice | Range, path: str, usual: Any) -> Any:
        if isinstance(options, Choice):
            return trial.suggest_categorical(name, options.labels)
        if options.whole:
            return trial.suggest_int(name, int(options.low), int(options.high), log=options.log)
        return trial.suggest_float(name, options.low, options.high, log=options.log)

    return suggest


class Study:
    def __init__(
        self,
        journal: Path,
        space: Space,
        settings: Settings,
        rows: int,
        trials: Sequence[Trial],
        warm: Iterable[dict[str, Any]] = (),
    ) -> None:
        """`trials` are those of a run that is resumed; `warm` holds parameters to try before the portfolio."""
        self._space, self._rows, self._objectives = space, rows, settings.objectives
        self._journal = _Journal(journal)
        self._study = optuna.create_study(
            storage=JournalStorage(self._journal),
            sampler=make_sampler(settings.sampler, settings.seed, len(self._objectives)),
            study_name=STUDY_NAME,
            directions=["minimize"] * len(self._objectives),
            load_if_exists=True,
        )
        earlier = self._study.get_trials(deepcopy=False)
        self._rng = random.Random(f"{settings.seed} {len(earlier)}")
        self._running: dict[int, optuna.Trial] = {}
        self._seen = {json.dumps(trial.description, sort_keys=True) for trial in trials if trial.status != "stopped"}
        finished, unfinished = {trial.number: trial for trial in trials}, []
        for frozen in earlier:
            if frozen.state == TrialState.RUNNING and frozen.number in finished:
                self.tell(finished[frozen.number])
            elif frozen.state == TrialState.RUNNING:
                self._study.tell(frozen.number, state=TrialState.FAIL)
                unfinished += [frozen.user_attrs["parameters"]] if "parameters" in frozen.user_attrs else []
        self._queue = deque([*unfinished, *warm, *space.portfolio])

    def ask(self) -> tuple[int, Draw, bool] | None:
        """A trial's number, its forecaster, and whether it is from the portfolio; None if all have been tried."""
        while self._queue:
            if (draw := self._new(draw_like(self._queue.popleft()))) and (asked := self._ask(draw.sampled)):
                return *asked, True
        for _ in range(SAMPLER_ATTEMPTS):
            if asked := self._ask(None):
                return *asked, False
        for _ in range(RANDOM_ATTEMPTS):
            if (draw := self._new(draw_random(self._rng))) and (asked := self._ask(draw.sampled)):
                return *asked, False
        return None

    def _new(self, choose: Chooser) -> Draw | None:
        try:
            draw = self._space.draw(choose, self._rows)
        except Infeasible:
            return None
        return None if draw.key in self._seen else draw

    def _ask(self, fixed: dict[str, Any] | None) -> tuple[int, Draw] | None:
        if fixed is not None:
            self._study.enqueue_trial(fixed)
        trial = self._study.ask()
        if (draw := self._new(_suggester(trial))) is None:
            trial.set_user_attr("skipped", "tried before, or not a valid forecaster")
            self._study.tell(trial, state=TrialState.FAIL)
            return None
        trial.set_user_attr("parameters", draw.parameters)
        self._journal.sync()  # before this trial is recorded, so that its number is never given out again
        self._seen.add(draw.key)
        self._running[trial.number] = trial
        return trial.number, draw

    def pass_over(self, number: int, draw: Draw, reason: str) -> None:
        """As a pruned trial without a score, it steers the sampler away from what the budget cannot afford."""
        self._running.pop(number).set_user_attr("skipped", reason)
        self._study.tell(number, state=TrialState.PRUNED)
        self._seen.discard(draw.key)

    def tell(self, trial: Trial) -> None:
        asked = self._running.pop(trial.number, None)
        if asked is not None and len(self._objectives) == 1:
            for fold, score in enumerate(trial.running_scores):
                asked.report(score, fold)
        if trial.status == "complete":
            self._study.tell(trial.number, [trial.objective(name) for name in self._objectives])
        else:
            self._study.tell(trial.number, state=TrialState.FAIL if trial.status == "failed" else TrialState.PRUNED)
