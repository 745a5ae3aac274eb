"""Giving a model new measurements."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import pandas as pd

from wpf_models.data import Reading
from wpf_models.dataset.load import Loader, with_neighbours
from wpf_models.dataset.memory import Memory
from wpf_models.dataset.series import Known, Series
from wpf_models.dataset.weather import Runs, merged_runs
from wpf_models.errors import DataError
from wpf_models.serving.checks import warn
from wpf_models.serving.ensemble import Ensemble
from wpf_models.serving.operation import Group


def _memory(ensemble: Ensemble) -> Memory:
    """A model of format 1 has only the sample that it checks itself on."""
    sample = ensemble.self_check.series
    return ensemble.memory or Memory.of(sample, 0, len(sample))


def _new_rows(ensemble: Ensemble, data: Loader) -> tuple[pd.DataFrame | None, Runs | None]:
    """A neighbour's rows are kept too, whether or not the site's own came with them."""
    task, site, start = ensemble.task, ensemble.task.reading.select, _memory(ensemble).start
    times = [each.frame.index for name in task.neighbours if isinstance(each := data.sites.get(name), Reading)]
    frame = data.frame(site, False) if isinstance(data.sites.get(site or ""), Reading) else None
    if times:
        index = reduce(pd.Index.union, times if frame is None else [frame.index, *times])
        frame = pd.DataFrame(index=index) if frame is None else frame.reindex(index)
    if frame is not None and (frame.index[0].value - start) % task.step.value:
        raise DataError(f"The time {frame.index[0].isoformat()} lies between two steps of the model's data.")
    frame = None if frame is None else with_neighbours(frame, data.sites, task.neighbours)
    return frame, data.runs(site, optional=True)


def updated(group: Group, data: Loader) -> Group:
    """The group after it has learnt from these rows, of which it may have seen some before."""
    frames: dict[str, pd.DataFrame] = {}
    runs: dict[str, Runs | None] = {}
    changes: list[int] = []
    for site, ensemble in group.sites.items():
        memory, (frame, weather) = _memory(ensemble), _new_rows(ensemble, data)
        frames[site], changed = memory.merged(frame, ensemble.task)
        runs[site], issued = merged_runs(memory.runs, weather)
        # A run changes what was learnt only from origins whose horizon has ended.
        task = ensemble.task
        issued = issued and issued + (task.last_step - task.latency) * task.step.value
        changes += [time // task.step.value for time in (changed, issued) if time is not None]
    if not changes:
        return group
    group, series = replace(group, sites=dict(group.sites)), _series(group.sites, frames, runs)
    group.start()
    if not all([service.rewind(min(changes)) for service in group.services()]):  # noqa: C419
        warn("Some rows are late or corrected by over a week. They serve as history, but their errors are not learnt.")
    stop = max(each.first_step + each.end for each in series.values())
    group.advance(series, stop, {})
    for site, ensemble in group.sites.items():
        end = stop - series[site].first_step
        kept = frames[site].iloc[max(min(end, len(frames[site])) - ensemble.remembered, 0) : end + ensemble.remembered]
        ensemble.memory = Memory.keep(kept, runs[site], ensemble.task)
    return group


def _series(
    sites: Mapping[str, Ensemble], frames: dict[str, pd.DataFrame], runs: dict[str, Runs | None]
) -> dict[str, Series]:
    known = {site: Known.from_frame(frames[site], each.task, runs[site]) for site, each in sites.items()}
    return {
        site: Series.from_frame(
            frames[site],
            replace(each.task, baseline=None),
            runs[site],
            tuple(map(known.get, each.task.weather_neighbours)),
            whole=True,
        )
        for site, each in sites.items()
    }
