"""The driver's side: check for leaks, then run whatever is not yet stored. Ray starts only if there is any."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import cluster
from search.console.progress import LINE_SECONDS, Progress
from search.engine.api import run as run_search
from search.study.contenders import Contender, Search
from search.study.folder import DECILE_COLUMNS, Result, StudyFolder
from search.study.forecasting import Unit, run_units
from search.study.plan import Plan
from wpf_models.errors import DataError, RunError, SettingError
from wpf_models.metrics import PINBALL


@dataclass
class Done:
    """`results` and `failures` are by a unit's key. `leaks` and `uncheckable` give reasons by a contender's name."""

    results: dict[str, Result] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    leaks: dict[str, str] = field(default_factory=dict)
    uncheckable: dict[str, str] = field(default_factory=dict)

    def leaking(self, contender: Contender) -> bool:
        return contender.leaks or contender.name in self.leaks


class _UnitQueue:
    def __init__(self, jobs: list[list[Unit]], runner: "Runner", what: str) -> None:
        self._waiting, self._runner, self._what = deque(jobs), runner, what
        self._running: dict[int, list[Unit]] = {}
        self._total, self._count, self._keys, self._due = sum(map(len, jobs)), 0, 0, time.monotonic() + LINE_SECONDS

    def next_job(self) -> cluster.Job | cluster.Wait | None:
        if not self._waiting:
            return cluster.WAIT if self._running else None
        self._keys += 1
        self._running[self._keys] = self._waiting.popleft()
        return cluster.Job(self._keys, self._running[self._keys])

    def on_step(self, key: int, index: int, step: tuple[str, Result | str]) -> bool:
        self._count += self._runner.record(*step)
        if time.monotonic() > self._due:
            self._due = time.monotonic() + LINE_SECONDS
            self._runner.progress.phase(f"{self._what}: {self._count} of {self._total} done")
        return True

    def on_end(self, key: int, outcome: cluster.Outcome) -> None:
        left = [unit for unit in self._running.pop(key) if not self._runner.has(unit.key)]
        if outcome.status == "failed" and left:
            # They run in order, so the first that is left brought its worker down.
            self._count += self._runner.record(left[0].key, outcome.reason)
            self._waiting.extend([left[1:]] if left[1:] else [])

    def should_stop(self) -> bool:
        return self._runner.interrupts.requested


class Runner:
    def __init__(
        self,
        plan: Plan,
        folder: StudyFolder,
        progress: Progress,
        connect: Callable[[], AbstractContextManager[cluster.Session]],
    ) -> None:
        self.plan, self.folder, self.progress, self.done = plan, folder, progress, Done()
        self.interrupts, self._connect, self._stack = cluster.Interrupts(), connect, ExitStack()
        self._session: cluster.Session | None = None

    def run(self) -> Done:
        plan, done = self.plan, self.done
        with self.interrupts, self._stack:
            checks = {each.name: plan.checks(each) for each in plan.design.contenders}
            self._run_units([unit for units in checks.values() for unit in units], "Checking for leaks")
            for name, units in checks.items():
                if found := [
                    leak for unit in units if unit.key in done.results and (leak := done.results[unit.key].leak)
                ]:
                    done.leaks[name] = found[0]
                    self.progress.say(f"Warning: {name!r} leaks: {found[0]}.")
                elif failed := [done.failures[unit.key] for unit in units if unit.key in done.failures]:
                    done.uncheckable[name] = f"In the check for leaks: {failed[0]}"
            grid = [
                (contender, case, seed)
                for case in range(len(plan.cases))
                for contender in plan.design.contenders
                for seed in plan.design.seeds
                if contender.name not in done.uncheckable
            ]
            self._run_units([unit for at in grid for unit in plan.units(*at, done.leaking(at[0]))], "Forecasting")
            for contender, case, seed in grid:
                if isinstance(contender.method, Search) and not self.has(key := plan.search_key(contender, case, seed)):
                    self.record(key, self._search(contender, case, seed, key))
        return done

    def has(self, key: str) -> bool:
        if key not in self.done.results and (stored := self.folder.stored(key)) is not None:
            self.done.results[key] = stored
        return key in self.done.results or key in self.done.failures

    def record(self, key: str, outcome: Result | str) -> bool:
        """Store an outcome, and return whether it is new. A job whose worker died repeats its outcomes."""
        if self.has(key):
            return False
        if isinstance(outcome, str):
            self.done.failures[key] = outcome
        else:
            self.folder.store(key, outcome)
            self.done.results[key] = outcome
        return True

    def _connected(self) -> cluster.Session:
        if self.interrupts.requested:
            raise KeyboardInterrupt
        if self._session is None:
            self._session = self._stack.enter_context(self._connect())
        return self._session

    def _run_units(self, units: list[Unit], what: str) -> None:
        units = list({unit.key: unit for unit in units}.values())
        if not (left := [unit for unit in units if not self.has(unit.key)]):
            return
        session = self._connected()
        self.progress.phase(f"{what}: {len(left)} to do, {len(units) - len(left)} already stored")
        session.run_trials(run_units, session.share(self.plan.cases), _UnitQueue(self.plan.jobs(left), self, what))
        if self.interrupts.requested:
            self.progress.say("Stopped. What was finished is stored: run the same command to go on.")
            raise KeyboardInterrupt

    def _search(self, contender: Contender, number: int, seed: int, key: str) -> Result | str:
        """Run a search on the study's Ray, with all the workers, as a budget assumes."""
        search = contender.method
        assert isinstance(search, Search)
        case, out, workers = self.plan.cases[number], self.folder / f"searches/{key}", self._connected().workers
        self.progress.phase(f"Searching for {contender.name!r} on {case}, seed {seed}")
        options: dict[str, Any] = case.search_options | search.options
        options |= {"seed": seed, "no_refit": True, "workers": workers}
        try:
            run = run_search(case.frame, out=out, resume=out.exists(), **options)
        except (DataError, SettingError, RunError) as error:
            return str(error)
        if run.summary["status"] != "complete":
            raise KeyboardInterrupt
        series = case.series
        times = pd.DatetimeIndex(series.times(case.holdout + series.task.latency))

        def column(name: str) -> np.ndarray:
            table = run.holdout.pivot(index="origin", columns="lead", values=name)
            return table.reindex(index=times, columns=series.task.leads).to_numpy(float)

        forecast = column("forecast")
        if (np.isnan(forecast) & np.isfinite(series.outcomes(case.holdout))).any():
            return f"The search in {out} did not forecast from all of the study's origins."
        quantiles = np.stack(list(map(column, DECILE_COLUMNS)), -1) if PINBALL in self.plan.design.metrics else None
        inputs = [name for member in run.model.ensembles()[0].members for name in member.feature_names_]
        return Result(forecast, sum(run.leaderboard["seconds"]), None, "", run.summary["versions"], inputs, quantiles)
