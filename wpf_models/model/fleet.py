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
    """The models of several sites, which take long-format tables.

    A search with `id` makes it, and `wpf_models.load` opens it. The constructor is internal. A site that the data
    cannot serve is warned of, and the others go on.

    Attributes:
        sites: Each site's `Pipeline`, by id.
        info: The ids under `sites`, and the versions of the libraries.

    Examples:
        >>> import wpf_models
        >>> fleet = wpf_models.load("runs/fleet/best.pkl")
        >>> sorted(fleet.sites)
        ['north', 'south']
    """

    def __init__(self, sites: Mapping[str, Pipeline]) -> None:
        self.sites = dict(sites)
        self.info: dict[str, Any] = {"sites": list(sites)}

    def predict(
        self, frame: Source, origin: object = None, *, weather: Source | None = None, quantiles: Sequence[float] = ()
    ) -> pd.DataFrame:
        """Forecast every site, each as `Pipeline.predict` does.

        Args:
            frame: A long-format table or file, with the id column that the search was given.
            origin: When the forecasts are made. Default: each site's own latest origin.
            weather: Weather runs as a table or a file, if the model was trained with them.
            quantiles: Levels between 0 and 1, besides those that the model has.

        Returns:
            A row for each site and lead, indexed by time, with the columns `site` and `origin` in front.

        Raises:
            DataError: The data cannot be read, or serves no site.
            SettingError: As for one site.

        Warns:
            DataWarning: A site is left out, or the data holds a site that has no model.

        Examples:
            >>> import wpf_models
            >>> fleet = wpf_models.load("runs/fleet/best.pkl")
            >>> list(fleet.predict("sites.csv").columns[:3])
            ['site', 'origin', 'forecast']
        """
        tables = self.each_site(frame, weather, lambda own, series: forecast_frame(own, series, origin, quantiles))
        for table in tables.values():
            table.insert(0, "origin", table.attrs.pop("origin"))
        return by_site(tables)

    def backtest(self, frame: Source, start: object = None, *, weather: Source | None = None) -> pd.DataFrame:
        """Backtest every site, each as `Pipeline.backtest` does.

        Args:
            frame: A long-format table or file, with the id column that the search was given.
            start: The first origin. Default: the first with the model's full history.
            weather: Weather runs as a table or a file, if the model was trained with them.

        Returns:
            The columns of holdout.csv, with `site` in front.

        Raises:
            DataError: The data cannot be read, or serves no site.
            SettingError: As for one site.

        Warns:
            DataWarning: A site is left out, or the data holds a site that has no model.

        Examples:
            >>> import wpf_models
            >>> fleet = wpf_models.load("runs/fleet/best.pkl")
            >>> sorted(set(fleet.backtest("sites.csv", start="2014-03-01T00:00Z")["site"]))
            ['north', 'south']
        """
        tables = self.each_site(frame, weather, lambda own, series: backtest_frame(own, series, start))
        return by_site(tables).reset_index(drop=True)

    def fit(self, frame: Source, *, weather: Source | None = None) -> Self:
        """Retrain every site in place, each as `Pipeline.fit` does. A site that is left out keeps its model.

        Args:
            frame: A long-format table or file with the whole history.
            weather: Weather runs as a table or a file, if the model was trained with them.

        Returns:
            This fleet.

        Raises:
            DataError: The data cannot be read, or serves no site.
            SettingError: As for one site.

        Warns:
            DataWarning: A site is left out, or the data holds a site that has no model.

        Examples:
            >>> import wpf_models
            >>> fleet = wpf_models.load("runs/fleet/best.pkl")
            >>> fleet.fit("sites.csv") is fleet
            True
        """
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
