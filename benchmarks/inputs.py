"""What each group of features of several sources, and of a fleet, gains on the validation folds.

    python -m benchmarks.inputs DATA

DATA is the folder of ablation.py, and every task is cut before its holdout. Two fixed forecasters are scored with and
without each group. Figures are the change in the RMSE of their mean, in percent, with its standard error over weeks.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from search.evaluation.cross_validation import WorkerData, evaluate
from search.evaluation.scorer import Scorer
from search.problem.build import Problem, wanted_columns
from search.problem.joint import joint_problem
from search.problem.levels import level_problem
from search.problem.settings import make_settings, read_options
from wpf_models.data import read_sites
from wpf_models.forecast import Forecast

NETWORK = {"name": "bpnn", "weight_decay": 2, "epochs": 20, "noise": 0.25}
FLEET = ("fleet_mean", "fleet_components", "sum_outlook", "summed_sites")
NEAR_ZONES = {1: (7, 8), 4: (5, 6), 9: (3, 8)}  # whose forecasts stand for further providers


def problem_of(table: pd.DataFrame, level: str | None = None, **options: Any) -> Problem:
    settings = make_settings({"id": "site", "target": "power", "joint": True, "holdout": 0.02} | options)
    problem = joint_problem(
        settings, read_sites(table, read_options(settings), wanted_columns(settings, None)), None, None
    )
    return level_problem(problem, level, settings) if level else problem


def squares(problem: Problem, descriptions: list[dict[str, Any]]) -> pd.Series:
    """The squared errors of the forecasters' mean, summed by week."""
    shared = WorkerData.of(problem, 0)
    forecasts = [np.concatenate([fold.forecast for fold in evaluate(shared, each)]) for each in descriptions]
    errors = (
        np.mean([Forecast.unpacked(each).point for each in forecasts], axis=0) - Scorer(problem.tried, "rmse").actual
    )
    return (
        pd.Series(np.nansum(errors**2, axis=1))
        .groupby(shared.validation.spans[:, 0] * problem.task.step_seconds // 604_800)
        .sum()
    )


def show(task: str, group: str, on: pd.Series, off: pd.Series) -> None:
    ratio = on.sum() / off.sum()
    error = (on - ratio * off).std() * len(on) ** 0.5 / off.sum()
    print(f"{task:28} {group:32} {100 * (ratio**0.5 - 1):+6.2f} ± {50 * error:.2f}", flush=True)


def from_weather(**inputs: bool) -> list[dict[str, Any]]:
    common = {"method": None, "family": "weather", "inputs": {"nearby": 0, "blend": False} | inputs}
    return [
        common | {"learners": [each]} for each in (NETWORK, {"name": "kelm", "c": 2, "gamma": 0.15, "landmarks": 300})
    ]


def from_history(*groups: str) -> list[dict[str, Any]]:
    common = {
        "method": None,
        "strategy": "multi_output",
        "pooled": True,
        "features": {name: name in groups for name in FLEET},
    }
    return [common | {"learners": [each]} for each in (NETWORK, {"name": "ridge", "alpha": 1000})]


def with_near_zones(zones: pd.DataFrame) -> Iterator[pd.DataFrame]:
    by_zone = {zone: table.set_index("time") for zone, table in zones.groupby("site")}
    for zone, near in NEAR_ZONES.items():
        weather = (
            by_zone[k][["u100", "v100"]].add_prefix(f"{name}_") for name, k in zip("abc", (zone, *near), strict=True)
        )
        yield pd.concat([by_zone[zone][["site", "power"]], *weather], axis=1).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data / "competitions"
    zones = pd.read_csv(folder / "gefcom2014.csv.gz", parse_dates=["time"]).rename(columns={"zone": "site"})
    farms, wide = (
        pd.read_csv(folder / "sources.csv.gz", parse_dates=["time"]),
        pd.read_parquet(folder / "turbines.parquet"),
    )
    zones, farms = zones[zones.time <= "2013-01-01"], farms[farms.time <= "2018-10-01"]
    turbines = (
        wide[: int(0.8 * len(wide))].astype(float).rename_axis(columns="site").stack().rename("power").reset_index()
    )
    for task, table in ("French farms", farms), ("GEFCom with near zones", pd.concat(with_near_zones(zones))):
        options = {"known": list(table.columns.drop(["site", "time", "power"])), "horizon": 24, "weather_only": True}
        problem = problem_of(table, **options)
        usual = squares(problem, from_weather())
        show(
            task, "consensus and sources", usual, squares(problem_of(table, sources="none", **options), from_weather())
        )
        show(task, "sources", usual, squares(problem, from_weather(sources=False)))
        show(task, "wind_components", squares(problem, from_weather(wind_components=True)), usual)
        show(
            task,
            "by_source, as further members",
            squares(problem, from_weather() + from_weather(by_source=True)),
            usual,
        )
    for task, table, horizon in (
        ("SDWPF turbines", turbines, 12),
        ("GEFCom zones", zones, 6),
        ("French farms", farms, 6),
    ):
        sites, total = (problem_of(table, level, horizon=horizon, total=True) for level in (None, "total"))
        none, mean, both = (squares(sites, from_history(*FLEET[:count])) for count in range(3))
        show(task, "fleet_mean", mean, none)
        show(task, "fleet_components, beside it", both, mean)
        alone = squares(total, from_history())
        for group in FLEET[2:]:
            show(f"{task}' total", group, squares(total, from_history(group)), alone)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
