"""What several test files need: small series, and a search whose trials run in this process."""

import io
import sys
import time
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from unittest import mock

import numpy as np
import pandas as pd
import yaml

import search
from cluster import Outcome
from search.cli import main
from search.engine.launch import launch
from search.problem.build import build_problem, wanted_columns
from search.problem.settings import make_settings, read_options
from wpf_models import DataWarning
from wpf_models.data import read
from wpf_models.forecaster.cache import ComponentCache
from wpf_models.forecaster.fitting import fit_sites
from wpf_models.forecaster.training import Training


class _NoCache:
    def open(self):
        pass

    def get_many(self, keys):
        return [None] * len(keys)

    def put_many(self, entries):
        pass

    def close(self):
        pass


class InlineSession:
    """For tests of what lies above Ray. Tests of Ray's part use real Ray."""

    workers = 1
    waited = 0.0

    def part(self, parts):
        return self

    def share(self, value):
        return value

    def cache(self, max_bytes):
        return _NoCache()

    def map(self, function, shared, payloads, gpu=None):
        return [function(shared, payload) for payload in payloads]

    def run_trials(self, work, shared, scheduler, time_limit=None, on_poll=lambda: None, tune=None):
        while not scheduler.should_stop() and (job := scheduler.next_job()) is not None:
            started, steps = time.perf_counter(), enumerate(work(shared, job.payload))
            while True:
                try:
                    index, step = next(steps)
                except StopIteration:
                    ending = "complete", ""
                    break
                except Exception as error:
                    ending = "failed", f"{type(error).__name__}: {error}"
                    break
                if not scheduler.on_step(job.key, index, step):
                    ending = "pruned", ""
                    break
            scheduler.on_end(job.key, Outcome(*ending, time.perf_counter() - started))
            on_poll()


@contextmanager
def without_ray():
    @contextmanager
    def connect(*arguments, **keywords):
        yield InlineSession()

    with mock.patch("cluster.connect", connect):
        yield


def inline_search(data, out, **options):
    with without_ray():
        return search.run(data, out=out, **options)


def search_with(data, out, **options):
    """`search.run`, which here also takes the internal policies, `tuning_policy` and `ensemble_policy`."""
    return launch(data, out, config=None, resume=False, quiet=True, verbose=False, began=time.monotonic(), **options)


def windy(rows=1500, step="1h", seed=0, start="2021-01-01"):
    """A turbine-like series: `wind` is measured, `nwp` is a noisy forecast of it."""
    rng = np.random.default_rng(seed)

    def wander(memory):
        values = rng.normal(size=rows) * np.sqrt(1 - memory**2)
        for row in range(1, rows):
            values[row] += memory * values[row - 1]
        return values

    wind = np.maximum(7 + 2.5 * wander(0.93), 0)
    return pd.DataFrame(
        {
            "time": pd.date_range(start, periods=rows, freq=step, tz="UTC"),
            "power": (2000 / (1 + np.exp(8.5 - wind)) + rng.normal(0, 25, rows)).round(2),
            "wind": (wind + rng.normal(0, 0.2, rows)).round(2),
            "nwp": (wind + 0.8 * wander(0.5)).round(2),
        }
    )


def write_space(folder, **content):
    path = folder / "my-space.yaml"
    path.write_text(yaml.safe_dump(content, sort_keys=False))
    return path


def problem_of(frame, **options):
    settings = make_settings({"target": "power", "horizon": 3} | options)
    return build_problem(settings, read(frame, read_options(settings), wanted_columns(settings, None)))


def fit_one(config, series, end, cache=None):
    return fit_sites(config, [Training(series, end, cache or ComponentCache(series.filled))])[0]


def changed_after(frame, row, known=(), horizon=0, seed=1):
    """A copy in which everything after `row` is different, and the known columns from `horizon` rows later."""
    rng, changed = np.random.default_rng(seed), frame.copy()
    for name in frame.select_dtypes("number"):
        later = frame.index[row + 1 + horizon * (name in known) :]
        changed.loc[later, name] = frame[name].mean() + frame[name].std() * rng.uniform(0.5, 2, len(later))
    return changed


def wpf(*arguments):
    """Run the command in this process, without Ray: its exit code, standard output and standard error."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch("sys.argv", ["wpf", *map(str, arguments)]),
        mock.patch("sys.path", list(sys.path)),
        warnings.catch_warnings(),
        redirect_stdout(out),
        redirect_stderr(err),
        without_ray(),
    ):
        warnings.simplefilter("always")
        try:
            main()
        except SystemExit as exit:
            code = exit.code
    return code, out.getvalue(), err.getvalue()


def said_by(call):
    """The call's result, and the text of the data warnings that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, " ".join(str(each.message) for each in caught if issubclass(each.category, DataWarning))


SIZES = {"a": 1.0, "b": 3.0, "c": 0.5, "d": 2.0}


def fleet_of(rows=1000, sizes=SIZES, seed=0):
    """Sites under one wind. Each one's forecast of it errs in its own way, so the neighbours' forecasts help."""
    rng, common, parts = np.random.default_rng(seed), windy(rows, seed=seed), []
    for site, size in sizes.items():
        wind = np.maximum(common.wind + rng.normal(0, 0.3, rows), 0)
        power = np.clip(2200 / (1 + np.exp(8 - wind)) - 150 + rng.normal(0, 20, rows), 0, 1900) * size
        error = np.convolve(rng.normal(0, 0.5, rows + 7), np.ones(8), "valid")
        parts.append(
            pd.DataFrame({"time": common.time, "site": site, "power": power.round(2), "nwp": (wind + error).round(2)})
        )
    return pd.concat(parts, ignore_index=True)


def runs_of(frame, every=6, hours=30, noise=0.5, seed=0, name="ws"):
    """Weather runs that forecast the frame's `nwp`, for each site if it has sites."""
    rng, parts = np.random.default_rng(seed), []
    for site, own in frame.groupby("site") if "site" in frame else [(None, frame)]:
        issue, lead = (grid.ravel() for grid in np.meshgrid(np.arange(0, len(own), every), np.arange(hours + 1)))
        times = own.time.iloc[0] + pd.to_timedelta(issue, "h"), own.time.iloc[0] + pd.to_timedelta(issue + lead, "h")
        values = own.nwp.to_numpy()[np.minimum(issue + lead, len(own) - 1)] + rng.normal(0, noise, len(issue))
        parts.append(
            pd.DataFrame(
                {"issue_time": times[0], "valid_time": times[1], name: values} | ({"site": site} if site else {})
            )
        )
    return pd.concat(parts, ignore_index=True)
