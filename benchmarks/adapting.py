"""How well the holdouts of searches with --adapt are calibrated, at every origin and beside the frozen model.

python benchmarks/adapting.py RUN [RUN ...]
"""

import argparse
from pathlib import Path

import pandas as pd
from accuracy import DECILES, read_forecasts

from search.evaluation.operations import PERIOD_DAYS
from search.store.folder import RunFolder

FORTNIGHT = pd.Timedelta(days=PERIOD_DAYS)


def calibration(run: Path) -> dict[str, float]:
    summary = RunFolder(run).read_json("summary.json")["holdout"]
    if "frozen" not in summary:
        raise SystemExit(f"{run} was not searched with --adapt.")
    rows, frozen = read_forecasts(run / "holdout.csv").dropna(subset="actual"), summary["frozen"]
    inside, elapsed = rows.actual.between(rows.q05, rows.q95), rows.origin - rows.origin.min()
    fortnights = inside.groupby(elapsed // FORTNIGHT).mean().iloc[: elapsed.max() // FORTNIGHT]
    observed = dict(zip(summary["reliability"]["levels"], summary["reliability"]["observed"], strict=True))
    return {
        "covers, %": 100 * summary["intervals"]["picp"],
        "frozen covers, %": 100 * frozen["coverage"],
        "fortnights": len(fortnights),
        "within 85 to 95%": fortnights.between(0.85, 0.95).sum(),
        "worst decile, points": 100 * max(abs(observed[level] - level) for level in DECILES.values()),
        "skill, %": summary["metrics"]["winner"]["skill"],
        "frozen skill, %": frozen["skill"],
        "pinball / frozen": summary["intervals"]["pinball"] / frozen["pinball"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", metavar="RUN", nargs="+", type=Path)
    table = pd.DataFrame({run.name: calibration(run) for run in parser.parse_args().runs}).T
    print(table.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
