"""Writing the holdout's forecasts: holdout.csv within a size that tools can open, and all of them as Parquet."""

from collections.abc import Collection

import numpy as np

from search.evaluation.backtest import long_tables
from search.store.folder import RunFolder
from wpf_models.data.writing import csv_text, write_long_csv, write_long_table
from wpf_models.serving.frames import Forecasts

MOST_CSV_BYTES = 100 * 10**6
SAMPLED_ORIGINS = 20


def _csv_bytes(name: str, forecasts: Forecasts) -> float:
    step = 1 + len(forecasts.origins) // SAMPLED_ORIGINS
    sample = next(long_tables({name: forecasts.at(slice(None, None, step))}))
    return len(csv_text(sample).encode()) * len(forecasts.origins) / len(forecasts.origins[::step])


def write_holdout(folder: RunFolder, forecasts: dict[str, Forecasts], sums: Collection[str]) -> list[str]:
    """Write the files, and return a note if holdout.csv has only some of a fleet's origins."""
    sites = [name for name in forecasts if name not in sums]
    pairs = {name: own.point.size for name, own in forecasts.items()}
    each = _csv_bytes(sites[0], forecasts[sites[0]]) / pairs[sites[0]] if len(sites) > 1 else 0.0
    of_sums, of_sites = (each * sum(pairs[name] for name in names) for names in (forecasts.keys() - sites, sites))
    if of_sums + of_sites <= MOST_CSV_BYTES:
        (folder / "holdout.parquet").unlink(missing_ok=True)
        write_long_csv(folder / "holdout.csv", long_tables(forecasts))
        return []
    write_long_table(folder / "holdout.parquet", long_tables(forecasts))
    share, kept = max(MOST_CSV_BYTES - of_sums, 0) / of_sites, dict(forecasts)
    for name in sites:
        # Not the scatter by which the holdout itself may have been thinned.
        own = forecasts[name]
        kept[name] = own.at(np.flatnonzero((own.series.first_step + own.origins) * 2**0.5 % 1 < share))
    write_long_csv(folder / "holdout.csv", long_tables(kept))
    held = "every scored origin of the sums, and " * bool(sums) + f"{share:.0%} of the sites' origins"
    return [f"To stay near {MOST_CSV_BYTES // 10**6} MB, holdout.csv has {held}. holdout.parquet has all."]
