"""Score runs' holdouts as docs/benchmarks.md does: at 1,000 evenly spaced origins, over all leads.

    python benchmarks/accuracy.py RUN [RUN ...] [--forecasts CSV]

CSV holds another system's forecasts for one run's origins, with the columns origin, lead and forecast of holdout.csv
and, if it has them, q05 to q95. They are scored in place of the run's own.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from search.store.folder import RunFolder
from wpf_models import WpfError
from wpf_models.metrics import skill

ORIGINS = 1_000
DECILES = {f"q{percent}": percent / 100 for percent in range(10, 100, 10)}


def read_forecasts(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path)
    return table.assign(**{name: pd.to_datetime(table[name], utc=True) for name in ("origin", "time") if name in table})


def scored_rows(run: Path) -> pd.DataFrame:
    """The measured outcomes at evenly spaced origins whose horizon lies within the data, and persistence's forecast."""
    task = RunFolder(run).read_json("run.json")["task"]
    if task["latency"] or isinstance(task["capacity"], str):
        raise SystemExit(f"{run} has a latency or a capacity column, which change persistence. Read its summary.json.")
    measured = pd.read_parquet(run / "data.parquet")[task["target"]]
    measured.index = pd.to_datetime(measured.index, utc=True)
    holdout = read_forecasts(run / "holdout.csv")
    horizon_ends = holdout.groupby("origin")["time"].max()
    origins = horizon_ends.index[horizon_ends <= measured.index[-1]]
    chosen = origins[np.linspace(0, len(origins) - 1, ORIGINS).astype(int)]
    rows = holdout.loc[holdout["origin"].isin(chosen) & holdout["actual"].notna(), ["origin", "lead", "actual"]]
    return rows.assign(persistence=rows["origin"].map(measured))


def score(run: Path, forecasts: Path | None = None) -> dict[str, float]:
    return score_at(scored_rows(run), read_forecasts(forecasts or run / "holdout.csv"))


def score_at(rows: pd.DataFrame, forecasts: pd.DataFrame) -> dict[str, float]:
    given = forecasts.filter(regex=r"^(origin|lead|forecast|q\d\d)$")
    rows = rows.merge(given, how="left", on=["origin", "lead"], validate="one_to_one")
    if lacking := int(rows.isna().any(axis=1).sum()):
        raise SystemExit(f"{lacking} of the {len(rows)} scored pairs of origin and lead have no forecast.")
    actual = rows["actual"]
    scores = {"skill, %": skill(*(rows[[name]].to_numpy() for name in ("forecast", "persistence", "actual")))}
    if set(DECILES) <= set(rows):
        losses = [(level - (actual < rows[name])) * (actual - rows[name]) for name, level in DECILES.items()]
        scores["pinball"] = float(np.mean(losses))
    if {"q05", "q95"} <= set(rows):
        scores["90% interval covers, %"] = 100 * actual.between(rows["q05"], rows["q95"]).mean()
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", metavar="RUN", nargs="+", type=Path, help="the run folder of one site")
    parser.add_argument("--forecasts", metavar="CSV", type=Path)
    given = parser.parse_args()
    try:
        table = pd.DataFrame({str(run): score(run, given.forecasts) for run in given.runs}).T
    except (WpfError, OSError) as error:
        raise SystemExit(str(error)) from error
    print(table.to_string(float_format="{:.5g}".format))


if __name__ == "__main__":
    main()
