"""Optuna's own samplers, adapted to searches that are resumed or very long."""

import math
from collections.abc import Callable, Container, Sequence
from typing import Any, cast

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, TPESampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from search.samplers.standings import Standings, branches

RUNNING_KEPT = 32  # the latest; TPE steers away from them
# The power of the worse trials' density. At Optuna's 1, a winning learner is shunned once it fills those trials too.
AVERSION = 0.75
LARGEST_BATCH, TRIALS_PER_BATCH_PLACE = 32, 32


class _Excerpt:
    """A study that shows only some of its trials."""

    def __init__(self, study: Study, trials: list[FrozenTrial]) -> None:
        self._study, self._trials = study, trials

    def __getattr__(self, name: str) -> Any:
        return getattr(self._study, name)

    def _get_trials(self, states: Container[TrialState] | None = None, **_: object) -> list[FrozenTrial]:
        return [trial for trial in self._trials if states is None or trial.state in states]


class BoundedTPESampler(TPESampler):
    """Multivariate TPE whose suggestions stop growing dearer.

    It models only the best and the latest trials, and only the branches that a trial enters. As a study grows, one
    model serves a batch of suggestions.
    """

    _standings: Standings | None = None

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return {}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        self._begin(study, trial.number)
        branch = self._branches.get(param_name, {})
        if branch.get(param_name) != param_distribution or len(self._results) < self._n_startup_trials:
            return super().sample_independent(self._excerpt, trial, param_name, param_distribution)
        if param_name not in self._drawn:
            stock = self._stocks.setdefault(next(iter(branch)), [])
            stock += [] if stock else self._draw_batch(trial, branch)
            self._drawn |= stock.pop()
        return self._drawn[param_name]

    def _begin(self, study: Study, number: int) -> None:
        if self._standings is None or self._standings.study is not study:
            self._standings, self._number, self._batch_end = Standings(study), -1, 0
        if number == self._number:
            return
        self._number = number
        self._drawn: dict[str, Any] = {}
        if number >= self._batch_end:
            self._standings.update()
            self._batch_end = number + min(1 + number // TRIALS_PER_BATCH_PLACE, LARGEST_BATCH)
            self._results = self._standings.excerpt()
            self._excerpt = cast(Study, _Excerpt(study, self._results + self._standings.running[-RUNNING_KEPT:]))
            self._branches = branches(self._results)
            self._stocks: dict[str, list[dict[str, Any]]] = {}  # suggestions drawn ahead, by a branch's first name

    def _draw_batch(self, trial: FrozenTrial, branch: dict[str, BaseDistribution]) -> list[dict[str, Any]]:
        """As many suggestions as the batch is likely to want of this branch, each the best of its own candidates."""
        name = next(iter(branch))
        share = sum(name in result.params for result in self._results) / len(self._results)
        count, each = math.ceil(share * (self._batch_end - self._number)), self._n_ei_candidates
        self._n_ei_candidates *= count
        try:
            self._sample(self._excerpt, trial, branch)
        finally:
            self._n_ei_candidates = each
        candidates, merits = self._candidates
        best = merits.reshape(count, each).argmax(axis=1) + each * np.arange(count)
        return [
            {key: shape.to_external_repr(candidates[key][at].item()) for key, shape in branch.items()} for at in best
        ]

    def _compute_acquisition_func(self, samples: dict[str, np.ndarray], mpe_below: Any, mpe_above: Any) -> np.ndarray:
        self._candidates = samples, mpe_below.log_pdf(samples) - AVERSION * mpe_above.log_pdf(samples)
        return self._candidates[1]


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
