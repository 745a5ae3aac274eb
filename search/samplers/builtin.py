"""Optuna's own samplers, adapted to searches that are resumed or very long."""

from collections.abc import Callable, Container, Sequence
from typing import Any, cast

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, TPESampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from search.samplers.ranking import best_first

BEST_KEPT, LATEST_KEPT = 50, 200
REFRESH = 25  # trials between rankings of the older ones


class _Excerpt:
    """A study that shows only some of its trials."""

    def __init__(self, study: Study, trials: list[FrozenTrial]) -> None:
        self._study, self._trials = study, trials

    def __getattr__(self, name: str) -> Any:
        return getattr(self._study, name)

    def _get_trials(self, states: Container[TrialState] | None = None, **_: object) -> list[FrozenTrial]:
        return [trial for trial in self._trials if states is None or trial.state in states]


class BoundedTPESampler(TPESampler):
    """TPE that models the best and the latest trials only, so that a suggestion's cost stops growing."""

    _best: tuple[int, list[int]] = (0, [])

    def _excerpt(self, study: Study) -> Study:
        trials = study.get_trials(deepcopy=False)
        if len(trials) <= BEST_KEPT + LATEST_KEPT:
            return study
        older = (len(trials) - LATEST_KEPT) // REFRESH * REFRESH
        if self._best[0] != older:
            ranked = best_first(trials[:older], study.directions)
            self._best = older, sorted(trial.number for trial in ranked[:BEST_KEPT])
        return cast(Study, _Excerpt(study, [trials[number] for number in self._best[1]] + trials[older:]))

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return super().infer_relative_search_space(self._excerpt(study), trial)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return super().sample_relative(self._excerpt(study), trial, search_space)

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return super().sample_independent(self._excerpt(study), trial, param_name, param_distribution)


class Resumable(BaseSampler):
    """Builds a sampler at its first trial, from the seed and that trial's number.

    From the seed alone, a resumed study would repeat its first random suggestions.
    """

    def __init__(self, build: Callable[[int], BaseSampler], seed: int) -> None:
        self._build, self._seed = build, seed
        self._sampler: BaseSampler | None = None

    def _built(self, trial: FrozenTrial) -> BaseSampler:
        if self._sampler is None:
            self._sampler = self._build(int(np.random.default_rng([self._seed, trial.number]).integers(2**31)))
        return self._sampler

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return self._built(trial).infer_relative_search_space(study, trial)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return self._built(trial).sample_relative(study, trial, search_space)

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self._built(trial).sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._built(trial).before_trial(study, trial)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        self._built(trial).after_trial(study, trial, state, values)

    def reseed_rng(self) -> None:
        if self._sampler is not None:
            self._sampler.reseed_rng()
