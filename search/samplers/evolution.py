"""NSGA-II and CMA-ES for conditional spaces. Optuna's move only the parameters that all trials share."""

import zlib
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution
from optuna.trial import FrozenTrial

from search.samplers.cube import Numeric, reflected, to_coordinate
from search.samplers.population import Move, PopulationSampler, Swarm
from search.samplers.standings import LATEST_KEPT, Standings, branches
from wpf_models.arrays import Floats

TOURNAMENT = 3  # NSGA-II has 2, but a search of forecasters is short
CROWDING = 2  # the distribution index of crossover: the larger, the nearer a child lies to a parent
MUTATED, MUTATION_CROWDING = 0.5, 10
FIRST_SPREAD = 0.2  # share of a range


class NSGAIISampler(PopulationSampler):
    """Steady-state NSGA-II: two tournaments in the best fronts, simulated binary crossover, polynomial mutation."""

    def _plan(self, swarm: Swarm, rng: np.random.Generator) -> Move:
        first, second = rng.integers([[swarm.size], [swarm.size - 1]], size=(2, TOURNAMENT)).min(axis=1).tolist()
        second += second >= first  # a trial crossed with itself would stay where it is
        return Move([swarm.leader(first), swarm.leader(second)], [0.5, 0.5], swarm.progress)

    def _step(self, at: list[float], move: Move, rng: np.random.Generator) -> float:
        crossing, mutation = rng.random(), rng.uniform(-1, 1)
        spread = (2 * crossing if crossing < 0.5 else 1 / (2 - 2 * crossing)) ** (1 / (CROWDING + 1))
        child = (at[0] + at[1] + rng.choice([-1, 1]) * spread * (at[0] - at[1])) / 2
        if rng.random() < MUTATED:
            child += np.sign(mutation) * (1 - abs(mutation) ** (1 / (MUTATION_CROWDING + 1)))
        return float(child)


class _Branch:
    """The evolution strategy of numbers that occur together. It learns from the trials that have them."""

    def __init__(self, shapes: dict[str, Numeric], standings: Standings) -> None:
        self._shapes, self._standings = shapes, standings
        self._read = max(len(standings.results) - LATEST_KEPT, 0)
        self._generation: list[tuple[Floats, FrozenTrial]] = []
        self._restart()

    def ask(self, seed: int) -> dict[str, float]:
        for trial in self._standings.results[self._read :]:
            if (point := self._point(trial)) is not None:
                self._generation.append((point, trial))
            if len(self._generation) == self._strategy.population_size:
                self._learn()
        self._read = len(self._standings.results)
        self._strategy.reseed_rng(seed)
        return dict(zip(self._shapes, self._strategy.ask().tolist(), strict=True))

    def _learn(self) -> None:
        ordered = sorted(self._generation, key=lambda pair: self._standings.merit(pair[1]))
        self._generation = []
        with np.errstate(over="ignore"):
            self._strategy.tell([(point, float(place)) for place, (point, _) in enumerate(ordered)])
        # Results of long ago, as many workers bring, can blow a narrow strategy up.
        self._strategy.reseed_rng(0)
        if self._strategy.should_stop() or np.abs(self._strategy.ask() - 0.5).max() > 2:
            self._restart()

    def _restart(self) -> None:
        from cmaes import CMA  # it imports scipy.stats, which would add half a second to every search's start

        points = (point for point in map(self._point, self._standings.ranked[:LATEST_KEPT]) if point is not None)
        self._strategy = CMA(next(points, np.full(len(self._shapes), 0.5)), FIRST_SPREAD)

    def _point(self, trial: FrozenTrial) -> Floats | None:
        point = [to_coordinate(trial.params.get(name), shape) for name, shape in self._shapes.items()]
        return None if None in point else np.array(point)


class CmaEsSampler(PopulationSampler):
    """A CMA-ES for each branch of the space. Choices are inherited from the best trials, with CMA-ES's weights."""

    def _forget(self) -> None:
        super()._forget()
        self._branches: dict[tuple[str, ...], _Branch] = {}
        self._groups: dict[str, Any] = {}
        self._grouped_at = 0  # results

    def _plan(self, swarm: Swarm, rng: np.random.Generator) -> Move:
        places = np.arange(swarm.size // 2)
        weights = np.log(len(places) + 0.5) - np.log(places + 1)
        return Move([swarm.leader(int(place)) for place in places], weights.tolist(), swarm.progress)

    def _step(self, at: list[float], move: Move, rng: np.random.Generator) -> float:
        """For a parameter that no branch holds yet."""
        return float(np.average(at, weights=move.influence) + rng.normal(0, FIRST_SPREAD))

    def _coordinate(self, move: Move, number: int, name: str, shape: Numeric, rng: np.random.Generator) -> float:
        with self._lock:
            standings = self._standings
            assert standings is not None
            if len(standings.results) > self._grouped_at + min(self._grouped_at // 32, 16):
                self._groups, self._grouped_at = branches(standings.excerpt()), len(standings.results)
            group = self._groups.get(name, {})
            if group.get(name) != shape:
                return super()._coordinate(move, number, name, shape, rng)
            shapes = {key: each for key, each in group.items() if not isinstance(each, CategoricalDistribution)}
            if (key := tuple(shapes)) not in self._branches:
                self._branches[key] = _Branch(shapes, standings)
            # With one seed, the branch's parameters get their coordinates from one point.
            return reflected(self._branches[key].ask(zlib.crc32(f"{self._seed} {number} {key}".encode()))[name])
