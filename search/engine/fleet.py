"""Searching every site of a long-format file, one after another on all the workers."""

import hashlib
import re
import time
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from cluster import ClusterError, Session
from search.console.progress import introduce
from search.engine.context import Context
from search.engine.resume import open_run, stored_latency, write_settings
from search.engine.site import SiteSearch
from search.engine.summary import headline
from search.problem.build import Problem, build_problem
from search.report import write_report
from search.store.folder import RunFolder
from search.store.trials import ranked
from wpf_models import Fleet, Pipeline, load
from wpf_models.data.writing import write_csv
from wpf_models.dataset.load import Sites, site_reading
from wpf_models.dataset.task import WeatherOptions
from wpf_models.dataset.weather import WeatherSource
from wpf_models.errors import DataError, RunError, SettingError, WpfError

BORROWED = 4  # forecasters that a site takes from the others


def folder_name(site: str) -> str:
    """A readable part with nothing that a path could act on, and a hash that keeps "a/b", "a_b" and "A_B" apart."""
    readable = re.sub(r"[^A-Za-z0-9_]+", "_", site)[:40]
    return f"sites/{readable}-{hashlib.sha256(site.encode()).hexdigest()[:8]}"


@dataclass(frozen=True)
class Lesson:
    """What did best at one site, and the newest time that went into knowing it."""

    until: pd.Timestamp
    best: list[dict[str, Any]]


def borrow(lessons: list[Lesson], until: pd.Timestamp) -> list[dict[str, Any]]:
    """The best forecasters of the sites that learnt nothing after `until`: every site's first, then every second."""
    usable = [lesson.best for lesson in reversed(lessons) if lesson.until <= until]
    in_order = [best[rank] for rank in range(BORROWED) for best in usable if rank < len(best)]
    return [entry for position, entry in enumerate(in_order) if entry not in in_order[:position]][:BORROWED]


def _decided_by(problem: Problem) -> pd.Timestamp:
    return problem.series.time(problem.splits.end - 1)


class FleetSearch:
    def __init__(
        self, context: Context, sites: Sites, weather: WeatherSource | None, options: WeatherOptions | None
    ) -> None:
        self._context, self._folder, self._progress = context, context.folder, context.progress
        self._order = list(sites)
        self._problems: dict[str, Problem] = {}
        self._failures: dict[str, str] = {}
        for site in sites:
            try:
                self._problems[site] = build_problem(
                    self._for(site).settings,
                    site_reading(sites, site),
                    weather,
                    options,
                    sites,
                    stored_latency(self._for(site)),
                )
            except (DataError, SettingError) as error:
                self._failures[site] = str(error).removeprefix(f"Site {site!r}: ")
        if not self._problems:
            site, reason = next(iter(self._failures.items()))
            raise DataError(f"None of the {len(sites)} sites can be searched. Site {site!r}: {reason}")
        for site, reason in self._failures.items():
            self._progress.say(f"Warning: site {site!r} is left out. {reason}")

    def _for(self, site: str) -> Context:
        settings, folder = replace(self._context.settings, select=site), RunFolder(self._folder / folder_name(site))
        return replace(self._context, settings=settings, folder=folder, began=time.monotonic())

    @property
    def largest(self) -> Problem:
        return max(self._problems.values(), key=lambda problem: len(problem.series))

    def run(self) -> None:
        # Earliest holdout first, so that each site may learn from all before it.
        order = sorted(self._problems, key=lambda site: _decided_by(self._problems[site]))
        due = {site for site in order if not self._for(site).folder.started or self._open(site)}
        if due:
            with self._context.connect() as session:
                write_settings(self._context)
                self._write_overview()
                self._search(session, order, due)
        rows = self._write_overview()
        models = {
            row["site"]: load(self._folder / row["folder"] / "best.pkl") for row in rows if row["rmse"] is not None
        }
        if not models:
            if self._context.interrupted():
                raise KeyboardInterrupt
            raise RunError(f"No site has a model. {next(iter(self._failures.values()))}")
        Fleet({site: model for site, model in models.items() if isinstance(model, Pipeline)}).save(
            self._folder / "best.pkl"
        )
        self._folder.write_json(
            "summary.json", {"status": "interrupted" if self._context.interrupted() else "complete", "sites": rows}
        )
        write_report(self._folder.path)

    def _open(self, site: str) -> bool:
        return open_run(self._for(site), self._problems[site])

    def _search(self, session: Session, order: list[str], due: set[str]) -> None:
        lessons: list[Lesson] = []
        for position, site in enumerate(order, 1):
            problem, folder = self._problems[site], self._for(site).folder
            if site in due and not self._context.interrupted():
                self._progress.say(f"Site {position} of {len(order)}: {site!r}")
                introduce(problem, self._progress)
                try:
                    with folder.locked():
                        self._open(site)
                        SiteSearch(self._for(site), problem).run(session, borrow(lessons, _decided_by(problem)))
                except KeyboardInterrupt:
                    return
                except WpfError as error:
                    if isinstance(error, ClusterError) or isinstance(error.__cause__, OSError):
                        raise  # a lost cluster or a full disk is not this site's fault
                    self._failures[site] = str(error)
                    self._progress.say(f"Warning: site {site!r} is left out. {error}")
                self._write_overview()
            best = [trial.parameters for trial in ranked(folder.trials())[:BORROWED]]
            lessons.append(Lesson(_decided_by(problem), best))

    def _write_overview(self) -> list[dict[str, Any]]:
        rows = [self._row(site) for site in self._order]
        self._folder.write_json("fleet.json", {"id": self._context.settings.id, "sites": rows})
        write_csv(self._folder / "fleet.csv", pd.DataFrame(rows))
        return rows

    def _row(self, site: str) -> dict[str, Any]:
        folder = self._for(site).folder
        row: dict[str, Any] = {"site": site, "status": "failed" if site in self._failures else "waiting"}
        row |= headline(None) | {"pipeline": None}
        if site not in self._failures and (folder / "summary.json").exists():
            summary = folder.read_json("summary.json")
            members = "; ".join(dict.fromkeys(member["pipeline"] for member in summary["members"]))
            row |= headline(summary["holdout"]) | {"status": summary["status"], "pipeline": members}
        return row | {"reason": self._failures.get(site, ""), "folder": folder_name(site) if folder.started else None}
