"""Time `read` against `pandas.read_csv` with date parsing, and check that it grows linearly. All times are CPU time.

The clean file has the limit against pandas. The awkward one, which pandas misreads, shows what the rules cost.
"""

import argparse
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

from wpf_models.data import ReadOptions, read

MOST_TIMES_PANDAS = 3
MOST_GROWTH_PER_ROW = 1.5


def write(path: Path, rows: int, awkward: bool) -> None:
    random = np.random.default_rng(0)
    times = pd.date_range("2020-01-01", periods=rows, freq="1min")
    columns = {name: random.uniform(0, top, rows).round(2) for name, top in (("power", 2000), ("speed", 25), ("t", 30))}
    if awkward:
        # Half-swapped dates that 0:00 closes, and compass points.
        days = times - pd.Timedelta(1, "s")
        times = np.where(days.day <= 12, days.strftime("%m/%d/%Y "), days.strftime("%d/%m/%Y ")) + times.strftime(
            "%H:%M"
        )
        columns["direction"] = random.choice(["N", "NE", "E", "SE", "S", "SW", "W", "NW"], rows)
    pd.DataFrame({"time": times, **columns}).to_csv(path, index=False)


def measure(path: Path, rows: int, awkward: bool) -> tuple[float, float]:
    """The best of three runs of each reader, in seconds."""
    write(path, rows, awkward)
    readers = (
        lambda: read(path, ReadOptions(target="power")),
        lambda: pd.read_csv(path, parse_dates=["time"], date_format="%d/%m/%Y %H:%M" if awkward else None),
    )
    ours, theirs = (min(timeit.repeat(reader, timer=time.process_time, number=1, repeat=3)) for reader in readers)
    kind = "awkward" if awkward else "clean"
    print(f"{rows:>10,} {kind} rows: wpf {ours:.3f} s, pandas {theirs:.3f} s, ratio {ours / theirs:.2f}")
    return ours, theirs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        found = {
            (size, awkward): measure(path, size, awkward) for awkward in (False, True) for size in (rows // 4, rows)
        }
    ours, theirs = found[rows, False]
    clean, awkward = (found[rows, kind][0] / (4 * found[rows // 4, kind][0]) for kind in (False, True))
    print(f"Against pandas: {ours / theirs:.2f} (at most {MOST_TIMES_PANDAS})")
    print(f"Time per row, with four times the rows: {clean:.2f}, awkward {awkward:.2f} (at most {MOST_GROWTH_PER_ROW})")
    return int(ours > MOST_TIMES_PANDAS * theirs or max(clean, awkward) > MOST_GROWTH_PER_ROW)


if __name__ == "__main__":
    sys.exit(main())
