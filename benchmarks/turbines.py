"""A farm's total from its turbines: skill by budget, where the time goes, memory, and the cost of one forecast.

    python -m benchmarks.turbines FILE [--budgets 30,120,180,480] [--horizon 12] [--holdout 0.2]

FILE is a Parquet table with a DatetimeIndex and a column for each turbine. The forecast of all turbines is timed beside
that of one site of the same model, which reads the same table, and beside a model that was searched on one turbine.
"""

import argparse
import tempfile
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

import search
from benchmarks.fleets import measured

ALONE_TRIALS = 20


def fastest(call: Callable[[], object]) -> float:
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return min(timeit.repeat(call, number=1, repeat=10))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--budgets", default="30,120,180,480", help="in seconds")
    parser.add_argument("--horizon", type=int, default=12)
    parser.add_argument("--holdout", default="0.2")
    given = parser.parse_args()
    wide = pd.read_parquet(given.file).astype(float).rename_axis(index="time", columns="site")
    long, first = wide.stack().rename("power").reset_index(), str(wide.columns[0])
    task = ["--id", "site", "--target", "power", "--horizon", given.horizon, "--holdout", given.holdout]
    with tempfile.TemporaryDirectory() as scratch:
        long.to_parquet(file := Path(scratch, "long.parquet"))
        measured(file, Path(scratch, "alone"), *task, "--select", first, "--trials", ALONE_TRIALS)
        alone = search.Run(Path(scratch, "alone")).model
        for budget in given.budgets.split(","):
            seconds, peak = measured(file, Path(scratch, budget), *task, "--joint", "--total", "--budget", budget)
            run = search.Run(Path(scratch, budget))
            (total,), model = run.summary["levels"], run.model
            recent = long[long.time >= wide.index[-max(site.info["history"] for site in model.sites.values())]]
            own = recent[recent.site == first]
            every, one, lone = map(
                fastest,
                (
                    partial(model.predict, recent),
                    partial(model.sites[first].predict, recent),
                    partial(alone.predict, own),
                ),
            )
            print(
                f"{budget} s: skill of the total {total['skill']:.1f}% (bottom-up {total['bottom_up_skill']:.1f}%, "
                f"{run.summary['reconciliation']['method']}), covering {total['coverage']:.1%}; of the turbines "
                f"{run.summary['holdout']['metrics']['winner']['skill']:.1f}%, covering "
                f"{run.summary['holdout']['intervals']['picp']:.1%}. Trials had "
                f"{run.summary['seconds']['trials'] / seconds:.0%} of {seconds:.0f} s; {peak / 1024:.2f} GiB. "
                f"A forecast takes {every:.2f} s: {every / one:.1f} times one of its sites', "
                f"{every / lone:.0f} times a lone turbine's.",
                flush=True,
            )


if __name__ == "__main__":
    main()
