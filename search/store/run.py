"""A run, as Python sees it."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import wpf_models
from search.store.folder import RunFolder


class Run:
    """The finished run in the folder `path`. Each part is read when it is first asked for."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return RunFolder(self.path).read_json("summary.json")

    @cached_property
    def model(self) -> "wpf_models.Pipeline | wpf_models.Fleet":
        return wpf_models.load(self.path / "best.pkl")

    @cached_property
    def sites(self) -> dict[str, "Run"]:
        """Of a fleet, the run of each site that has a model."""
        rows = self.summary.get("sites", [])
        return {row["site"]: Run(self.path / row["folder"]) for row in rows if row["rmse"] is not None}

    @cached_property
    def leaderboard(self) -> pd.DataFrame:
        return self._table("leaderboard")

    @cached_property
    def holdout(self) -> pd.DataFrame:
        return self._table("holdout", parse_dates=["origin", "time"])

    def _table(self, name: str, **options: Any) -> pd.DataFrame:
        if not self.sites:
            return pd.read_csv(self.path / f"{name}.csv", keep_default_na=False, na_values=[""], **options)
        tables = {site: getattr(run, name) for site, run in self.sites.items()}
        return pd.concat(tables, names=["site"]).reset_index(level=0).reset_index(drop=True)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"
