"""Score the papers' recipes with and without the leak.

    python benchmarks/papers.py [--elia FILE]

Bokde's and Xiao's run on the demo's farm. Su's runs on stretches of FILE, a table with the columns time and power.
"""

import argparse
import dataclasses
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from search.cli.searching import DEMO_FILE
from search.evaluation.audit import WholeSeries, undecomposed
from search.problem.build import Problem, build_problem
from search.problem.settings import make_settings, read_options
from spaces.build import build_config
from spaces.draw import draw_like
from spaces.space import load_space
from wpf_models.data import read
from wpf_models.dataset.series import thinned
from wpf_models.forecaster.cache import ComponentCache
from wpf_models.forecaster.config import ForecasterConfig
from wpf_models.forecaster.model import Forecaster
from wpf_models.forecaster.sampling import Rolling, Sliding
from wpf_models.learners import available
from wpf_models.metrics import skill
from wpf_models.optimize.metaheuristics import minimise

TRAINING, VALIDATION, TEST = 960, 192, 96
STRETCHES = 6
ORIGINS = 1_000


def problem_of(source, horizon: int) -> Problem:
    settings = make_settings({"target": "power", "horizon": horizon})
    return build_problem(settings, read(source, read_options(settings), []))


def variants(space: str, **choices) -> Iterator[tuple[str, ForecasterConfig]]:
    config = build_config(load_space(space).draw(draw_like(choices)).description)
    yield "none", undecomposed(config)
    for name, sampling in (("whole series", WholeSeries), ("rolling", Rolling), ("sliding", Sliding)):
        yield name, dataclasses.replace(config, sampling=sampling)


def on_the_farm(space: str, horizon: int, key: str, values: list[str]) -> pd.DataFrame:
    problem = problem_of(DEMO_FILE, horizon)
    series, origins = problem.series, thinned(problem.splits.holdout, ORIGINS)
    cache, rows = ComponentCache(series.filled), {}
    with threadpool_limits(1):
        for value in values:
            row = rows[f"{space}, {key} {value}, {horizon} h ahead"] = {}
            for name, config in variants(space, **{key: value}):
                forecast = Forecaster(config).fit(series, problem.splits.end, cache).predict(series, origins, cache)
                row[name] = skill(forecast, series.persistence(origins), series.outcomes(origins))
    return pd.DataFrame(rows).T


def su_stretch(frame: pd.DataFrame) -> pd.DataFrame:
    """Three learners fitted on the training points, weighted by grey wolves on the validation points."""
    series = problem_of(frame, 3).series
    cache = ComponentCache(series.filled)
    weighing = series.origins(TRAINING - 1, TRAINING + VALIDATION - 3)
    testing = series.origins(TRAINING + VALIDATION - 1, len(series) - 3)
    origins, forecasts, row = np.concatenate([weighing, testing]), {}, {}
    with threadpool_limits(1):
        for learner in ("lssvm", "elm", "bpnn"):
            for name, config in variants("su2023", learner=learner):
                forecast = Forecaster(config).fit(series, TRAINING, cache).predict(series, origins, cache)
                forecasts.setdefault(name, []).append(forecast)
        for name, members in forecasts.items():
            early, late = np.split(np.stack(members, axis=-1), [len(weighing)])

            def error(weights, early=early, actual=series.outcomes(weighing)):  # noqa: B008
                return float(np.sqrt(np.nanmean((early @ weights - actual) ** 2)))

            weights = minimise(
                error, np.full(3, -2.0), np.full(3, 2.0), method="gwo", population=30, iterations=200, seed=0
            )
            row[name] = skill(late @ weights, series.persistence(testing), series.outcomes(testing))
    return pd.DataFrame({f"su2023, from {frame.index[0]:%Y-%m-%d}": row}).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--elia", metavar="FILE")
    given, length = parser.parse_args(), TRAINING + VALIDATION + TEST
    with ProcessPoolExecutor() as pool:
        learners = [name for name in ("lssvm", "elm", "dbn", "lstm") if available(name)]
        jobs = [pool.submit(on_the_farm, "bokde2020", 12, "routing", ["shared", "kpss"])]
        jobs.append(pool.submit(on_the_farm, "xiao2024", 1, "learner", learners))
        if given.elia:
            frame = read(given.elia, read_options(make_settings({"target": "power"})), []).frame
            starts = np.linspace(0, len(frame) - length, STRETCHES).astype(int)
            jobs += [pool.submit(su_stretch, frame[start : start + length]) for start in starts]
        print("Skill over persistence, %")
        print(pd.concat([job.result() for job in jobs]).round(1).to_string())


if __name__ == "__main__":
    main()
