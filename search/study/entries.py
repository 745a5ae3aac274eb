"""From stored results to each contender's forecasts of each holdout."""

from dataclasses import dataclass, field

import numpy as np

from search.study.cases import Case
from search.study.contenders import Contender, Imported, Pipeline, Search
from search.study.folder import Result
from search.study.plan import Plan
from search.study.runner import Done
from wpf_models.arrays import Floats
from wpf_models.optimize.metaheuristics import minimise
from wpf_models.storage.libraries import versions

LEAKS, UNCHECKED, HONEST = "leaks", "unchecked", "no"
POPULATION, ITERATIONS, WEIGHT_LIMIT = 30, 200, 2.0  # Su 2023, section 3.4


@dataclass(frozen=True)
class Entry:
    """A contender's part in the study, by the number of the case."""

    contender: Contender
    leak: str  # LEAKS, UNCHECKED or HONEST
    evidence: str  # for that
    forecasts: dict[int, Floats]  # (seeds, origins, leads)
    failures: dict[int, str]
    fit_seconds: float | None  # means over cases and seeds
    forecast_seconds: float | None
    versions: dict[str, str] = field(default_factory=dict)  # of the libraries that made its forecasts
    inputs: list[str] = field(default_factory=list)  # the columns that its learners read, on any data set
    quantiles: dict[int, Floats] = field(default_factory=dict)  # (seeds, origins, leads, DECILES), where it has any

    @property
    def name(self) -> str:
        return self.contender.name

    @property
    def ranked(self) -> bool:
        return self.leak != LEAKS and self.contender.ablates is None


def _weights(members: Floats, actual: Floats, method: str, seed: int) -> Floats:
    """Return the weights with the least RMSE, of any sign and sum, for forecasts of shape (..., members)."""
    seen, count = np.isfinite(actual), members.shape[-1]
    table, edge, equal = members[seen], np.full(count, WEIGHT_LIMIT), np.full(count, 1 / count)
    gram, moment = table.T @ table, table.T @ actual[seen]
    return minimise(
        lambda weights: float(weights @ gram @ weights - 2 * weights @ moment),
        -edge,
        edge,
        method=method,
        population=POPULATION,
        iterations=ITERATIONS,
        seed=seed,
        start=equal,
    )


def combined(case: Case, pipeline: Pipeline, results: list[Result], seed: int) -> Floats:
    before, after = np.split(np.stack([result.forecast for result in results], axis=-1), [len(case.validation)])
    if pipeline.weights == "mean" or len(results) == 1:
        return after.mean(axis=-1)
    actual, method = case.series.outcomes(case.validation), pipeline.weights.removesuffix("_by_lead")
    if method == pipeline.weights:
        return after @ _weights(before, actual, method, seed)
    weights = [_weights(before[:, lead], actual[:, lead], method, seed) for lead in range(actual.shape[1])]
    return (after * weights).sum(axis=-1)


def _quantiles(case: Case, results: list[Result], forecast: Floats) -> Floats:
    """Return the members' mean distances from their forecasts to their quantiles, around the combined `forecast`."""
    distances = [result.quantiles - result.forecast[..., None] for result in results if result.quantiles is not None]
    return forecast[..., None] + np.mean(distances, axis=0)[-len(case.holdout) :]  # type: ignore[no-any-return]


def _leak(contender: Contender, done: Done) -> tuple[str, str]:
    if contender.twin_of:
        return LEAKS, "decomposes the whole series, holdout included"
    if done.leaking(contender):
        return LEAKS, done.leaks.get(contender.name, "the study says so")
    if isinstance(contender.method, Imported):
        return UNCHECKED, "a table of forecasts cannot be checked"
    if contender.name in done.uncheckable:
        return UNCHECKED, "the check failed"
    return HONEST, "passed the check" if contender.own_code else "reads only the past"


def _mean(seconds: list[list[float | None]]) -> float | None:
    return float(np.mean([sum(filter(None, each)) for each in seconds])) if any(map(any, seconds)) else None


def entry_of(contender: Contender, plan: Plan, done: Done, imported: dict[tuple[str, int], Floats]) -> Entry:
    forecasts, quantiles, failures, method = {}, {}, {}, contender.method
    timed: list[list[Result]] = []
    for number, case in enumerate(plan.cases):
        if method is None or isinstance(method, Imported):
            found = case.series.persistence(case.holdout)[None] if method is None else imported[contender.name, number]
            if found.ndim == 4:  # an imported table's deciles follow its forecast
                found, quantiles[number] = found[..., 0], found[..., 1:]
            forecasts[number] = found
            continue
        keys = {
            seed: [plan.search_key(contender, number, seed)]
            if isinstance(method, Search)
            else [unit.key for unit in plan.units(contender, number, seed, done.leaking(contender))]
            for seed in plan.design.seeds
        }
        reasons = [done.uncheckable.get(contender.name), *(done.failures.get(k) for own in keys.values() for k in own)]
        if any(reasons):
            failures[number] = next(filter(None, reasons))
            continue
        results = {seed: [done.results[key] for key in own] for seed, own in keys.items()}
        timed += results.values()
        forecasts[number] = np.stack(
            [
                combined(case, method, own, seed) if isinstance(method, Pipeline) else own[0].forecast
                for seed, own in results.items()
            ]
        )
        if all(result.quantiles is not None for own in results.values() for result in own):
            quantiles[number] = np.stack(
                [_quantiles(case, *pair) for pair in zip(results.values(), forecasts[number], strict=True)]
            )
    fit = _mean([[result.fit_seconds for result in own] for own in timed])
    forecast = _mean([[result.forecast_seconds for result in own] for own in timed])
    used = {name: version for own in timed for result in own for name, version in result.versions.items()}
    inputs = list(dict.fromkeys(name for own in timed for result in own for name in result.inputs))
    if forecasts and contender.needs_validation:  # a metaheuristic chose its weights
        used |= versions("niapy")
    return Entry(contender, *_leak(contender, done), forecasts, failures, fit, forecast, used, inputs, quantiles)


def study_versions(entries: list[Entry]) -> dict[str, str]:
    """Return the versions of the libraries that these contenders ran."""
    return versions() | {name: version for entry in entries for name, version in entry.versions.items()}
