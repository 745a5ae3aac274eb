"""Minimising a function of a few real numbers with NiaPy's population methods."""

import logging
import math
from collections.abc import Callable
from types import ModuleType

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.errors import SettingError, check_known

METAHEURISTICS = ("gwo", "pso", "de", "ga", "abc", "bat", "cuckoo", "firefly", "fpa", "hho", "sca")
SMALLEST_POPULATION = 4  # differential evolution mixes three members into a fourth


def minimise(
    objective: Callable[[Floats], float],
    low: Floats,
    high: Floats,
    *,
    method: str,
    population: int,
    iterations: int,
    seed: int,
    start: Floats | None = None,
) -> Floats:
    """The best point found between `low` and `high`, and never a worse one than `start`, which joins the population.

    Every method gets the same budget: `population × (iterations + 1)` calls. NaN counts as the worst value.
    """
    low, high = np.asarray(low, dtype=np.float64), np.asarray(high, dtype=np.float64)
    first = None if start is None else np.array(start, dtype=np.float64)
    _check(method, population, iterations, low, high, first)
    middle, reach = (low + high) / 2, (high - low) / 2
    best_point, best_value = None, math.inf
    budget = population * (iterations + 1)

    def evaluate(position: Floats) -> float:
        """The methods move in the cube from −1 to 1, so their step sizes suit any bounds."""
        nonlocal best_point, best_value
        point = np.clip(middle + reach * position, low, high)
        if best_point is None and first is not None:
            point = first  # as given: the way into the cube and back would round it
        value = float(objective(point.copy()))
        value = math.inf if math.isnan(value) else value
        if best_point is None or value < best_value:
            best_point, best_value = point, value
        return value

    rng = np.random.default_rng(seed)
    positions = rng.uniform(-1, 1, (population, len(low)))
    if first is not None:
        positions[0] = np.clip((first - middle) / np.where(reach > 0, reach, 1), -1, 1)
    _algorithms().search(method, evaluate, positions, budget, rng)
    assert best_point is not None
    return best_point


def _check(method: str, population: int, iterations: int, low: Floats, high: Floats, start: Floats | None) -> None:
    check_known("metaheuristic", METAHEURISTICS, method)
    if population < SMALLEST_POPULATION or iterations < 1:
        raise SettingError(
            f"A metaheuristic needs a population of at least {SMALLEST_POPULATION} and at least 1 iteration; "
            f"got {population} and {iterations}."
        )
    if low.ndim != 1 or low.shape != high.shape or not low.size or not (np.isfinite(high - low) & (low <= high)).all():
        raise SettingError("Give `low` and `high` as finite vectors of one length, with no low above its high.")
    if start is not None and (start.shape != low.shape or not ((low <= start) & (start <= high)).all()):
        raise SettingError(f"Give `start` as a vector of {len(low)} numbers between `low` and `high`.")


def _algorithms() -> ModuleType:
    """Importing NiaPy calls `logging.basicConfig`, which a handler on the root logger turns into a no-op."""
    guard = logging.NullHandler()
    logging.root.addHandler(guard)
    try:
        from wpf_models.optimize import niapy_methods
    finally:
        logging.root.removeHandler(guard)
    return niapy_methods
