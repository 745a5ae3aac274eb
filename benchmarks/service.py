"""Time a warm forecast of the demo's model for several lengths of history, its updates, and the command's start.

python benchmarks/service.py RUN/best.pkl
"""

import argparse
import pickle
import subprocess
import sys
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import wpf_models
from search.cli.searching import DEMO_FILE

UPDATES = 10_000


def median_seconds(work, repeat: int) -> float:
    work()
    return float(np.median(timeit.repeat(work, number=1, repeat=repeat)))


def updates(model, farm: pd.DataFrame, peer: float) -> None:
    first = pd.Timestamp(model.info["trained_until"]) + pd.Timedelta("1h")
    frame, seconds = farm[:UPDATES].assign(time=pd.date_range(first, periods=UPDATES, freq="h")), []
    for row in range(UPDATES):
        new, started = frame[row : row + 1], time.perf_counter()
        model.update(new)
        seconds.append(time.perf_counter() - started)
        if row + 1 in (UPDATES // 10, UPDATES):
            update, forecast = np.median(seconds[-500:]), median_seconds(partial(model.predict, frame[: row + 1]), 200)
            print(
                f"after {row + 1:>6,} updates: one takes {1000 * update:.1f} ms ({update / peer:.2f} readings), "
                f"a forecast {1000 * forecast:.1f} ms, and the model {len(pickle.dumps(model)) / 2**20:.3f} MiB"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", type=Path)
    path = parser.parse_args().model
    model, farm = wpf_models.load(path), pd.read_csv(DEMO_FILE, parse_dates=["time"])
    peer = median_seconds(partial(pd.read_csv, DEMO_FILE, parse_dates=["time"]), 5)
    print(f"{model}: {path.stat().st_size / 2**20:.2f} MiB")
    for rows in (1_000, len(farm), 525_600):
        frame = farm.iloc[np.arange(-rows, 0) % len(farm)].assign(
            time=pd.date_range(end=farm.time.max(), periods=rows, freq="h")
        )
        seconds = median_seconds(partial(model.predict, frame), 200)
        print(
            f"{rows:>8,} rows: {1000 * seconds:.1f} ms, {seconds / peer:.2f} times pandas' reading of the demo's file"
        )
    updates(model, farm, peer)
    ours, bare = (
        median_seconds(partial(subprocess.run, command, capture_output=True, check=True), 7)
        for command in ([Path(sys.executable).with_name("wpf"), "--help"], [sys.executable, "-c", "import pandas"])
    )
    print(f"wpf --help: {ours:.2f} s, {ours / bare:.2f} times a Python that imports pandas")


if __name__ == "__main__":
    main()
