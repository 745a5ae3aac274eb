"""Progress on standard error: one live view in a terminal, plain lines when piped, or nothing."""

import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from search.problem import Problem
from search.records import Record
from search.text import printable
from wpf_models.data import format_duration

LINE_SECONDS = 10.0  # between plain lines that only count


@dataclass(frozen=True)
class Standing:
    elapsed: float
    budget: float | None
    trials: int | None
    counts: Mapping[str, int]
    running: int
    best: Record | None

    @property
    def share(self) -> float:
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


class Progress:
    """Shows nothing."""

    def say(self, message: str) -> None: ...

    def phase(self, name: str) -> None: ...

    def update(self, standing: Standing) -> None: ...

    def trial_ended(self, record: Record) -> None: ...


def introduce(problem: Problem, progress: Progress) -> None:
    task, data = problem.task, problem.describe()
    progress.say(
        f"{task.target!r}: {data['measured']:,} measured steps of {format_duration(task.step)}, "
        f"{data['start'][:10]} to {data['end'][:10]}; up to {task.leads[-1]} steps ahead; "
        f"holdout from {problem.series.time(problem.plan.end + task.latency):%Y-%m-%d %H:%M}."
    )
    for note in problem.notes:
        progress.say(f"Note: {note}")
    for warning in problem.warnings:
        progress.say(f"Warning: {warning}")


class _Lines(Progress):
    def __init__(self, verbose: bool) -> None:
        self._verbose, self._due = verbose, 0.0
        self._best: Record | None = None
        self._reasons: set[str] = set()

    def say(self, message: str) -> None:
        print(printable(message), file=sys.stderr, flush=True)

    def phase(self, name: str) -> None:
        self.say(f"{name}…")

    def update(self, standing: Standing) -> None:
        if standing.counts and (standing.best is not self._best or time.monotonic() > self._due):
            self._best, self._due = standing.best, time.monotonic() + LINE_SECONDS
            self.say(f"[{standing.clock}] {standing.tally}; {standing.leader}")

    def trial_ended(self, record: Record) -> None:
        if self._verbose or (record.status == "failed" and record.reason not in self._reasons):
            self._reasons.add(record.reason)
            outcome = f"{record.score:.5g}" if record.score is not None else record.reason
            self.say(f"Trial {record.trial} ({record.label}) {record.status}: {outcome}")


class _Live(_Lines):
    def __init__(self, live: Live, verbose: bool) -> None:
        super().__init__(verbose)
        self._live = live

    def say(self, message: str) -> None:
        self._live.console.print(Text(printable(message)))

    def phase(self, name: str) -> None:
        self._live.update(Spinner("dots", Text(f"{printable(name)}…")))

    def update(self, standing: Standing) -> None:
        top = Table.grid(padding=(0, 1))
        top.add_row(ProgressBar(total=1, completed=standing.share, width=36), Text(standing.clock))
        self._live.update(Group(top, Text(standing.tally), Text(printable(standing.leader), style="bold")))


@contextmanager
def show_progress(quiet: bool, verbose: bool = False) -> Iterator[Progress]:
    console = Console(stderr=True)
    if quiet:
        yield Progress()
    elif verbose or not console.is_interactive:
        yield _Lines(verbose)
    else:
        with Live(console=console, transient=True, refresh_per_second=4, redirect_stdout=False) as live:
            yield _Live(live, verbose)
