"""Time `read` on a clean CSV against `pandas.read_csv` with date parsing, and check that it grows linearly."""

import argparse
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

from wpf_models.data import ReadOptions, read

MOST_TIMES_PANDAS = 3
MOST_GROWTH_PER_ROW = 1.5


def measure(path: Path, rows: int) -> tuple[float, float]:
    """The best of three runs of each reader, in seconds."""
    random = np.random.default_rng(0)
    columns = {name: random.uniform(0, top, rows).round(2) for name, top in (("power", 2000), ("speed", 25), ("t", 30))}
    pd.DataFrame({"time": pd.date_range("2020-01-01", periods=rows, freq="1min"), **columns}).to_csv(path, index=False)
    ours = min(timeit.repeat(lambda: read(path, ReadOptions(target="power")), number=1, repeat=3))
    theirs = min(timeit.repeat(lambda: pd.read_csv(path, parse_dates=["time"]), number=1, repeat=3))
    print(f"{rows:>10,} rows: wpf {ours:.3f} s, pandas {theirs:.3f} s, ratio {ours / theirs:.2f}")
    return ours, theirs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        quarter, _ = measure(Path(folder) / "clean.csv", rows // 4)
        ours, theirs = measure(Path(folder) / "clean.csv", rows)
    growth = ours / (4 * quarter)
    print(f"Against pandas: {ours / theirs:.2f} (at most {MOST_TIMES_PANDAS})")
    print(f"Time per row, with four times the rows: {growth:.2f} (at most {MOST_GROWTH_PER_ROW})")
    return int(ours > MOST_TIMES_PANDAS * theirs or growth > MOST_GROWTH_PER_ROW)


if __name__ == "__main__":
    sys.exit(main())
