"""Reading a run's results."""

import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

import wpf_models
from search.store.folder import RunFolder
from search.store.tables import read_series_table
from search.store.trials import leaderboard


def _read_leaderboard(path: Path) -> pd.DataFrame:
    # If read in blocks, a parameter that takes both numbers and words would get a different type in each.
    table = pd.read_csv(path, keep_default_na=False, na_values=[""], low_memory=False)
    if (folder := RunFolder(path.parent)).began_in_format_2:  # its file may call wpf's trees xgboost
        upgraded = leaderboard(folder.trials()).set_index("trial")
        for column in upgraded.columns.intersection(table.columns):
            if table[column].astype(str).str.contains("xgboost").any():
                table[column] = table["trial"].map(upgraded[column]).infer_objects()
    return table


def _by_site(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables or {"": leaderboard([])}, names=["site"]).reset_index(level=0).reset_index(drop=True)


class StoredRun:
    """What the files of a run folder hold. `search.Run` is its public class."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json.

        Returns:
            For one site the members, their weights, the holdout's scores and the verdict; for a fleet a row for each
            site under `sites`.

        Raises:
            SettingError: The folder holds no finished run, or one of a newer format.
            RunError: summary.json is damaged.

        Examples:
            >>> import search
            >>> summary = search.Run("runs/farm").summary
            >>> {"members", "weights", "holdout", "verdict"} <= set(summary)
            True
        """
        return RunFolder(self.path).read_json("summary.json")

    @cached_property
    def model(self) -> "wpf_models.Pipeline | wpf_models.Fleet":
        """The run's best.pkl, opened with `wpf_models.load`.

        Returns:
            A `Pipeline`, or for a fleet a `Fleet`.

        Raises:
            ModelFileError: The file is absent or damaged, or no longer forecasts as it did.

        Examples:
            >>> import search
            >>> search.Run("runs/farm").model.info["target"]
            'power'
        """
        return wpf_models.load(self.path / "best.pkl")

    @cached_property
    def sites(self) -> dict[str, Self]:
        """Of a fleet, the run of each site that has a model.

        Returns:
            The runs by site id. Empty for the run of one site.

        Raises:
            SettingError: The folder holds no finished run, or one of a newer format.
            RunError: summary.json is damaged.

        Examples:
            >>> import search
            >>> sorted(search.Run("runs/fleet").sites)
            ['north', 'south']
        """
        rows = self.summary.get("sites", [])
        return {
            row["site"]: type(self)(self.path / row["folder"])
            for row in rows
            if row["rmse"] is not None and row["folder"]
        }

    @property
    def leaderboard(self) -> pd.DataFrame:
        """The content of leaderboard.csv. While the search runs, the trials that have ended so far.

        Returns:
            A row for each trial. For a fleet all sites' trials, with a `site` column.

        Raises:
            SettingError: The folder holds no run, or one of a newer format.
            RunError: summary.json is damaged.

        Examples:
            >>> import search
            >>> "complete" in set(search.Run("runs/farm").leaderboard["status"])
            True
        """
        if self._is_finished():
            return self._final_leaderboard
        folder = RunFolder(self.path)
        if not folder.is_fleet:
            return leaderboard(folder.trials()).infer_objects()
        rows = folder.read_json("fleet.json")["sites"]
        return _by_site(
            {row["site"]: type(self)(self.path / row["folder"]).leaderboard for row in rows if row["folder"]}
        )

    @cached_property
    def _final_leaderboard(self) -> pd.DataFrame:
        return self._table("leaderboard", _read_leaderboard)

    def _is_finished(self) -> bool:
        """A folder that holds no run counts as finished, so that reading its summary gives the error."""
        return (self.path / "summary.json").exists() or not RunFolder(self.path).started

    @cached_property
    def holdout(self) -> pd.DataFrame:
        """The forecasts behind the headline: holdout.csv, or holdout.parquet where the CSV has only some.

        Returns:
            A row for each origin and lead. For a fleet all sites' rows, with a `site` column.

        Raises:
            SettingError: The folder holds no finished run, or one of a newer format.
            RunError: summary.json is damaged.

        Examples:
            >>> import search
            >>> list(search.Run("runs/farm").holdout.columns[:5])
            ['origin', 'lead', 'time', 'actual', 'forecast']
        """
        if (whole := self.path / "holdout.parquet").exists():
            return pd.read_parquet(whole)
        return self._table("holdout", read_series_table)

    def _table(self, name: str, read: Callable[[Path], pd.DataFrame]) -> pd.DataFrame:
        if not self.sites:
            return read(self.path / f"{name}.csv")
        return _by_site({site: getattr(run, name) for site, run in self.sites.items()})

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"
