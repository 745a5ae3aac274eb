"""The models of several sites in one file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd

from wpf_models.data import read_sites
from wpf_models.dataset.load import Source, series_of
from wpf_models.errors import DataError
from wpf_models.model.base import Model, Result, Work
from wpf_models.model.pipeline import Pipeline
from wpf_models.serving.checks import warn
from wpf_models.serving.ensemble import Ensemble
from wpf_models.serving.frames import backtest_frame, by_site, forecast_frame


class Fleet(Model):
    """`sites` maps each id to its `Pipeline`. A site that the data cannot serve is warned of; the others go on."""

    def __init__(self, sites: Mapping[str, Pipeline]) -> None:
        self.sites = dict(sites)
        self.info: dict[str, Any] = {"sites": list(sites)}

    def predict(
        self, frame: Source, origin: object = None, *, weather: Source | None = None, quantiles: Sequence[float] = ()
    ) -> pd.DataFrame:
        """As `Pipeline.predict`, from a long-format table, with the columns `site` and `origin` in front."""
        tables = self.each_site(frame, weather, lambda own, series: forecast_frame(own, series, origin, quantiles))
        for table in tables.values():
            table.insert(0, "origin", table.attrs.pop("origin"))
        return by_site(tables)

    def backtest(self, frame: Source, start: object = None, *, weather: Source | None = None) -> pd.DataFrame:
        tables = self.each_site(frame, weather, lambda own, series: backtest_frame(own, series, start))
        return by_site(tables).reset_index(drop=True)

    def fit(self, frame: Source, *, weather: Source | None = None) -> Self:
        refitted = self.each_site(frame, weather, Ensemble.refitted)
        self.sites |= {site: Pipeline(ensemble, self.sites[site].info) for site, ensemble in refitted.items()}
        return self

    def ensembles(self) -> Sequence[Ensemble]:
        return [model.ensemble for model in self.sites.values()]

    def __repr__(self) -> str:
        return f"<Fleet of {len(self.sites)} sites>"

    def each_site(
        self, frame: Source, weather: Source | None, work: Work[Result], baseline: str | None = None
    ) -> dict[str, Result]:
        tasks = [ensemble.task for ensemble in self.ensembles()]
        columns = list(dict.fromkeys([*(name for task in tasks for name in task.inputs), *filter(None, [baseline])]))
        sites = read_sites(frame, replace(tasks[0].reading, select=None), columns, like=tasks[0].dialect)
        results, problems = {}, {}
        for site, model in self.sites.items():
            try:
                results[site] = work(model.ensemble, series_of(model.ensemble.task, sites, weather, baseline))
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
