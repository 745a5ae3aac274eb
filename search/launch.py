"""A search from start to end: check everything, start Ray, and search one site or a fleet."""

import logging
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import optuna
import pandas as pd
from threadpoolctl import threadpool_limits

import cluster
from search.ensemble import METHODS
from search.fleet import FleetSearch
from search.folder import RunFolder
from search.opening import open_run
from search.problem import pose, wanted_columns, weather_options
from search.progress import Progress, introduce, show_progress
from search.result import Run
from search.samplers import caveat, make_sampler
from search.settings import Settings, make_settings, read_config
from search.sitting import Sitting
from spaces.space import Space, load_space
from wpf_models.data import read, read_sites
from wpf_models.errors import RunError, SettingError, unknown
from wpf_models.metrics import metric_named
from wpf_models.sources import Source, site_reading

OBJECTIVES = ("error", "spread", "time")
_ON_EVERY_NODE = ("wpf", "numpy", "pandas", "scipy", "numba", "PyWavelets", "scikit-learn", "statsmodels")


def run(
    data: Source | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    config: str | os.PathLike[str] | None = None,
    resume: bool = False,
    quiet: bool = True,
    verbose: bool = False,
    **options: Any,
) -> Run:
    """Search `data`, a table or a file, and return the finished run.

    `options` are those of `wpf search`, with underscores: `target="power", horizon=6, budget="120s"`.
    `weather` may be a table too. `quiet=False` shows progress on standard error.
    """
    return launch(data, options, out, config, resume, quiet, verbose, time.monotonic())


def launch(
    data: Source | None,
    options: dict[str, Any],
    out: str | os.PathLike[str] | None,
    config: str | os.PathLike[str] | None,
    resume: bool,
    quiet: bool,
    verbose: bool,
    began: float,
) -> Run:
    if resume and out is None:
        raise SettingError("--resume needs --out, the folder of the run to go on with.")
    folder = RunFolder(_new_folder() if out is None else out)
    folder.check_free(resume)
    tables = {key: value for key, value in {**options, "file": data}.items() if isinstance(value, pd.DataFrame)}
    given = {key: value for key, value in {"file": data, **options}.items() if key not in tables}
    stored = read_config(folder / "config.yaml") | {"space": folder / "space.yaml"} if folder.started else {}
    settings = make_settings(stored, {} if config is None else read_config(Path(config)), given)
    settings = settings.model_copy(update=dict.fromkeys(tables))
    source, weather = tables.get("file", settings.file), tables.get("weather", settings.weather)
    if source is None:
        raise SettingError("Name the file to search.")
    space = load_space(settings.space)
    _check_names(settings, space)

    with show_progress(quiet, verbose) as progress, threadpool_limits(1), _quiet_optuna(verbose):

        def connect() -> AbstractContextManager[cluster.Session]:
            progress.phase("Starting Ray" if settings.address is None else f"Joining Ray at {settings.address}")
            return cluster.connect(
                settings.address, settings.workers, packages=_ON_EVERY_NODE, modules=space.modules, verbose=verbose
            )

        progress.phase("Reading")
        work = _prepare(settings, space, source, weather, folder, progress, began)
        if note := caveat(settings.sampler):
            progress.say(f"Note: {note}")
        with folder.locked(), cluster.Interrupts() as interrupts, _resumable(folder):
            folder.check_free(resume)  # another search may have begun while the file was read
            work(connect, _announcing(interrupts, progress))
    return Run(folder.path)


Connect = Callable[[], AbstractContextManager[cluster.Session]]


def _prepare(
    settings: Settings,
    space: Space,
    source: Source,
    weather: Source | None,
    folder: RunFolder,
    progress: Progress,
    began: float,
) -> Callable[[Connect, Callable[[], bool]], None]:
    """Read and check the data; what is returned does the rest."""
    options = weather_options(settings, weather)
    columns, fleet = wanted_columns(settings, options), settings.id is not None and settings.select is None
    if folder.started and folder.is_fleet != fleet:
        raise SettingError(
            f"{folder.path} holds the run of {'a fleet' if folder.is_fleet else 'one site'}: check --id."
        )
    sites = None
    if fleet or settings.neighbours:
        sites = read_sites(source, settings.model_copy(update={"select": None}).reading, columns)
    if sites is not None and fleet:
        return FleetSearch(settings, space, sites, weather, options, folder, progress).run
    reading = read(source, settings.reading, columns) if sites is None else site_reading(sites, settings.select)
    problem = pose(settings, reading, weather, options, sites)
    introduce(problem, progress)

    def work(connect: Connect, interrupted: Callable[[], bool]) -> None:
        if folder.started and not open_run(folder, settings, space, problem):
            progress.say("This run is finished. A larger --trials or --budget would extend it.")
            return
        with connect() as session:
            if not folder.started:  # only now, so that a cluster that cannot be reached leaves no run behind
                open_run(folder, settings, space, problem)
            Sitting(settings, space, problem, folder, progress, interrupted, began).run(session)

    return work


def _announcing(interrupts: cluster.Interrupts, progress: Progress) -> Callable[[], bool]:
    """Printing from the signal handler itself could cut into another print."""
    announce = cache(lambda: progress.say("Stopping: the best so far will be exported. Ctrl-C again leaves at once."))

    def interrupted() -> bool:
        if interrupts.requested:
            announce()
        return interrupts.requested

    return interrupted


def _check_names(settings: Settings, space: Space) -> None:
    metric_named(settings.metric)
    make_sampler(settings.sampler, settings.seed, len(settings.objectives))
    for kind, names, known in (
        ("objective", settings.objectives, OBJECTIVES),
        ("ensemble method", (*settings.ensemble, *space.ensemble), (*METHODS, "single")),
    ):
        for name in names:
            if name not in known:
                raise SettingError(unknown(kind, name, known))
    if "error" not in settings.objectives or len(set(settings.objectives)) < len(settings.objectives):
        raise SettingError("--objectives must name 'error', and may add 'spread' and 'time', each once.")
    if "time" in settings.objectives and settings.budget is None:
        raise SettingError("The objective 'time' needs a --budget: with --trials alone, no choice may rest on a clock.")
    if settings.neighbours and settings.id is None:
        raise SettingError("--neighbours are other sites of the same file: name their column with --id.")
    _ = settings.budget_seconds, settings.trial_seconds


def _new_folder() -> Path:
    stem = Path("runs") / time.strftime("%Y%m%d-%H%M%S")
    return stem if not stem.exists() else stem.with_name(f"{stem.name}-{os.getpid()}-{time.monotonic_ns() % 1000}")


@contextmanager
def _resumable(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except (OSError, RunError) as error:
        cause = error if isinstance(error, OSError) else error.__cause__
        if not isinstance(cause, OSError) or cause.errno is None:
            raise
        opening = f"Cannot write to {folder.path}: {cause.strerror}." if error is cause else str(error)
        raise RunError(f"{opening} Finished trials are safe: mend that, then run again with --resume.") from error


@contextmanager
def _quiet_optuna(verbose: bool) -> Iterator[None]:
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(level if verbose else logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(level)
