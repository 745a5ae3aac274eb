"""Settling which covariates a search uses, from its training data alone, and saying so."""

import numpy as np
import pandas as pd

from wpf_models.arrays import Floats
from wpf_models.data import Reading
from wpf_models.dataset.load import Sites
from wpf_models.dataset.series import Series
from wpf_models.dataset.task import Task
from wpf_models.errors import DataError, SettingError, unknown
from wpf_models.features.covariates import Channels, PowerCurve, correlation

# A forecast issued hours ahead seldom follows the target's step-to-step changes, or comes this close to it.
SUSPECT_CHANGE_CORRELATION = 0.8
SUSPECT_EXPLAINED = 0.95


def vector_pairs(
    written: str | None, found: tuple[tuple[str, str], ...], names: tuple[str, ...]
) -> tuple[tuple[str, str], ...]:
    """The u/v pairs among `names`: as the user wrote them ("u:v,u2:v2" or "none"), or else as recognised."""
    if written is None:
        return tuple(pair for pair in found if set(pair) <= set(names))
    pairs = []
    for text in [] if written.strip().lower() == "none" else written.split(","):
        u, colon, v = (part.strip() for part in text.partition(":"))
        if not colon or u == v:
            raise SettingError(f"--vectors takes pairs such as u100:v100, or 'none'; not {text!r}.")
        for name in (u, v):
            if name not in names:
                raise SettingError(f"--vectors: {unknown('covariate', name, names)}")
        pairs.append((u, v))
    return tuple(pairs)


def vector_notes(task: Task) -> list[str]:
    return [f"Took {u!r} and {v!r} as a wind vector. To change that, give --vectors." for u, v in task.vectors]


def suspect_known(series: Series, end: int) -> list[str]:
    """Warnings for known columns that predict the target so well that they are probably measurements."""
    target, warnings = series.actual[:end], []
    for name, column in zip(series.task.known, series.known[:end].T, strict=True):
        channels = Channels([column], [])
        if name in series.task.directions or (curve := PowerCurve.learn(channels, target)) is None:
            continue
        explained = correlation(curve(channels), target) ** 2
        follows = correlation(np.diff(curve(channels)), np.diff(target))
        if explained > SUSPECT_EXPLAINED or follows > SUSPECT_CHANGE_CORRELATION:
            warnings.append(
                f"The known column {name!r} explains {explained:.1%} of the target's variance, and their changes "
                f"correlate at {follows:.2f}. It is probably a measurement, or issued shortly before its time; if so, "
                "this run's scores will not hold in service. Give it as --past instead."
            )
    return warnings


def closest_sites(reading: Reading, sites: Sites, until: pd.Timestamp, count: int, last_step: int) -> dict[str, float]:
    """The sites whose earlier changes best follow this site's later ones up to `until`, with that correlation."""
    own = reading.frame[reading.target].loc[:until]

    def lead_over_own(values: Floats) -> float:
        mine = own.to_numpy()
        lags = [2**power for power in range(last_step.bit_length())]
        pairs = (((mine[lag:] - mine[:-lag])[lag:], (values[lag:] - values[:-lag])[:-lag], lag) for lag in lags)
        return max(_beyond_own(later, earlier, (mine[lag:] - mine[:-lag])[:-lag]) for later, earlier, lag in pairs)

    scores = {
        site: lead_over_own(other.frame[other.target].reindex(own.index).to_numpy())
        for site, other in sites.items()
        if other is not reading and not isinstance(other, DataError) and other.step == reading.step
    }
    return {site: scores[site] for site in sorted(scores, key=lambda site: -scores[site])[:count] if scores[site] > 0}


def _beyond_own(later: Floats, theirs: Floats, own: Floats) -> float:
    """The partial correlation of a later change with a neighbour's earlier one, given the site's own."""
    direct, through, shared = correlation(later, theirs), correlation(later, own), correlation(theirs, own)
    rest = (1 - through**2) * (1 - shared**2)
    return abs(direct - through * shared) / rest**0.5 if rest > 1e-12 else 0.0
