"""What a search will need of this machine's memory, estimated before Ray starts."""

import os

from search.problem.build import Problem
from search.problem.options import MOST_MEMBERS, Settings
from search.problem.splits import MOST_QUANTILE_PAIRS
from wpf_models.data.tables.limits import free_bytes
from wpf_models.errors import SettingError
from wpf_models.features.known import offsets
from wpf_models.features.weather import CORE
from wpf_models.forecaster.stage import most_origins, pooled_rows
from wpf_models.forecaster.weather_data import rows_per_site
from wpf_models.levels import GRID

PROCESS_BYTES = 300 * 2**20  # Python with the libraries
RAY_BYTES = 500 * 2**20
CANDIDATES = 32  # trials whose validation forecasts are held while the ensemble is chosen


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def needed_bytes(problem: Problem, settings: Settings) -> tuple[float, float]:
    """Estimate the bytes that the driver needs, and that each worker does."""
    task, sites, rows = problem.task, len(problem.sites), sum(len(site.series) for site in problem.sites)
    leads, known, values = len(task.leads), len(task.known_names), 1 + len(GRID) * task.stacked
    data = 8 * rows * (5 + len(task.past_names) + 2 * len(task.known))
    data += rows * task.reads_fleet * (4 + 32 * bool(problem.levels))  # all targets, and each site's moves for a sum
    folds = len(problem.tried.validation.site) * len(problem.splits.leads) * values
    holdout = problem.holdout_origins * leads
    driver = 3 * data + 16 * CANDIDATES * folds + holdout * (4 * values * (settings.max_members or MOST_MEMBERS) + 400)
    quantiles = 0 if task.stacked else 8 * len(GRID) * min(MOST_MEMBERS * holdout, MOST_QUANTILE_PAIRS)
    fitting = 0
    if not task.weather_only:
        origins, inputs = min(rows, sites * most_origins(task, sites)), 80 + 8 * len(task.past_names) + known
        fitting = 16 * inputs * (origins + pooled_rows(sites)) + 60 * origins * task.last_step
        fitting += 24 * origins * len(offsets(task.last_step)) * (known + 4) if task.weather else 0
    if known:
        width = 40 + known + len(CORE) * len(task.weather_neighbours)
        fitting += (
            4 * width * min(rows * (4 if task.weather else 1), sites * rows_per_site(sites)) * (settings.folds + 4)
        )
    return PROCESS_BYTES + driver + quantiles, PROCESS_BYTES + data + fitting + 16 * values * holdout + quantiles


def check_processes(workers: int) -> None:
    """Refuse more workers than this machine's memory holds even while they are idle."""
    if workers > (fitting := max((free_bytes() - RAY_BYTES) // PROCESS_BYTES, 1)):
        raise SettingError(
            f"This machine's free memory cannot hold {workers} workers. Give --workers {fitting} or fewer."
        )


def workers_within_memory(problem: Problem, settings: Settings) -> tuple[int | None, str | None]:
    """Return the settings' number of workers, or a smaller one that fits in memory, with a note on that."""
    (driver, worker), free = needed_bytes(problem, settings), free_bytes()
    local = settings.address is None
    wanted = (settings.workers or cores()) * local
    fitting = int((free - driver - RAY_BYTES * local) // worker)
    if fitting >= wanted:
        return settings.workers, None
    if fitting >= 1 and settings.workers is None:
        return fitting, f"Memory allows {fitting} of the {wanted} cores to run trials."
    cure = (
        f"--workers {fitting}"
        if fitting >= 1
        else "a shorter --horizon or --holdout, --resample, or fewer sites or covariates"
    )
    raise SettingError(
        f"This search needs about {(driver + RAY_BYTES + wanted * worker) / 2**30:.1f} GiB of memory, and "
        f"{free / 2**30:.1f} GiB are free. Give {cure}."
    )
