"""The base of the population samplers. A subclass says whom a member follows, and how it moves."""

import threading
import zlib
from abc import abstractmethod
from bisect import bisect_right, insort
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from search.samplers.cube import Numeric, reflected, to_coordinate, to_value
from search.samplers.standings import Standings
from wpf_models.errors import SettingError

SMALLEST_POPULATION = 4
FIRST_CYCLE = 5  # generations
FRESH_CHOICE = 0.15  # chance that a categorical parameter is drawn afresh, so that no choice dies out
UNTRIED_CHOICE = 0.2  # more, while one of its choices has never been tried
PLATEAU, PLATEAU_CHOICE = 0.01, 0.6  # or this, while the median trial is within this share of the best
FRESH_NUMBER = 0.02


@dataclass(frozen=True)
class Swarm:
    """The population as one member sees it when its turn comes."""

    size: int
    ranked: list[FrozenTrial]  # every finished trial, best first
    own: list[FrozenTrial]  # this member's finished trials, oldest first
    own_best: FrozenTrial
    progress: float  # from 0 to 1 through the present cycle from exploring to closing in

    def leader(self, place: int) -> FrozenTrial:
        """The trial in that place, or the last of those that did not fail."""
        place = min(place, len(self.ranked) - 1)
        while place and self.ranked[place].state is TrialState.FAIL:
            place -= 1
        return self.ranked[place]


@dataclass(frozen=True)
class Move:
    """The trials that steer one suggestion, and the chance that a categorical parameter is taken from each."""

    guides: list[FrozenTrial]
    influence: list[float]
    progress: float
    draw: float = 0.0  # a random number that all of the suggestion's parameters share


def _progress(generation: float) -> float:
    """A study does not say how long it will run, so the schedule starts over in cycles of doubling length."""
    length = FIRST_CYCLE
    while generation >= length:
        generation, length = generation - length, 2 * length
    return generation / length


def by_chance(weights: Iterable[float], rng: np.random.Generator) -> int:
    """A position, as `rng.choice` would draw it in ten times the time."""
    edges = list(accumulate(weights))
    return bisect_right(edges, rng.random() * edges[-1], hi=len(edges) - 1)


