"""The default sampler: variations on the members of the ensemble so far."""

import math
from collections.abc import Mapping
from itertools import chain, islice
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from search.samplers.population import PLATEAU_CHOICE, Move, PopulationSampler, Swarm, by_chance

LEADERS, GUIDES = 3, 40
FROM_LEADERS = 0.25  # share of the moves that start from one of the best trials, member or not
BOLD = 0.2  # share of the moves
SWITCH, BOLD_SWITCH, CROSS = 0.08, 0.35, 0.1  # chances for each choice
STEP, BOLD_STEP = 0.13, 0.3  # shares of a range


class MemberSampler(PopulationSampler):
    """Changes a few settings of one parent. Parents are drawn by `weights`, which the search keeps up to date.

    A trial that scores badly alone but errs differently from the rest has weight, so its kind goes on being tuned.
    """

    def __init__(self, *, seed: int | None = None) -> None:
        super().__init__(population_size=6, seed=seed)
        self.weights: Mapping[int, float] = {}
        self._drawing: tuple[int, np.random.Generator] | None = None

    def _generator(self, number: int, name: str) -> np.random.Generator:
        """One for the whole trial: making one for each parameter would double a suggestion's cost."""
        if self._drawing is None or self._drawing[0] != number:
            self._drawing = number, super()._generator(number, "")
        return self._drawing[1]

    def _parent(self, swarm: Swarm, rng: np.random.Generator) -> FrozenTrial:
        if not self.weights or rng.random() < FROM_LEADERS:
            return swarm.leader(int(rng.integers(LEADERS)))
        assert self._standings is not None
        # The root keeps a light member from being crowded out.
        return self._standings.trials[list(self.weights)[by_chance(map(math.sqrt, self.weights.values()), rng)]]

    def _plan(self, swarm: Swarm, rng: np.random.Generator) -> Move:
        """After the parent and its mate come the best trials, for the branches that neither has entered."""
        others = [trial for trial in islice(swarm.ranked, GUIDES) if trial.state is not TrialState.FAIL]
        return Move([self._parent(swarm, rng), self._parent(swarm, rng), *others], [], swarm.progress, rng.random())

    def _guides(self, move: Move, name: str, rng: np.random.Generator) -> list[FrozenTrial]:
        for guide in chain(islice(move.guides, int(rng.random() < CROSS), None), move.guides[:1]):
            if name in guide.params:
                return [guide]
        return []

    def _step(self, at: list[float], move: Move, rng: np.random.Generator) -> float:
        return at[0] + rng.normal(0, BOLD_STEP if move.draw < BOLD else STEP) * (0.2, 1)[rng.random() < 0.5]

    def _choice(
        self, move: Move | None, name: str, distribution: CategoricalDistribution, rng: np.random.Generator
    ) -> Any:
        choices = list(distribution.choices)
        if move and (guides := self._guides(move, name, rng)) and (inherited := guides[0].params[name]) in choices:
            chance = (BOLD_SWITCH if move.draw < BOLD else SWITCH) + SWITCH * self._any_untried(name, choices)
            # An ensemble's members are worth following, however alike their scores.
            chance += PLATEAU_CHOICE * (self._on_plateau and not self.weights)
            if len(choices) == 1 or rng.random() >= chance:
                return inherited
            choices.remove(inherited)
        return self._fresh(name, choices, rng) if move else choices[rng.integers(len(choices))]
