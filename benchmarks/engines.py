"""The warm pool beside Ray Tune, on the same trials.

    python -m benchmarks.engines FILE [SEARCH OPTIONS]

Without pruning and with a random sampler, both engines run the same forecasters. Each takes its turn twice.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import search
from benchmarks.fleets import measured

SAME_TRIALS = ("--space", "quick", "--sampler", "random", "--pruner", "none", "--trials", 40)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", type=Path)
    given, options = parser.parse_known_args()
    rows = []
    for engine in ("pool", "tune") * 2:
        with tempfile.TemporaryDirectory() as out:
            seconds, peak = measured(given.file, Path(out), *SAME_TRIALS, *options, "--engine", engine)
            summary = search.Run(out).summary
        row = {"engine": engine, "command, s": seconds, "trials, s": summary["seconds"]["trials"], "MiB": peak}
        rows.append(
            row | {"busy": summary["workers"]["busy_share"], "RMSE": summary["holdout"]["metrics"]["winner"]["rmse"]}
        )
    table = pd.DataFrame(rows).groupby("engine").mean()
    table.loc["tune / pool"] = table.loc["tune"] / table.loc["pool"]
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