class PopulationSampler(BaseSampler):
    """Trial n is a move of member n modulo `population_size`, steered by whichever trials have finished by then.

    No move waits for another, so any number of workers can share a few members.
    """

    def __init__(self, *, population_size: int = 8, seed: int | None = None) -> None:
        if population_size < SMALLEST_POPULATION:
            raise SettingError(f"Give a population_size of at least {SMALLEST_POPULATION}, not {population_size}.")
        self._size = population_size
        self._seed = int(np.random.default_rng(seed).integers(2**63))
        self._lock = threading.RLock()
        self._forget()

    def _forget(self) -> None:
        """Drop what was derived from a study."""
        # The move of each thread's latest trial, to plan it once and not for every parameter.
        self._moves: dict[int, tuple[Study, int, Move | None]] = {}
        self._standings: Standings | None = None
        self._histories: list[list[FrozenTrial]] = [[] for _ in range(self._size)]  # each member's results, by number
        self._bests: dict[int, FrozenTrial] = {}
        self._dealt, self._on_plateau = 0, False  # results
        self._tried: Counter[tuple[str, Any]] = Counter()  # each choice of each parameter

    def __getstate__(self) -> dict[str, Any]:
        bare = object.__new__(type(self))
        bare.__dict__.update(self.__dict__)
        bare._forget()
        return bare.__dict__ | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.RLock())
        self._forget()

    @abstractmethod
    def _plan(self, swarm: Swarm, rng: np.random.Generator) -> Move:
        """Pick the guides."""

    @abstractmethod
    def _step(self, at: list[float], move: Move, rng: np.random.Generator) -> float:
        """The new coordinate of one numeric parameter, given the guides' coordinates between 0 and 1."""

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        # The parameters are tied together by their shared move, so each can wait until it is asked for. That
        # serves conditional and changing spaces, of which a relative space could hold only the common part.
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {name: self.sample_independent(study, trial, name, shape) for name, shape in search_space.items()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        move = self._move(study, trial.number)
        rng = self._generator(trial.number, param_name)
        if isinstance(param_distribution, CategoricalDistribution):
            return self._choice(move, param_name, param_distribution, rng)
        assert isinstance(param_distribution, FloatDistribution | IntDistribution)
        at = rng.random() if move is None else self._coordinate(move, trial.number, param_name, param_distribution, rng)
        return to_value(at, param_distribution)

    def _generator(self, number: int, name: str) -> np.random.Generator:
        return np.random.default_rng([self._seed, number, 1, zlib.crc32(name.encode())])

    def _coordinate(self, move: Move, number: int, name: str, shape: Numeric, rng: np.random.Generator) -> float:
        at = [to_coordinate(guide.params.get(name), shape) for guide in self._guides(move, name, rng)]
        known = [coordinate for coordinate in at if coordinate is not None]
        if not known or rng.random() < FRESH_NUMBER:
            return rng.random()
        # A guide from another branch of the space has no say: it stands near one that has.
        filled = [known[0] + rng.normal(0, 0.1) if coordinate is None else coordinate for coordinate in at]
        return reflected(self._step(filled, move, rng))

    def _guides(self, move: Move, name: str, rng: np.random.Generator) -> list[FrozenTrial]:
        """Those that steer this parameter."""
        return move.guides

    def _choice(
        self, move: Move | None, name: str, distribution: CategoricalDistribution, rng: np.random.Generator
    ) -> Any:
        """Choices have no order to move along, so one is inherited from a guide."""
        choices = distribution.choices
        votes = np.zeros(len(choices))
        if move is not None and rng.random() >= FRESH_CHOICE + self._restlessness(name, choices):
            for guide, influence in zip(move.guides, move.influence, strict=True):
                if name in guide.params and guide.params[name] in choices:
                    votes[choices.index(guide.params[name])] += influence
        if move is not None and not votes.any():
            return self._fresh(name, choices, rng)
        return choices[rng.choice(len(choices), p=votes / votes.sum() if votes.any() else None)]

    def _restlessness(self, name: str, choices: Sequence[Any]) -> float:
        """A further chance of a fresh choice. On a plateau the leaders lead by luck, and are not worth following."""
        return PLATEAU_CHOICE if self._on_plateau else UNTRIED_CHOICE * self._any_untried(name, choices)

    def _any_untried(self, name: str, choices: Sequence[Any]) -> bool:
        return not all(self._tried[name, choice] for choice in choices)

    def _fresh(self, name: str, choices: Sequence[Any], rng: np.random.Generator) -> Any:
        """Mostly the least tried: among many choices, chance alone would leave some untried for long."""
        return choices[by_chance([1 / (1 + self._tried[name, choice]) ** 2 for choice in choices], rng)]

    def _move(self, study: Study, number: int) -> Move | None:
        cached = self._moves.get(threading.get_ident())
        if cached is None or cached[0] is not study or cached[1] != number:
            with self._lock:
                swarm = self._swarm(study, number)
                move = None if swarm is None else self._plan(swarm, np.random.default_rng([self._seed, number, 0]))
            cached = self._moves[threading.get_ident()] = study, number, move
        return cached[2]

    def _swarm(self, study: Study, number: int) -> Swarm | None:
        """None while the first generation is drawn, and for as long as no trial has a result."""
        if number < self._size:
            return None
        standings = self._updated(study)
        ranked, member = standings.ranked, number % self._size
        if not ranked or ranked[0].state is TrialState.FAIL:
            return None
        # A member with no result of its own yet sets out from another's.
        history, best = self._histories[member] or [ranked[0]], self._bests.get(member, ranked[0])
        if len(study.directions) > 1 and self._histories[member]:
            own = (trial for trial in ranked if trial.number % self._size == member)
            best = next((trial for trial in own if trial.state is not TrialState.FAIL), best)
        return Swarm(self._size, ranked, history, best, _progress(number / self._size - 1))

    def _updated(self, study: Study) -> Standings:
        if self._standings is None or self._standings.study is not study:
            self._forget()
            self._standings = Standings(study)
        standings = self._standings
        standings.update()
        for trial in standings.results[self._dealt :]:
            shapes = trial.distributions
            self._tried.update(
                item for item in trial.params.items() if isinstance(shapes[item[0]], CategoricalDistribution)
            )
            member = trial.number % self._size
            insort(self._histories[member], trial, key=lambda each: each.number)
            self._bests[member] = min(trial, self._bests.get(member, trial), key=standings.merit)
        self._dealt, ranked = len(standings.results), standings.ranked
        if ranked and len(study.directions) == 1:
            best, median = ranked[0], ranked[len(ranked) // 2]
            complete = median.state is TrialState.COMPLETE
            self._on_plateau = complete and abs(median.values[0] - best.values[0]) < PLATEAU * abs(best.values[0])
        return standings
