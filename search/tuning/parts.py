"""The user's sampler, pruner and callbacks, from Optuna or from Ray Tune."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from optuna.pruners import BasePruner, NopPruner
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from search.problem.options import Settings
from search.samplers import make_sampler
from wpf_models.errors import SettingError, check_known
from wpf_models.imports import import_named, instance_named, is_import_path
from wpf_models.objects import without_digests

ENGINES = ("pool", "tune")
PRUNERS = ("auto", "none")


def _is_of_tune(value: object, module: str, name: str) -> bool:
    """Tune is slow to import, and has been imported if one of its objects exists."""
    return isinstance(value, getattr(sys.modules.get(f"ray.tune{module}"), name, ()))


@dataclass(frozen=True)
class Parts:
    """What steers one study."""

    sampler: BaseSampler
    pruner: BasePruner | None = None  # None for wpf's own
    callbacks: Sequence[Callable[[FrozenTrial], object]] = ()
    tune_searcher: Any = None
    tune_scheduler: Any = None
    tune_callbacks: Sequence[Any] = ()


@dataclass(frozen=True)
class Given:
    """The very objects that `search.run` was given. The settings name copies of the sampler and the pruner."""

    objects: Mapping[str, Any] = field(default_factory=dict)
    callbacks: Sequence[Any] = ()

    def for_further_study(self) -> "Given":
        """Samplers and pruners keep state, so each further study gets a copy."""
        return Given(callbacks=self.callbacks)


def make_parts(settings: Settings, given: Given) -> Parts:
    check_known("engine", ENGINES, settings.engine)

    def own(option: str) -> Any:
        name = getattr(settings, option)
        if option in given.objects or not is_import_path(name):
            return given.objects.get(option)
        return instance_named(name, option, seed=settings.seed)

    sampler, pruner, searcher, scheduler = own("sampler"), own("pruner"), None, None
    if _is_of_tune(sampler, ".search", "Searcher"):
        searcher, sampler = sampler, make_sampler("random", settings.seed)
    elif sampler is None:
        sampler = make_sampler(settings.sampler, settings.seed, len(settings.objectives))
    if _is_of_tune(pruner, ".schedulers", "TrialScheduler"):
        scheduler, pruner = _checked_scheduler(pruner), NopPruner()
    elif pruner is None:
        check_known("pruner", PRUNERS, settings.pruner)
        pruner = NopPruner() if settings.pruner == "none" else None
    for option, value, base in (("sampler", sampler, BaseSampler), ("pruner", pruner or NopPruner(), BasePruner)):
        if not isinstance(value, base):
            name = without_digests(getattr(settings, option))
            raise SettingError(
                f"{name!r} cannot be the {option}. Give an Optuna {base.__name__}, or one of Ray Tune's."
            )
    callbacks = [*(_callback(path) for path in settings.callbacks), *given.callbacks]
    of_tune = [each for each in callbacks if _is_of_tune(each, "", "Callback")]
    functions = [each for each in callbacks if not _is_of_tune(each, "", "Callback")]
    if wrong := [each for each in functions if not callable(each)]:
        raise SettingError(f"A callback is a function of the trial that has ended, not {wrong[0]!r}.")
    if (searcher or scheduler or of_tune) and settings.engine != "tune":
        raise SettingError("Ray Tune's searchers, schedulers and callbacks need --engine tune.")
    if len(settings.objectives) > 1 and (searcher or scheduler or not isinstance(pruner, NopPruner | None)):
        raise SettingError("With several --objectives nothing is pruned, and the sampler must be one of Optuna's.")
    return Parts(sampler, pruner, functions, searcher, scheduler, of_tune)


def _callback(path: str) -> Any:
    found = import_named(path, "callback")
    return instance_named(path, "callback") if isinstance(found, type) else found


def _checked_scheduler(scheduler: Any) -> Any:
    if any(_is_of_tune(scheduler, ".schedulers", name) for name in ("HyperBandScheduler", "PopulationBasedTraining")):
        raise SettingError(
            f"{type(scheduler).__name__} pauses trials, and wpf's have no checkpoints. Use ASHAScheduler or "
            "MedianStoppingRule."
        )
    return scheduler
