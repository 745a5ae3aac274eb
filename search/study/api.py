"""`search.compare`: a study from start to end."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

import cluster
from search.console.progress import show_progress
from search.problem.memory import check_processes
from search.problem.settings import MOST_COUNT
from search.study.analysis import analyse
from search.study.cases import build_cases
from search.study.contenders import applicable
from search.study.design import Data, find_study, load_design
from search.study.entries import entry_of, study_versions
from search.study.folder import StudyFolder, digest
from search.study.imported import import_forecasts
from search.study.output.writing import write_outputs
from search.study.plan import Plan
from search.study.runner import Runner
from search.study.values import whole_of
from wpf_models.errors import RunError
from wpf_models.metrics import PINBALL
from wpf_models.storage import LIBRARIES


def default_folder(study: str | os.PathLike[str] | Mapping[str, Any]) -> Path:
    return Path("runs") / ("study" if isinstance(study, Mapping) else Path(study).stem)


def compare(
    study: str | os.PathLike[str] | Mapping[str, Any],
    data: Data | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    workers: int | None = None,
    address: str | None = None,
    quiet: bool = True,
    **options: Any,
) -> dict[str, pd.DataFrame]:
    """Score a study's contenders on the same origins, and write its tables, figures and methods paragraph.

    A study that was cut short goes on when it is called again.

    Args:
        study: A study file, the same as a mapping, or a paper's: "su2023", "xiao2024", "bokde2020" or
            "bokde2020_iterated".
        data: In place of the study's: a file or a table, a list of them, or a mapping from names.
        out: The study's folder. Default: runs/ and the study's name.
        resume: Let a changed study use `out`: forecasts that still apply are kept, and the tables are replaced.
        workers: Jobs at once. Default: one for each core.
        address: Join a running Ray cluster.
        quiet: Show no progress.
        options: How to read every data set, such as `target="power"`, as `run` takes them.

    Returns:
        The tables that are written as CSV, by name: errors, leads, tests, pairs, ranks, ablations, cost, contenders,
        failures and forecasts.

    Raises:
        SettingError: The study is wrong, or `out` holds something else.
        DataError: The data or a table of forecasts cannot be read, or does not cover the study.
        ClusterError: Ray cannot be started or reached.
        RunError: Every contender failed, or the folder cannot be written.

    Examples:
        >>> import search
        >>> study = {"horizons": 3, "contenders": {"ridge": {"learner": "ridge"}}}
        >>> tables = search.compare(study, "farm.csv", target="power", out="runs/example")
        >>> list(tables["errors"]["contender"])
        ['persistence', 'ridge']
    """
    found = study if isinstance(study, Mapping) else find_study(study)
    folder = StudyFolder(default_folder(study) if out is None else out)
    workers = None if workers is None else whole_of("workers", workers, 1, MOST_COUNT)
    if workers is not None and address is None:
        check_processes(workers)
    beside = Path() if isinstance(found, Mapping) else found.parent
    with _importable(beside), show_progress(quiet) as progress, threadpool_limits(1):
        design = load_design(found, data, {key: value for key, value in options.items() if value is not None})
        progress.phase("Reading")
        cases, imported = import_forecasts(
            design.contenders, build_cases(design), design.seeds, PINBALL in design.metrics
        )
        design = replace(design, contenders=applicable(design.contenders, [case.series.task for case in cases]))
        plan = Plan(design, cases)
        state = plan.describe()
        state["key"] = digest(state, [found.tolist() for found in imported.values()])
        folder.check_usable(state["key"], resume)
        for note in dict.fromkeys(note for case in cases for note in case.notes):
            progress.say(f"Note: {note}")

        def connect() -> AbstractContextManager[cluster.Session]:
            progress.phase("Starting Ray" if address is None else f"Joining Ray at {address}")
            return cluster.connect(address, workers, packages=("wpf", *LIBRARIES), modules=list(plan.code))

        with folder.locked():
            folder.check_usable(state["key"], resume)  # another study may have begun meanwhile
            earlier = (folder.state() or {}).get("outputs", [])
            folder.write_state(state | {"versions": study_versions([]), "outputs": earlier, "finished": False})
            done = Runner(plan, folder, progress, connect).run()
            progress.phase("Testing and drawing")
            entries = [entry_of(contender, plan, done, imported) for contender in design.contenders]
            for entry in (each for each in entries if each.failures):
                reason = next(iter(entry.failures.values()))
                progress.say(f"Warning: {entry.name!r} failed in {len(entry.failures)} of {len(cases)} cases: {reason}")
            if len(entries) > 1 and not any(entry.forecasts for entry in entries[1:]):
                raise RunError(f"Every contender failed. {entries[1].name!r}: {entries[1].failures[0]}")
            tables = analyse(design, cases, entries)
            outputs = write_outputs(folder.path, plan, entries, tables, earlier)
            folder.write_state(state | {"versions": study_versions(entries), "outputs": outputs, "finished": True})
    return tables


@contextmanager
def _importable(folder: Path) -> Iterator[None]:
    """Put `folder` last on the import path, so that its modules are found and hide nothing that is installed."""
    entry = str(folder.resolve())
    sys.path.append(entry)
    try:
        yield
    finally:
        if entry in sys.path:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(entry)]
