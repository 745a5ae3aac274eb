"""One sitting of one site's search, in a folder that is locked and on a Ray that is running."""

import dataclasses
import math
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from cluster import Session
from search import summary
from search.director import Director
from search.final import Final, MemberFailed, finalise
from search.folder import RunFolder, drop_torn_line
from search.problem import Problem
from search.progress import Progress
from search.records import Record, failures, ranked
from search.report import write_report
from search.scores import Scorer
from search.selection import Blend, Selector
from search.settings import Settings
from search.study import Study
from search.work import Shared, evaluate
from spaces.space import Space
from wpf_models.errors import RunError
from wpf_models.files import write_csv
from wpf_models.storage import versions

SHARED_CACHE_BYTES = 2**30
# A search ends within 1.25 × budget + 30 s. Of that, this much is kept for intervals, files and shutting down.
CLOSING_SECONDS = 14.0
CLOSING_SECONDS_PER_FORECAST = 4e-5
COST_OPTIMISM = 1.3  # final fits take up to this many times their estimate


@dataclass
class Sitting:
    settings: Settings
    space: Space
    problem: Problem
    folder: RunFolder
    progress: Progress
    interrupted: Callable[[], bool]
    began: float  # when the command did, on the monotonic clock

    def run(self, session: Session, warm: Iterable[dict[str, Any]] = ()) -> None:
        settings, problem, folder = self.settings, self.problem, self.folder
        self._seconds = {"start_up": time.monotonic() - self.began}
        drop_torn_line(folder / "trials.jsonl")
        state, records = folder.read_json("run.json"), folder.records()
        earlier, spent = len(records), spent_seconds(state, records)
        scorer = Scorer(problem, settings.metric)
        study = Study(folder / "journal.log", self.space, settings, problem.plan.first_training, records, warm)
        with closing(session.cache(SHARED_CACHE_BYTES)) as remote:
            timed = "time" in settings.objectives
            shared = Shared(uuid.uuid4().hex, problem.series, problem.plan, settings.seed, remote, timed)
            handle = session.share(shared)
            director = Director(settings, study, scorer, folder, records, spent, self.progress, self.interrupted)
            with self._timed("trials"):
                session.run_trials(evaluate, handle, director, time_limit=settings.trial_seconds)
            director.write_leaderboard()
            cut_short = self.interrupted()
            state |= {"spent": director.elapsed, "finished": None}
            folder.write_json("run.json", state)
            self._check_any_complete(records)
            if director.exhausted:
                self.progress.say("Every pipeline of the space has been tried.")
            selector = Selector(folder, scorer, settings, dataclasses.replace(shared, remote=None))
            blends, final, dropped = self._conclude(session, handle, shared, selector, records, spent)

        state["times_scored"] += 1
        folder.write_json("run.json", state)
        with self._timed("results"):
            result = summary.describe_result(problem, blends, final, settings)
            final.model.save(folder / "best.pkl")
            write_csv(folder / "holdout.csv", summary.holdout_table(problem, final))
            if (components := summary.components_table(problem, final)) is None:
                (folder / "components.csv").unlink(missing_ok=True)
            else:
                write_csv(folder / "components.csv", components)
        result["holdout"]["times_scored"] = state["times_scored"]
        inside = sum(record.seconds for record in records[earlier:])
        busy = inside / (session.workers * self._seconds["trials"])
        folder.write_json(
            "summary.json",
            {"status": "interrupted" if cut_short else "complete"}
            | result
            | summary.describe_search(records, settings, result["holdout"]["tests"])
            | {
                "validation": state["validation"],
                "data": state["data"],
                "warnings": [*problem.warnings, *dropped],
                "seconds": self._seconds | {"total": time.monotonic() - self.began, "inside_trials": inside},
                "workers": {"count": session.workers, "busy_share": busy},
                "versions": versions("ray", "optuna"),
            },
        )
        write_report(folder.path)
        folder.write_json("run.json", state | {"finished": None if cut_short else limits(settings)})

    @contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._seconds[name] = self._seconds.get(name, 0.0) + time.monotonic() - started

    def _check_any_complete(self, records: list[Record]) -> None:
        if ranked(records):
            return
        if reasons := failures(records):
            (reason, count), failed = reasons[0], sum(count for _, count in reasons)
            opening = "Every trial failed" if failed == len(records) else f"No trial completed, and {failed} failed"
            raise RunError(f"{opening}. The commonest reason, in {count} of {failed}: {reason}")
        if self.interrupted():
            raise KeyboardInterrupt
        if not records and self.settings.budget is None:
            raise RunError("No pipeline of the space suits so little training data. Offer shorter windows and levels.")
        raise RunError(
            "No trial completed within the budget. Give --resume with a larger --budget, or a cheaper --space."
        )

    def _conclude(
        self, session: Session, handle: Any, shared: Shared, selector: Selector, records: list[Record], spent: float
    ) -> tuple[dict[str, Blend], Final, list[str]]:
        """A member that fails in its final fit costs that member: the ensemble is chosen again without it."""
        methods = self.settings.ensemble or self.space.ensemble
        dropped: list[str] = []
        while True:
            self.progress.phase("Choosing the ensemble")
            left = self._time_left(spent)
            deadline = None if left == math.inf else time.monotonic() + max(left / 4, 1)
            allowance = max(left, 0) * session.workers / COST_OPTIMISM
            with self._timed("ensemble"):
                blends = selector.choose(records, methods, self.space.baselines, allowance, deadline)
            self.progress.phase("Scoring the holdout" + ("" if self.settings.no_refit else " and refitting"))
            try:
                with self._timed("holdout_and_refit"):
                    final = finalise(
                        shared, blends, selector, self.settings, lambda f, jobs: session.map(f, handle, jobs)
                    )
                return blends, final, dropped
            except MemberFailed as error:
                records = [record for record in records if record.trial != error.trial]
                if error.trial < 0 or not ranked(records):
                    raise
                dropped.append(f"{error} It was left out.")

    def _time_left(self, spent: float) -> float:
        if (budget := self.settings.budget_seconds) is None:
            return math.inf
        forecasts = len(self.problem.plan.holdout) * len(self.problem.task.leads)
        limit = max(budget - spent, 0) + 0.25 * budget + 30 - CLOSING_SECONDS - CLOSING_SECONDS_PER_FORECAST * forecasts
        return limit - (time.monotonic() - self.began)


def spent_seconds(state: dict[str, Any], records: list[Record]) -> float:
    """Of the budget, in earlier sittings."""
    return float(max([state["spent"], *(record.elapsed for record in records)]))


def limits(settings: Settings) -> dict[str, Any]:
    """The settings whose change gives a finished run more to do."""
    return settings.model_dump(
        mode="json", include={"budget", "trials", "ensemble", "max_members", "no_refit", "quantiles"}
    )
