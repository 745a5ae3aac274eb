"""What a joint search gains and costs.

    python benchmarks/fleets.py gain FILE --id zone --target power --known u10,v10,u100,v100 --issue-at 00:00 \\
        --horizon 24 --capacity 1 [--budget 300]
    python benchmarks/fleets.py cost

`gain` compares --joint with a search of each site in the same total budget, on the same holdout forecasts.
`cost` runs the same trials on made-up fleets of 10 and 100 sites, and from the weather alone at 24 and 744 steps.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy.signal import lfilter

import search
from wpf_models.metrics import pinball

LEVELS = np.arange(1, 10) / 10


def measured(file: Path, out: Path, *options: object) -> tuple[float, float]:
    """The seconds that a search takes, and the most MiB by which it lowers the machine's available memory.

    Summing the processes' own memory would slow them down. Run nothing else meanwhile.
    """
    command = [sys.executable, "-m", "search", "search", file, "--out", out, "--quiet", *options]
    started, available, peak = time.monotonic(), psutil.virtual_memory().available, 0
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, available - psutil.virtual_memory().available)
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit("The search failed.")
    return time.monotonic() - started, peak / 2**20


def gain(folder: Path, file: Path, column: str, budget: float, options: list[str]) -> None:
    sites, tables = pd.read_csv(file, usecols=[column])[column].nunique(), {}
    for name, more in (("joint", ["--joint", "--budget", budget]), ("apart", ["--budget", budget / sites])):
        seconds, _ = measured(file, folder / name, "--id", column, *options, *more)
        tables[name] = search.Run(folder / name).holdout.dropna(subset="actual").set_index(["site", "origin", "lead"])
        print(f"{name}: {seconds:.0f} s in all")
    common, scores = tables["joint"].index.intersection(tables["apart"].index), {}
    for name, table in tables.items():
        rows = table.loc[common]
        quantiles = rows[[f"q{round(100 * level)}" for level in LEVELS]].to_numpy()
        rmse = np.sqrt(np.square(rows.forecast - rows.actual).mean())
        scores[name] = {"rmse": rmse, "pinball": pinball(quantiles, LEVELS, rows.actual.to_numpy())}
    table = pd.DataFrame(scores)
    print(f"{len(common):,} forecasts\n{table.assign(gain_percent=100 * (1 - table.joint / table.apart)).round(5)}")


def made_up(path: Path, sites: int, rows: int = 8_760) -> Path:
    rng, times = np.random.default_rng(0), pd.date_range("2021-01-01", periods=rows, freq="h", tz="UTC")

    def wander(count: int, memory: float) -> np.ndarray:
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(count, rows)))

    mix = np.exp(-(((np.linspace(0, 7, sites)[:, None] - np.arange(8)) / 2) ** 2))
    u, v = (mean + 5 * mix / np.linalg.norm(mix, axis=1, keepdims=True) @ wander(8, 0.96) for mean in (4, 1))
    columns = {
        "power": rng.uniform(5, 50, (sites, 1)) / (1 + np.exp(0.8 * (8 - np.hypot(u, v)))),
        "u100": u + 1.5 * wander(sites, 0.8),
        "v100": v + 1.5 * wander(sites, 0.8),
    }
    keys = {"site": np.repeat(np.arange(sites), rows), "time": np.tile(times.strftime("%Y-%m-%dT%H:%MZ"), sites)}
    pd.DataFrame(keys | {name: values.ravel().round(3) for name, values in columns.items()}).to_csv(path, index=False)
    return path


def cost(folder: Path, only: str | None) -> None:
    task = ["--id", "site", "--target", "power", "--known", "u100,v100", "--joint", "--workers", 2]
    files = {sites: made_up(folder / f"{sites}.csv", sites) for sites in (10, 100)}
    pairs = {
        "100 sites against 10": [(files[n], "--horizon", 24, "--issue-at", "00:00", "--trials", 6) for n in (10, 100)],
        "744 steps against 24": [(files[10], "--horizon", n, "--weather-only", "--trials", 4) for n in (24, 744)],
    }
    for title, cases in ((title, cases) for title, cases in pairs.items() if (only or "") in title):
        small, large = (measured(file, folder / f"{title} {k}", *task, *more) for k, (file, *more) in enumerate(cases))
        print(
            f"{title}: {large[0]:.0f} s against {small[0]:.0f} ({large[0] / small[0]:.1f} times); "
            f"{large[1]:.0f} MiB against {small[1]:.0f} ({large[1] / small[1]:.1f} times)",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["gain", "cost"])
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("--id")
    parser.add_argument("--budget", type=float, default=300, help="seconds for all sites together")
    parser.add_argument("--only", choices=["sites", "steps"], help="one of the two comparisons of cost")
    given, options = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        cost(Path(folder), given.only) if given.part == "cost" else gain(
            Path(folder), given.file, given.id, given.budget, options
        )


if __name__ == "__main__":
    main()
