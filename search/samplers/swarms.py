"""Grey wolf, particle swarm, differential evolution and whale optimisation as Optuna samplers.

The published grey wolf and whale steps grow with the leader's distance from zero, which draws a search toward the
origin. Here they grow with the distance between member and leader, so no part of a range is favoured.
"""

import math

import numpy as np

from search.samplers.population import Move, PopulationSampler, Swarm

SMALLEST_STEP = 0.05  # share of a range; keeps a population that has closed in on one point moving


def _encircle(leader: float, member: float, progress: float, rng: np.random.Generator) -> float:
    """leader − A·D, where the reach of A falls from 2 to 0 over a cycle."""
    distance = rng.uniform(0, 2) * abs(leader - member) + SMALLEST_STEP
    return leader - 2 * (1 - progress) * rng.uniform(-1, 1) * distance


class GreyWolfSampler(PopulationSampler):
    """Each wolf moves to the mean of three points, one around each of the three best trials.

    Args:
        population_size: How many members take turns, at least 4. The first generation is random.
        seed: With the same seed and finished trials, the suggestions are the same. None draws one.

    Raises:
        SettingError: `population_size` is below 4.

    Examples:
        >>> import optuna
        >>> from search.samplers import GreyWolfSampler
        >>> study = optuna.create_study(sampler=GreyWolfSampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", -10, 10) - 2) ** 2, n_trials=60)
        >>> round(study.best_params["x"])
        2
    """

    def _plan(self, swarm: Swarm, rng: np.random.Generator) -> Move:
        return Move([*map(swarm.leader, range(3)), swarm.own[-1]], [0.5, 0.25, 0.2, 0.05], swarm.progress)

    def _step(self, at: list[float], move: Move, rng: np.random.Generator) -> float:
        *leaders, wolf = at
        return sum(_encircle(leader, wolf, move.progress, rng) for leader in leaders) / len(leaders)


class ParticleSwarmSampler(PopulationSampler):
    """Each particle keeps part of its last step, and is drawn to its own best trial and to the best of all.

    Args:
        population_size: How many members take turns, at least 4. The first generation is random.
        seed: With the same seed and finished trials, the suggestions are the same. None draws one.

    Raises:
        SettingError: `population_size` is below 4.

    Examples:
        >>> import optuna
        >>> from search.samplers import ParticleSwarmSampler
        >>> study = optuna.create_study(sampler=ParticleSwarmSampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", -10, 10) - 2) ** 2, n_trials=60)
        >>> round(study.best_params["x"])
        2
    """

    def _plan(self, swarm: Swarm, rng: np.random.Generator) -> Move:
        guides = [swarm.leader(0), swarm.own_best, swarm.own[-1], swarm.own[-2:][0]]
        return Move(guides, [0.7, 0.25, 0.05, 0], swarm.progress)

    def _step(self, at: list[float], move: Move, rng: np.random.Generator) -> float:
        best, own_best, now, before = at
        inertia = 0.4 - 0.3 * move.progress
        pull = 1.5 * (rng.random() * (own_best - now) + rng.random() * (best - now))
        return now + inertia * (now - before) + pull + rng.normal(0, SMALLEST_STEP / 2 * (1 - move.progress))


class DifferentialEvolutionSampler(PopulationSampler):
    """DE/current-to-pbest/1/bin. A member is the best of its trials, which is DE's one-to-one selection.

    The difference counts half, because a search of forecasters is short. Jitter keeps so few members from stalling.

    Args:
        population_size: How many members take turns, at least 4. The first generation is random.
        seed: With the same seed and finished trials, the suggestions are the same. None draws one.

    Raises:
        SettingError: `population_size` is below 4.

    Examples:
        >>> import optuna
        >>> from search.samplers import DifferentialEvolutionSampler
        >>> study = optuna.create_study(sampler=DifferentialEvolutionSampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", -10, 10) - 2) ** 2, n_trials=60)
        >>> round(study.best_params["x"])
        2
    """

    def _plan(self, swarm: Swarm, rng: np.random.Generator) -> Move:
        places = [rng.integers(max(swarm.size // 4, 2)), *rng.choice(swarm.size, 2, replace=False)]
        best, first, second = (swarm.leader(int(place)) for place in places)
        return Move([best, swarm.own_best, first, second], [0.8, 0.1, 0.1, 0], swarm.progress, rng.uniform(0.5, 1))

    def _step(self, at: list[float], move: Move, rng: np.random.Generator) -> float:
        best, member, first, second = at
        if rng.random() > 0.9:
            return member
        jitter = rng.normal(0, SMALLEST_STEP * (1 - move.progress))
        return member + move.draw * (best - member + (first - second) / 2) + jitter


class WhaleSampler(PopulationSampler):
    """Each whale spirals in on the best trial, encircles it, or early in a cycle explores around another good one.

    Args:
        population_size: How many members take turns, at least 4. The first generation is random.
        seed: With the same seed and finished trials, the suggestions are the same. None draws one.

    Raises:
        SettingError: `population_size` is below 4.

    Examples:
        >>> import optuna
        >>> from search.samplers import WhaleSampler
        >>> study = optuna.create_study(sampler=WhaleSampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", -10, 10) - 2) ** 2, n_trials=60)
        >>> round(study.best_params["x"])
        2
    """

    def _plan(self, swarm: Swarm, rng: np.random.Generator) -> Move:
        draw = rng.random()
        explores = draw < 0.5 and 2 * (1 - swarm.progress) * rng.random() >= 1
        prey = swarm.leader(int(rng.integers(swarm.size)) if explores else 0)
        return Move([prey, swarm.own[-1]], [0.9, 0.1], swarm.progress, draw)

    def _step(self, at: list[float], move: Move, rng: np.random.Generator) -> float:
        prey, whale = at
        if move.draw < 0.5:
            return _encircle(prey, whale, move.progress, rng)
        turn = rng.uniform(-1 - move.progress, 1 - move.progress)
        return prey + (abs(prey - whale) + SMALLEST_STEP) * math.exp(turn - 1) * math.cos(2 * math.pi * turn)
