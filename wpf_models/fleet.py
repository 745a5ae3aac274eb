"""The models of several sites in one file."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, TypeVar

import pandas as pd

from wpf_models import storage
from wpf_models.data import read_sites
from wpf_models.errors import DataError
from wpf_models.origins import warn
from wpf_models.pipeline import Pipeline
from wpf_models.sources import Sites, Source

Result = TypeVar("Result")


class Fleet:
    """`sites` maps each id to its `Pipeline`. A site that the data cannot serve is warned of; the others go on."""

    def __init__(self, sites: Mapping[str, Pipeline]) -> None:
        self.sites = dict(sites)
        self.info: dict[str, Any] = {"sites": list(sites)}

    def predict(
        self, frame: Source, origin: object = None, *, weather: Source | None = None, quantiles: Sequence[float] = ()
    ) -> pd.DataFrame:
        """As `Pipeline.predict`, from a long-format table, with the columns `site` and `origin` in front."""
        tables = self._each(
            frame, lambda model, sites: model.predict(sites, origin, weather=weather, quantiles=quantiles)
        )
        for table in tables.values():
            table.insert(0, "origin", table.attrs.pop("origin"))
        return by_site(tables)

    def backtest(self, frame: Source, start: object = None, *, weather: Source | None = None) -> pd.DataFrame:
        tables = self._each(frame, lambda model, sites: model.backtest(sites, start, weather=weather))
        return by_site(tables).reset_index(drop=True)

    def fit(self, frame: Source, *, weather: Source | None = None) -> Self:
        self.sites |= self._each(frame, lambda model, sites: copy.copy(model).fit(sites, weather=weather))
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        storage.save(self, Path(path))

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.envelope(self)

    def __repr__(self) -> str:
        return f"<Fleet of {len(self.sites)} sites>"

    def _each(
        self, frame: Source, work: Callable[[Pipeline, Sites], Result], extra: Sequence[str] = ()
    ) -> dict[str, Result]:
        tasks = [model._task for model in self.sites.values()]
        columns = list(dict.fromkeys([*(name for task in tasks for name in task.inputs), *extra]))
        sites = read_sites(frame, replace(tasks[0].reading, select=None), columns, like=tasks[0].dialect)
        results, problems = {}, {}
        for site, model in self.sites.items():
            try:
                results[site] = work(model, sites)
            except DataError as error:
                problems[site] = f"Site {site!r} is left out: {error}"
        if not results:
            raise DataError(f"No site can be served. {next(iter(problems.values()))}")
        for message in (
            *problems.values(),
            *(f"Site {site!r} has no model." for site in sites if site not in self.sites),
        ):
            warn(message)
        return results

    def _read_with(self, **options: str) -> None:
        for model in self.sites.values():
            model._read_with(**options)

    def _verify(self) -> None:
        for model in self.sites.values():
            model._verify()


def by_site(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    for site, table in tables.items():
        table.insert(0, "site", site)
    return pd.concat(tables.values())
