"""Kill workers, nodes and drivers at random, and check that every run resumes: python -m tests.cluster.soak

The seed fixes what is killed and at which point of a run. The system decides what else is going on then.
"""

import argparse
import multiprocessing
import os
import random
import resource
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

import search
from search.store.folder import RunFolder
from tests.cluster.nodes import Nodes
from tests.cluster.soundness import assert_sound
from tests.cluster.works import until
from tests.support import windy, write_space

ROOT = Path(__file__).parents[2]
TRIALS, KILLS_PER_RUN = 16, 6
KINDS = [
    *((victim, moment) for victim in ("worker", "node", "driver") for moment in ("trials", "final fits")),
    ("driver", "a write"),
    ("driver", "a write"),
]


def drive(folder, variables, options, torn):
    """A search that, if `torn`, dies some bytes into one of its writes: the kernel ends it at a limit on file size."""
    os.environ.update(variables)
    os.dup2(os.open(folder / "said", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    writes, extra = torn or (0, 0)

    def watch(event, arguments):
        nonlocal writes
        if event == "open" and str(arguments[0]).startswith(str(folder / "run")) and arguments[2] & os.O_WRONLY:
            writes -= 1
            if writes == 0:
                size = os.path.getsize(arguments[0]) if os.path.exists(arguments[0]) else 0
                signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
                resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
                resource.setrlimit(resource.RLIMIT_FSIZE, (size + extra, size + extra))

    sys.addaudithook(watch)
    search.run(folder / "wind.csv", out=folder / "run", resume=True, quiet=False, **options)


class Soak:
    def __init__(self, nodes, seed):
        self.nodes, self.rng, self.done = nodes, random.Random(seed), Counter()
        self.alive = nodes.add(1, 1, env={"PYTHONPATH": os.pathsep.join([*sys.path, str(ROOT)])})
        self.context = multiprocessing.get_context("forkserver")  # the imports are paid for once
        self.context.set_forkserver_preload(["search.engine.api", "cluster.trials.tuning", "tests.cluster.soundness"])

    def run(self, folder, plan):
        """One run, through as many of the planned kills as it lasts for. They are taken off the plan."""
        self.folder, self.trials, frame, seen = folder, RunFolder(folder / "run").trials, windy(400), []
        frame.to_csv(folder / "wind.csv", index=False)
        paced = {"folder": str(folder), "seconds": 0.04, "alpha": {"low": 1, "high": 1000, "log": True}}
        space = write_space(folder, learner={"tests.cluster.paced.Paced": paced}, baselines=False)
        self.options = {"target": "power", "horizon": 1, "folds": 2, "trials": TRIALS, "space": space}
        self.options |= {"address": self.nodes.address, "workers": 2, "seed": self.rng.randrange(1000)}
        self.driver, self.struck = None, 0
        # A run cannot go back from its final fits to its trials.
        for kill in sorted(plan[:KILLS_PER_RUN], key=lambda kill: kill[1] == "final fits"):
            if self.strike(*kill):
                self.done[kill] += 1
                plan.remove(kill)
            seen.append(self.trials())
        if self.driver is None:
            self.start()
        self.finish()
        assert_sound(folder / "run", TRIALS, seen, frame)
        assert {trial.status for trial in self.trials()} <= {"complete", "pruned"}

    def start(self, torn=None):
        (self.folder / "said").write_text("")
        self.driver = self.context.Process(target=drive, args=(self.folder, dict(os.environ), self.options, torn))
        self.driver.start()
        self.struck = 0

    def finish(self):
        self.driver.join(240)
        assert self.driver.exitcode == 0, (self.driver.exitcode, (self.folder / "said").read_text())

    def stop(self):
        self.driver.kill()
        self.driver.join()
        self.driver = None

    def strike(self, victim, moment):
        """Whether the kill came in time."""
        # A job that loses three workers fails by design.
        if self.driver is not None and (moment == "a write" or self.struck == 2):
            self.stop()
        if moment == "a write":
            self.start(torn=(self.rng.randint(1, 12 + 4 * (TRIALS - len(self.trials()))), self.rng.randint(1, 60)))
            self.driver.join(240)
            if self.driver.exitcode != -signal.SIGXFSZ:
                self.finish()
                return False
            self.driver = None
            return True
        if self.driver is None:
            self.start()
        due = len(self.trials()) + self.rng.randint(1, 3)
        final = moment == "final fits"
        until(lambda: not self.driver.is_alive() or self.is_fitting() or (not final and len(self.trials()) >= due), 240)
        time.sleep(self.rng.uniform(0, 0.04))
        if not self.driver.is_alive():
            self.finish()
            return False
        if self.is_fitting() != final or (final and self.has_fitted()):
            return False
        return self.kill(victim)

    def is_fitting(self):
        return "Scoring the holdout" in (self.folder / "said").read_text()

    def has_fitted(self):
        """The count of scorings is written as soon as the fits are back."""
        return (self.folder / "run" / "run.json").stat().st_mtime > (self.folder / "said").stat().st_mtime

    def kill(self, victim):
        node = self.rng.choice(self.alive)
        self.struck += 1
        if victim == "driver":
            self.stop()
        elif victim == "node":
            self.nodes.kill(node)
            self.alive.remove(node)
            self.alive += self.nodes.add(1, env={"PYTHONPATH": os.pathsep.join([*sys.path, str(ROOT)])})
        else:
            for process in (each for host in (node, *self.alive) for each in psutil.Process(host.pid).children(True)):
                with suppress(psutil.Error):
                    if "ray::Worker" in " ".join(process.cmdline()):
                        process.kill()
                        return True
            return False
        return True


def soak(plan, seed):
    """How many runs it took, and the kills that were made."""
    with Nodes() as nodes:
        test, runs, most = Soak(nodes, seed), 0, 3 * len(plan)
        while plan:
            assert runs < most, f"these kills never came in time: {plan}"
            with tempfile.TemporaryDirectory() as folder:
                try:
                    test.run(Path(folder), plan)
                finally:
                    if getattr(test, "driver", None):
                        test.stop()
            runs += 1
        return runs, test.done


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    runs, done = soak(random.Random(given.seed).choices(KINDS, k=given.kills), given.seed)
    for (victim, moment), count in sorted(done.items()):
        print(f"{count:4d} × {victim}, during {moment}")
    print(f"{done.total()} kills in {runs} runs: each resumed to a valid model and lost no finished trial.")


if __name__ == "__main__":
    main()
