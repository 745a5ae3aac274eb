"""How busy Ray's workers are kept, and what a trial costs the driver.

    python benchmarks/workers.py [--small] [--sleepers N]

The trials here only burn CPU, or sleep, and return arrays, so the figures leave out the sampler and the run folder.
"""

import argparse
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import psutil

from cluster import Job, Outcome, Session, connect

STEPS = 4
STEP_VALUES = 10_000  # a fold's forecasts


def work(shared: None, seconds: float) -> Iterator[np.ndarray]:
    for _ in range(STEPS):
        end = time.thread_time() + seconds / STEPS  # CPU time, so that two workers on one core gain nothing
        while time.thread_time() < end:
            pass
        yield np.zeros(STEP_VALUES)


def sleep(shared: None, seconds: float) -> Iterator[np.ndarray]:
    for _ in range(STEPS):
        time.sleep(seconds / STEPS)
        yield np.zeros(STEP_VALUES)


class Timer:
    """Hands out equal trials, and notes the clock, the driver's CPU time and its memory as each one ends."""

    def __init__(self, trials: int, seconds: float) -> None:
        self._jobs = (Job(key, seconds) for key in range(trials))
        self._driver = psutil.Process()
        self.inside = 0.0
        self.marks = [self._mark()]

    def next_job(self) -> Job | None:
        return next(self._jobs, None)

    def on_step(self, key: int, index: int, step: Any) -> bool:
        return True

    def on_end(self, key: int, outcome: Outcome) -> None:
        if outcome.status != "complete":
            raise RuntimeError(outcome)
        self.inside += outcome.seconds
        self.marks.append(self._mark())

    def should_stop(self) -> bool:
        return False

    def _mark(self) -> tuple[float, float, int]:
        return time.perf_counter(), time.process_time(), self._driver.memory_info().rss

    @property
    def wall(self) -> float:
        return self.marks[-1][0] - self.marks[0][0]


def timed(session: Session, trials: int, seconds: float, trial: Callable[..., Any] = work) -> Timer:
    timer = Timer(trials, seconds)
    session.run_trials(trial, session.share(None), timer, time_limit=None)
    return timer


def sleepers(workers: int, rounds: int) -> None:
    """More workers than cores: trials that sleep leave the machine to the driver."""
    with connect(None, workers) as session:
        while (
            len(set(session.map(lambda *_: time.sleep(1) or os.getpid(), session.share(None), range(workers))))
            < workers
        ):
            pass
        timer = timed(session, rounds * workers, 2.0, sleep)
    cpu = (timer.marks[-1][1] - timer.marks[0][1]) / (rounds * workers)
    print(
        f"{workers} workers, {rounds * workers} trials that sleep for 2 s: {timer.inside / (workers * timer.wall):.1%} "
        f"busy; {1000 * cpu:.1f} ms of the driver's CPU a trial"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a few short trials, to see that the script works")
    parser.add_argument("--sleepers", type=int, metavar="N", help="only this: N workers whose trials sleep for 2 s")
    given = parser.parse_args()
    small = given.small
    if given.sleepers:
        return sleepers(given.sleepers, 2 if small else 15)
    trials, seconds, counts, window = (4, 0.2, (20, 200), 20) if small else (20, 2.0, (100, 5000), 100)

    walls = {}
    for workers in (1, 2):
        start = time.perf_counter()
        with connect(None, workers) as session:
            first = timed(session, 1, 0.0).marks[-1][0] - start
            timed(session, 2 * workers, seconds)  # until every worker has started
            timer = timed(session, trials, seconds)
        walls[workers] = timer.wall
        print(
            f"{workers} worker(s): first trial done after {first:.1f} s; {trials} trials of {seconds:g} s took "
            f"{timer.wall:.1f} s, {timer.inside / (workers * timer.wall):.1%} of it inside trials"
        )
    print(f"two workers against one: {walls[1] / walls[2]:.2f} times as fast")

    with connect(None, 1) as session:
        timed(session, 5, 0.0)
        marks = timed(session, counts[-1], 0.0).marks
    for count in counts:
        wall, cpu = ((marks[count][part] - marks[count - window][part]) / window for part in (0, 1))
        print(
            f"at {count} trials: {1000 * wall:.1f} ms a trial, of which the driver's CPU {1000 * cpu:.1f} ms; "
            f"driver's memory {marks[count][2] / 2**20:.0f} MiB; "
            f"projection: feeds {10 / cpu:.0f} workers at 10 s a trial"
        )


if __name__ == "__main__":
    main()
