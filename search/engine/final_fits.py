"""The workers' part of the end of a search: fits for the holdout, fits on all the data, and the calibration."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from search.ensemble.calibration import ValidationForecasts, calibrate
from search.ensemble.selection import MemberFailed, Selection
from search.evaluation.cross_validation import WorkerData, caches_for, evaluate
from search.problem.splits import Splits
from search.store.trials import Trial
from spaces.build import build_config, uses_gpu
from wpf_models.arrays import Floats
from wpf_models.forecast import Forecast
from wpf_models.forecaster.member import Member
from wpf_models.forecaster.training import Training
from wpf_models.forecaster.walk_forward import walk_forward
from wpf_models.serving.ensemble import Ensemble
from wpf_models.serving.fallback import Configs, fit_fallbacks, plain_configs

Call = tuple[Callable[..., Any], tuple[Any, ...]]
Mapper = Callable[[Callable[[WorkerData, Call], Any], Iterable[Call]], list[Any]]


@dataclass(frozen=True)
class _Fit:
    """By site."""

    members: list[Member]
    holdout: list[Forecast]


def _call(shared: WorkerData, call: Call) -> Any:
    return call[0](shared, *call[1])


def _trainings(shared: WorkerData, on_all: bool) -> list[Training]:
    sites = zip((shared := shared.whole()).sites, caches_for(shared), strict=True)
    return [Training(site.series, site.series.end if on_all else site.end, cache) for site, cache in sites]


def _fallbacks(
    shared: WorkerData, configs: Configs, on_all: bool, levels: tuple[float, ...]
) -> list[dict[str, Ensemble]]:
    try:
        return fit_fallbacks(configs, _trainings(shared, on_all), levels)
    except Exception:  # a member may not work without some inputs. Its own fit reports any other fault
        return fit_fallbacks(plain_configs(shared.sites[0].series.task), _trainings(shared, on_all), levels)


def _fresh(shared: WorkerData, trial: Trial, splits: Splits) -> Floats | None:
    folds = len(splits.folds) - len(shared.splits.folds)
    try:
        return np.concatenate([fold.forecast for fold in evaluate(shared.with_folds(splits), trial.description, folds)])
    except Exception:
        return None


def rescore(run: Mapper, trials: Sequence[Trial], splits: Splits) -> list[Floats | None]:
    return run(_call, [(_fresh, (trial, splits)) for trial in trials])


def _fit(shared: WorkerData, trial: Trial, on_all: bool, quantiles: bool = False, scored: bool = False) -> _Fit:
    """Fit a member on all the data, or on that before the holdout. With `scored`, also forecast the holdout."""
    origins = [site.holdout if scored else site.holdout[:0] for site in shared.all_sites or shared.sites]
    split = list(zip(_trainings(shared, on_all), origins, strict=True))
    try:
        (step,) = walk_forward(build_config(trial.description, shared.seed), [split], quantiles=quantiles)
        # Memory counts in a large fleet, and where every member has quantiles.
        if shared.all_sites or (quantiles and shared.sites[0].series.task.stacked):
            return _Fit(step.members, [forecast.astype(np.float32) for forecast in step.forecasts])
        return _Fit(step.members, step.forecasts)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        failure = MemberFailed(f"Trial {trial.number} passed validation, but failed in its final fit: {reason}")
        failure.number = trial.number
        raise failure from error


def asks_for_gpu(call: Call) -> bool:
    return call[0] in (_fit, _fresh) and uses_gpu(build_config(call[1][0].description))


def _members(selections: Iterable[Selection]) -> dict[int, Trial]:
    return {trial.number: trial for selection in selections for trial in selection.members}


def run_fits(
    selections: dict[str, Selection],
    templates: dict[str, Selection],
    validation: ValidationForecasts,
    quantile_members: Sequence[int],
    fallbacks: Configs | None,
    refit: bool,
    run: Mapper,
) -> dict[tuple[str, int], Any]:
    """Return the results by kind and trial number. Sums have no `fallbacks`, and forecast the holdout later."""
    winner, scored = selections["winner"].members, _members(selections.values())
    with_quantiles = {
        trial.number
        for k, trial in enumerate(winner)
        if validation.forecasts.quantiles is not None or k in quantile_members
    }
    shipped = _members([selections["winner"], *templates.values()])
    jobs: list[tuple[float, tuple[str, int], Call]] = [(np.inf, ("calibration", 0), (calibrate, (validation,)))]
    for number, trial in (scored if refit else scored | shipped).items():
        call = _fit, (trial, False, number in with_quantiles, number in scored and fallbacks is not None)
        jobs.append((trial.holdout_seconds, ("holdout", number), call))
    if refit:
        for number, trial in shipped.items():
            jobs.append((trial.refit_seconds, ("refit", number), (_fit, (trial, True))))
    for on_all in [False, True][: 1 + refit] if fallbacks is not None else []:
        jobs.append((1.0, ("fallbacks", on_all), (_fallbacks, (fallbacks, on_all, validation.levels))))
    jobs.sort(key=lambda job: -job[0])  # longest first, so that the workers end together
    return dict(zip((key for _, key, _ in jobs), run(_call, [call for _, _, call in jobs]), strict=True))
