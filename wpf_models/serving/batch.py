"""Forecasting the sites of a joint model together, so that each pooled learner is called once."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from wpf_models.dataset.series import Series
from wpf_models.forecast import Forecast
from wpf_models.forecaster.cache import ComponentCache
from wpf_models.forecaster.model import Forecaster
from wpf_models.serving.ensemble import Ensemble


def with_member_forecasts(sites: Mapping[str, tuple[Ensemble, Series, int]]) -> dict[str, Ensemble]:
    """Return copies of the ensembles that hold their members' forecasts of the site's series from the given row."""
    requests = {
        site: (series, np.array([row]), ComponentCache(series.filled)) for site, (_, series, row) in sites.items()
    }
    forecasts: dict[str, dict[int, Forecast]] = {site: {} for site in sites}
    sharing: dict[int, list[tuple[str, int, Forecaster]]] = {}
    for site, (ensemble, _, _) in sites.items():
        for k, member in enumerate(ensemble.members):
            if isinstance(member, Forecaster):
                sharing.setdefault(id(member.stage_.strategies_), []).append((site, k, member))
            else:
                forecasts[site][k] = member.forecast(*requests[site], quantiles=k in ensemble.with_quantiles)
    for places in sharing.values():
        together = Forecaster.modelled_together([(member, *requests[site]) for site, _, member in places])
        for (site, k, member), modelled in zip(places, together, strict=True):
            forecasts[site][k] = member.finished(modelled, *requests[site][:2], k in sites[site][0].with_quantiles)
    ensembles = {site: copy(ensemble) for site, (ensemble, _, _) in sites.items()}
    for site, ensemble in ensembles.items():
        ensemble.prepared = (*requests[site][:2], [forecasts[site][k] for k in range(len(ensemble.members))])
    return ensembles
