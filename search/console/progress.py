"""Progress of a search: one live view in a terminal or a notebook, plain lines when piped, or nothing."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from search.console.text import printable
from search.problem.build import Problem
from search.store.trials import Trial
from search.tuning.scheduler import Status
from wpf_models.data import format_duration

LINE_SECONDS = 10.0  # between plain lines that only count
NOTEBOOK_SECONDS = 0.5


class Progress:
    """Shows nothing."""

    def say(self, message: str) -> None: ...

    def phase(self, name: str) -> None: ...

    def update(self, status: Status) -> None: ...

    def trial_ended(self, trial: Trial) -> None: ...


def introduce(problem: Problem, progress: Progress) -> None:
    task, data = problem.task, problem.describe()
    sites = f" at {len(problem.sites)} sites" if problem.joint else ""
    progress.say(
        f"{task.target!r}{sites}: {data['measured']:,} measured steps of {format_duration(task.step)}, "
        f"{data['start'][:10]} to {data['end'][:10]}; up to {task.leads[-1]} steps ahead; "
        f"holdout from {problem.series.time(problem.splits.end + task.latency):%Y-%m-%d %H:%M}."
    )
    for note in data["notes"]:
        progress.say(f"Note: {note}")
    for warning in data["warnings"]:
        progress.say(f"Warning: {warning}")


class _Lines(Progress):
    def __init__(self, verbose: bool) -> None:
        self._verbose, self._due = verbose, 0.0
        self._best: Trial | None = None
        self._reasons: set[str] = set()

    def say(self, message: str) -> None:
        print(printable(message), file=sys.stderr, flush=True)

    def phase(self, name: str) -> None:
        self.say(f"{name}…")

    def update(self, status: Status) -> None:
        if status.counts and (status.best is not self._best or time.monotonic() > self._due):
            self._best, self._due = status.best, time.monotonic() + LINE_SECONDS
            self.say(f"[{status.clock}] {status.tally}; {status.leader}")

    def trial_ended(self, trial: Trial) -> None:
        if self._verbose or (trial.status == "failed" and trial.reason not in self._reasons):
            self._reasons.add(trial.reason)
            outcome = f"{trial.score:.5g}" if trial.score is not None else trial.reason
            self.say(f"Trial {trial.number} ({trial.label}) {trial.status}: {outcome}")


class _Live(_Lines):
    def __init__(self, live: Live, verbose: bool) -> None:
        super().__init__(verbose)
        self._live = live

    def say(self, message: str) -> None:
        self._live.console.print(Text(printable(message)))

    def phase(self, name: str) -> None:
        self._live.update(Spinner("dots", Text(f"{printable(name)}…")))

    def update(self, status: Status) -> None:
        top = Table.grid(padding=(0, 1))
        top.add_row(ProgressBar(total=1, completed=status.share, width=36), Text(status.clock))
        self._live.update(Group(top, Text(status.tally), Text(printable(status.leader), style="bold")))


class _Notebook(_Lines):
    """Rewrites one output of the cell."""

    def __init__(self, verbose: bool) -> None:
        from IPython.display import display

        super().__init__(verbose)
        self._output = display({"text/plain": ""}, raw=True, display_id=True)

    def phase(self, name: str) -> None:
        self.show(f"{name}…")

    def update(self, status: Status) -> None:
        if time.monotonic() > self._due:
            self._due = time.monotonic() + NOTEBOOK_SECONDS
            bar = f'<progress value="{status.share:.3f}"></progress> '
            self.show(f"{status.clock}: {status.tally}; {status.leader}", bar)

    def show(self, text: str, bar: str = "") -> None:
        self._output.update({"text/plain": printable(text), "text/html": bar + escape(printable(text))}, raw=True)


@contextmanager
def show_progress(quiet: bool | None, verbose: bool = False) -> Iterator[Progress]:
    """With `quiet` at None, only a notebook shows progress."""
    console = Console(stderr=True)
    if quiet or (quiet is None and not console.is_jupyter):
        yield Progress()
    elif console.is_jupyter:
        notebook = _Notebook(verbose)
        try:
            yield notebook
        finally:
            notebook.show("")
    elif verbose or not console.is_interactive:
        yield _Lines(verbose)
    else:
        with Live(console=console, transient=True, refresh_per_second=4, redirect_stdout=False) as live:
            yield _Live(live, verbose)
