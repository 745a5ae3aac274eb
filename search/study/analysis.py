"""From the contenders' forecasts to the study's tables."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from search.evaluation.multiple import confidence_set, holm, rank
from search.evaluation.significance import cosine_count, diebold_mariano, loss_ratio, ratio_interval, same_losses
from search.study.cases import Case
from search.study.contenders import PERSISTENCE, applicable
from search.study.design import ALL_DATA, Design
from search.study.entries import HONEST, LEAKS, UNCHECKED, Entry
from search.study.folder import DECILES
from search.study.forecast_table import forecast_table
from search.study.parameters import inputs_text, parameters_of
from search.study.pooling import Origins, Timeline, design_effect
from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.task import Task
from wpf_models.metrics import METRICS, PINBALL, Scale

PLACE = ["data", "horizon", "leads"]
Row = dict[str, Any]
_PAIR = ["contender", "against", "leak", "change", "change_low", "change_high", "p_value", "p_holm"]
_RANKS = [
    "horizon",
    "leads",
    "contender",
    "leak",
    "mean_rank",
    "data_sets",
    "friedman_p",
    "critical_difference",
    "independent_sets",
]


@dataclass(frozen=True)
class _View:
    """Some leads of one case, or of all data sets on one timeline. Arrays are in time order, summed over the leads."""

    place: Row
    overlap: int  # consecutive rows whose targets overlap
    terms: dict[str, dict[str, Floats]]  # by contender and by what is summed, as means over the seeds
    counts: Floats
    origins: list[Origins]  # of each data set
    tasks: list[Task]
    spread: Floats | None = None  # squared distances from the mean outcome
    seed_sd: dict[str, float] | None = None


def _pointwise(name: str, forecast: Floats, actual: Floats, scale: Scale) -> Floats:
    """Return the terms whose mean is the metric."""
    if name in ("squared", "rmse", "sse", "r2"):
        return np.square(forecast - actual)
    values = METRICS["mae" if name == "absolute" else name].value(forecast[..., None], actual[..., None], scale)
    return np.square(values) if name == "nrmse" else values


def _pinball(entry: Entry, number: int, actual: Floats, rows: Any, leads: Ints) -> Floats:
    """Return the mean pinball loss over the deciles. Without quantiles, the forecast stands for all of them."""
    quantiles = entry.quantiles.get(number, entry.forecasts[number][..., None])[:, rows][:, :, leads]
    error = actual[..., None] - quantiles
    return np.maximum(DECILES * error, (DECILES - 1) * error).mean(axis=-1)  # type: ignore[no-any-return]


def _view(case: Case, number: int, group: str, leads: Ints, entries: list[Entry], design: Design) -> _View | None:
    actual = case.series.outcomes(case.holdout)[:, leads]
    if not (rows := np.isfinite(actual).any(axis=1)).any():
        return None
    actual, seen, terms, seed_sd = actual[rows], np.isfinite(actual[rows]), {}, {}
    for entry in entries:
        if number in entry.forecasts:
            forecast = entry.forecasts[number][:, rows][:, :, leads]
            sums = {}
            for name in dict.fromkeys(("squared", design.loss, *design.metrics)):
                if name == PINBALL:
                    losses = _pinball(entry, number, actual, rows, leads)
                else:
                    losses = _pointwise(name, forecast, actual, case.scale)
                sums[name] = np.where(seen, losses, 0).sum(axis=2)
            terms[entry.name] = {name: values.mean(axis=0) for name, values in sums.items()}
            by_seed = np.sqrt(sums["squared"].sum(axis=1) / seen.sum())
            seed_sd[entry.name] = float(by_seed.std(ddof=1)) if len(by_seed) > 1 else 0.0
    spacing = np.median(np.diff(case.holdout[rows])) if rows.sum() > 1 else 1
    span, step = int(case.series.task.steps[leads].max()), case.series.task.step.value
    origins = Origins(case.series.nanoseconds(case.holdout[rows]), int(spacing * step), span * step)
    spread = np.nansum(np.square(actual - np.nanmean(actual)), axis=1)
    place = {"data": case.data, "horizon": case.horizon, "leads": group}
    counts = seen.sum(axis=1).astype(float)
    return _View(place, math.ceil(span / spacing), terms, counts, [origins], [case.series.task], spread, seed_sd)


def _joined(views: list[_View], loss: str) -> _View:
    """Join the data sets. Each one's losses are divided by persistence's total, so that all count alike."""
    origins = [view.origins[0] for view in views]
    timeline = Timeline(origins)

    def scaled(name: str, kind: str) -> Floats:
        return timeline.sum([view.terms[name][kind] / (view.terms[PERSISTENCE][kind].sum() or 1) for view in views])

    everywhere = [name for name in views[0].terms if all(name in view.terms for view in views)]
    terms = {name: {kind: scaled(name, kind) for kind in ("squared", loss)} for name in everywhere}
    counts = timeline.sum([view.counts for view in views])
    tasks = [view.tasks[0] for view in views]
    return _View(views[0].place | {"data": ALL_DATA}, timeline.overlap, terms, counts, origins, tasks)


def _ratio(above: Floats, below: Floats, overlap: int, level: float) -> Floats:
    """Return a mean error, as the ratio of these sums, and the ends of its interval.

    NaN for what the data cannot tell.
    """
    if not below.sum() > 0:
        return np.full(3, np.nan)
    ratio = above.sum() / below.sum()
    cosines = cosine_count(above - ratio * below, overlap)
    interval = cosines and ratio_interval(np.column_stack([above, below]), cosines + 1, 0, level)
    return np.array([ratio, *(interval or (np.nan, np.nan))])


def _with_interval(name: str, values: Floats) -> Row:
    return dict(zip((name, f"{name}_low", f"{name}_high"), (values[0], *np.sort(values[1:])), strict=True))


def _scores(view: _View, name: str, design: Design) -> Row:
    terms = view.terms[name]
    row: Row = {}
    if view.spread is not None and view.seed_sd is not None:
        for metric in design.metrics:
            mean = _ratio(terms[metric], view.spread if metric == "r2" else view.counts, view.overlap, design.level)
            shown = {"rmse": np.sqrt(mean), "nrmse": np.sqrt(mean), "sse": mean * view.counts.sum(), "r2": 1 - mean}
            row |= _with_interval(metric, shown.get(metric, mean))
        row |= {"rmse_seed_sd": view.seed_sd[name]} if len(design.seeds) > 1 else {}
    ratio = loss_ratio(terms["squared"], view.terms[PERSISTENCE]["squared"], view.overlap, design.level)
    p_value = np.nan if name == PERSISTENCE else _p_value(view, name, PERSISTENCE, "squared")
    return row | _with_interval("skill", 100 * (1 - np.sqrt(ratio))) | {"p_skill": p_value}


def _p_value(view: _View, first: str, second: str, loss: str) -> float | None:
    return diebold_mariano(view.terms[first][loss], view.terms[second][loss], view.overlap)


def _errors(view: _View, entries: list[Entry], design: Design) -> Iterator[Row]:
    ranked = [entry.name for entry in entries if entry.ranked and entry.name in view.terms]
    others = [name for name in ranked if name != design.reference] if design.reference in ranked else []
    corrected = dict(zip(others, holm([_p_value(view, n, design.reference, design.loss) for n in others]), strict=True))
    found = confidence_set(np.column_stack([view.terms[name][design.loss] for name in ranked]), view.overlap)
    in_set = {} if found is None else dict(zip(ranked, found, strict=True))
    for entry in sorted(entries, key=lambda entry: entry.leak == LEAKS):
        if entry.contender.ablates is None:
            row = view.place | {"contender": entry.name, "leak": entry.leak, "failed": entry.name not in view.terms}
            row["origins"] = sum(len(origins.times) for origins in view.origins)
            row |= {} if row["failed"] else _scores(view, entry.name, design)
            p_value = in_set.get(entry.name, np.nan)
            inside = None if np.isnan(p_value) else bool(p_value >= design.level)
            yield row | {"p_reference": corrected.get(entry.name, np.nan), "p_set": p_value, "in_set": inside}


def _contrasts(
    view: _View, pairs: list[tuple[str, str]], leak: dict[str, str], design: Design, intervals: bool = True
) -> Iterator[Row]:
    """Yield the change in RMSE, or in MAE under the absolute loss. Pairs with a leak are a family of their own."""
    for leaking in (False, True):
        family = [
            pair for pair in pairs if set(pair) <= view.terms.keys() and leaking == (LEAKS in map(leak.get, pair))
        ]
        p_values = [_p_value(view, *pair, design.loss) for pair in family]
        for pair, p_value, corrected in zip(family, p_values, holm(p_values), strict=True):
            above, below = (view.terms[name][design.loss] for name in pair)
            alone = np.array([above.sum() / below.sum() if below.any() else np.nan, np.nan, np.nan])
            ratio = loss_ratio(above, below, view.overlap, design.level) if intervals else alone
            change = 100 * (ratio ** (0.5 if design.loss == "squared" else 1) - 1)
            worst = next(mark for mark in (LEAKS, UNCHECKED, HONEST) if mark in map(leak.get, pair))
            row = view.place | {"contender": pair[0], "against": pair[1], "leak": worst}
            yield row | _with_interval("change", change) | {"p_value": p_value, "p_holm": corrected}


def _ablations(view: _View, leak: dict[str, str], design: Design) -> Iterator[Row]:
    """Yield the ablations' rows. One that changed no forecast is shown, but left out of Holm's correction."""
    ablated = {each.name: each.ablates for each in applicable(design.contenders, view.tasks) if each.ablates}
    pairs = [(name, whole) for name, (whole, _) in ablated.items() if {name, whole} <= view.terms.keys()]
    idle = [pair for pair in pairs if same_losses(*(view.terms[name][design.loss] for name in pair))]
    tested = _contrasts(view, [pair for pair in pairs if pair not in idle], leak, design)
    blank = dict.fromkeys(("change_low", "change_high", "p_value", "p_holm"), np.nan)
    for row in (*tested, *(row | blank for row in _contrasts(view, idle, leak, design))):
        yield row | dict(zip(("contender", "without"), ablated[row["contender"]], strict=True))


def _ranks(views: list[_View], entries: list[Entry], design: Design) -> Iterator[Row]:
    ranked = [entry for entry in entries if entry.ranked and all(entry.name in view.terms for view in views)]
    if len(ranked) < 2:
        return
    losses = [np.column_stack([view.terms[entry.name][design.loss] for entry in ranked]) for view in views]
    effect = design_effect([view.origins[0] for view in views], losses)
    found = rank(np.array([own.mean(axis=0) for own in losses]), design.level, effect)
    shared = {"data_sets": len(views), "friedman_p": found.p_value, "critical_difference": found.critical_difference}
    shared["independent_sets"] = len(views) / effect
    for position in np.argsort(found.mean_ranks, kind="stable"):
        own = {"contender": ranked[position].name, "leak": ranked[position].leak}
        yield views[0].place | own | {"mean_rank": found.mean_ranks[position]} | shared


def _by_lead(cases: list[Case], entries: list[Entry]) -> Iterator[Row]:
    for number, case in enumerate(cases):
        actual = case.series.outcomes(case.holdout)
        for entry in (each for each in entries if each.contender.ablates is None and number in each.forecasts):
            sums = np.nansum(np.square(entry.forecasts[number] - actual), axis=1).mean(axis=0)
            place = {"data": case.data, "horizon": case.horizon, "contender": entry.name, "leak": entry.leak}
            for lead, total, count in zip(case.series.task.leads, sums, np.isfinite(actual).sum(axis=0), strict=True):
                yield place | {"lead": lead, "rmse": math.sqrt(total / count) if count else np.nan}


def _about(entry: Entry) -> tuple[str, ...]:
    method = str(entry.contender.method or "the last value")
    return entry.name, entry.leak, entry.evidence, method, parameters_of(entry.contender), inputs_text(entry.inputs)


def analyse(design: Design, cases: list[Case], entries: list[Entry]) -> dict[str, pd.DataFrame]:
    alike: dict[tuple[str, str], list[_View]] = {}
    for number, case in enumerate(cases):
        for group, leads in case.leads.items():
            if view := _view(case, number, group, leads, entries, design):
                alike.setdefault((case.horizon, group), []).append(view)
    several = [views for views in alike.values() if len(views) > 1]
    views = [*(_joined(views, design.loss) for views in several), *(view for each in alike.values() for view in each)]
    leak = {entry.name: entry.leak for entry in entries}
    all_pairs = list(combinations([entry.name for entry in entries if entry.ranked], 2))

    def contrasts(pairs: list[tuple[str, str]], intervals: bool = True) -> pd.DataFrame:
        rows = [row for view in views for row in _contrasts(view, pairs, leak, design, intervals)]
        return pd.DataFrame(rows, columns=PLACE + _PAIR).astype({"p_value": float})

    ablations = pd.DataFrame(
        [row for view in views for row in _ablations(view, leak, design)],
        columns=[*PLACE, "contender", "without", *_PAIR[2:]],
    )
    errors = pd.DataFrame([row for view in views for row in _errors(view, entries, design)])
    last = ["skill", "skill_low", "skill_high", "p_reference", "p_set", "in_set", "p_skill"]
    ranks = [row for each in several for row in _ranks(each, entries, design)]
    return {
        "errors": errors[[*errors.columns.drop(last), *last]].astype({"in_set": "boolean", "p_skill": float}),
        "leads": pd.DataFrame(_by_lead(cases, entries)),
        "tests": contrasts(all_pairs, intervals=False).drop(columns=["change_low", "change_high"]),
        "pairs": contrasts(list(design.pairs)),
        "ranks": pd.DataFrame(ranks, columns=_RANKS),
        "ablations": ablations.astype({"p_value": float}),
        "cost": pd.DataFrame(
            [(each.name, each.leak, each.fit_seconds, each.forecast_seconds) for each in entries],
            columns=["contender", "leak", "fit_seconds", "forecast_seconds"],
        ).astype({"fit_seconds": float, "forecast_seconds": float}),
        "contenders": pd.DataFrame(
            [_about(each) for each in entries],
            columns=["contender", "leak", "evidence", "method", "parameters", "inputs"],
        ),
        "failures": pd.DataFrame(
            [
                (cases[number].data, cases[number].horizon, each.name, each.leak, reason)
                for each in entries
                for number, reason in each.failures.items()
            ],
            columns=["data", "horizon", "contender", "leak", "reason"],
        ),
        "forecasts": forecast_table(cases, entries, design.seeds),
    }
