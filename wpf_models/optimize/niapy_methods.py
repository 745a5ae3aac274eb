"""NiaPy's algorithms, with the steps replaced in which its release 2.7 departs from the published methods."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from niapy.algorithms import Algorithm, Individual, basic
from niapy.problems import Problem
from niapy.task import Task
from niapy.util import levy_flight, objects_to_array

from wpf_models.arrays import Floats

State = tuple[Any, Floats, Floats, float, dict[str, Any]]  # population, its values, best point, best value, extras


def _left(task: Task) -> float:
    """The share of the budget that is not yet spent."""
    return float(1 - task.evals / task.max_evals)


def _evaluated(task: Task, positions: Floats) -> tuple[Floats, Floats]:
    positions = np.clip(positions, task.lower, task.upper)
    return positions, np.array([task.eval(position) for position in positions])


def _state(positions: Floats, values: Floats, best: Floats, least: float, **kept: Any) -> State:
    best, least = Algorithm.get_best(positions, values, best, least)
    return positions, values, best, least, kept


class GreyWolf(Algorithm):
    """NiaPy's forgets a leader that is overtaken, where it should move down a rank."""

    def run_iteration(self, task: Task, pack: Floats, values: Floats, best: Floats, least: float, **kept: Any) -> State:
        known = np.vstack([kept.get("leaders", pack[:0]), pack])
        known_values = np.append(kept.get("scores", []), values)
        ranks = np.argsort(known_values, kind="stable")[:3]
        leaders = known[ranks, None]
        step = 2 * _left(task) * self.uniform(-1, 1, (3, *pack.shape))
        distance = np.abs(self.uniform(0, 2, step.shape) * leaders - pack)
        pack, values = _evaluated(task, (leaders - step * distance).mean(axis=0))
        kept = {"leaders": known[ranks], "scores": known_values[ranks]}
        return _state(pack, values, best, least, **kept)


class SineCosine(Algorithm):
    """In NiaPy's the amplitude is always zero, so that nothing moves."""

    def run_iteration(self, task: Task, swarm: Floats, values: Floats, best: Floats, least: float) -> State:
        wave = np.sin(self.uniform(0, 2 * np.pi, swarm.shape))  # over a whole turn, sine and cosine are alike
        distance = np.abs(self.uniform(0, 2, swarm.shape) * best - swarm)
        swarm, values = _evaluated(task, swarm + 2 * _left(task) * wave * distance)
        return _state(swarm, values, best, least)


class Genetic(Algorithm):
    """NiaPy's discards selection and crossover. Here: tournaments, blend crossover, shrinking mutation, an elite."""

    def run_iteration(self, task: Task, parents: Floats, values: Floats, best: Floats, least: float) -> State:
        rivals = self.rng.integers(len(parents), size=(2, 2, len(parents)))
        mothers, fathers = parents[np.where(values[rivals[0]] <= values[rivals[1]], rivals[0], rivals[1])]
        children = mothers + self.uniform(-0.5, 1.5, parents.shape) * (fathers - mothers)
        mutates = self.random(parents.shape) < 1 / max(task.dimension, 4)
        children += mutates * self.normal(0, 0.1 * _left(task), parents.shape) * task.range
        children, values = _evaluated(task, children)
        if values.min() > least:
            worst = values.argmax()
            children[worst], values[worst] = best, least
        return _state(children, values, best, least)


class HarrisHawks(Algorithm):
    """NiaPy's takes the flock's mean over all coordinates at once, and explores only on a positive energy."""

    def run_iteration(self, task: Task, hawks: Floats, values: Floats, best: Floats, least: float) -> State:
        centre = hawks.mean(axis=0)
        for index, hawk in enumerate(hawks):
            energy, jump, heads = 2 * _left(task) * self.uniform(-1, 1), self.uniform(0, 2), self.random() < 0.5
            soft = abs(energy) >= 0.5
            dives = abs(energy) < 1 and not heads
            if dives:
                aim = best - energy * np.abs(jump * best - (hawk if soft else centre))
                moves = [aim, aim + self.random(len(hawk)) * levy_flight(self.rng, size=len(hawk))]
            elif abs(energy) < 1 and soft:
                moves = [best - hawk - energy * np.abs(jump * best - hawk)]
            elif abs(energy) < 1:
                moves = [best - energy * np.abs(best - hawk)]
            elif heads:
                other = hawks[self.integers(len(hawks))]
                moves = [other - self.random() * np.abs(other - 2 * self.random() * hawk)]
            else:
                moves = [best - centre - self.random() * self.uniform(task.lower, task.upper)]
            for move in moves:
                position = task.repair(move)
                value = task.eval(position)
                if not dives or value < values[index]:
                    hawks[index], values[index] = position, value
                    break
        return _state(hawks, values, best, least)


class BeeColony(basic.ArtificialBeeColonyAlgorithm):
    """NiaPy's odds for the onlookers hold only for positive, finite values. Ranks hold for any."""

    def calculate_probabilities(self, foods: Any) -> Floats:
        values = np.array([food.f for food in foods[: self.food_number]])
        odds = 1 / (1 + (values < values[:, None]).sum(axis=1))
        return odds / odds.sum()


_ALGORITHMS: dict[str, Callable[..., Algorithm]] = {
    "gwo": GreyWolf,
    "pso": partial(basic.ParticleSwarmAlgorithm, w=0.7298, c1=1.4962, c2=1.4962),  # constriction: it converges
    "de": partial(basic.DifferentialEvolution, differential_weight=0.5, crossover_probability=0.9),
    "ga": Genetic,
    "abc": BeeColony,
    "bat": basic.BatAlgorithm,
    "cuckoo": basic.CuckooSearch,
    "firefly": partial(basic.FireflyAlgorithm, alpha=0.2, theta=0.8, gamma=0.1),
    "fpa": basic.FlowerPollinationAlgorithm,
    "hho": HarrisHawks,
    "sca": SineCosine,
}


class _Cube(Problem):
    def __init__(self, objective: Callable[[Floats], float], dimension: int) -> None:
        super().__init__(dimension, -1.0, 1.0)
        self.objective = objective

    def _evaluate(self, position: Floats) -> float:
        return self.objective(position)


def search(
    method: str, objective: Callable[[Floats], float], positions: Floats, budget: int, rng: np.random.Generator
) -> None:
    """Call `objective` `budget` times in the cube from −1 to 1, first at `positions`."""
    task = Task(_Cube(objective, positions.shape[1]), max_evals=budget)
    algorithm = _ALGORITHMS[method](population_size=len(positions), seed=rng)

    def first_generation(**_: Any) -> tuple[Any, Floats]:
        if algorithm.individual_type is None:
            return _evaluated(task, positions)
        members = [Individual(x=position.copy(), task=task, rng=rng) for position in positions]
        return objects_to_array(members), np.array([member.f for member in members])

    algorithm.initialization_function = first_generation
    algorithm.run(task)
    if algorithm.exception is not None:  # NiaPy keeps it to itself outside the main thread and process
        raise algorithm.exception
