import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from wpf_models.errors import SettingError
from wpf_models.optimize.metaheuristics import METAHEURISTICS, minimise

LOW, HIGH = np.array([-2.0, 0.0, -300.0, -0.01]), np.array([2.0, 1.0, 100.0, 0.03])
BEST = np.array([0.7, 0.2, -20.0, 0.0])

every_method = pytest.mark.parametrize("method", METAHEURISTICS)


def bowl(point):
    return float(np.square((point - BEST) / (HIGH - LOW)).sum())


def run(objective=bowl, low=LOW, high=HIGH, **settings):
    return minimise(objective, low, high, **{"method": "gwo", "population": 6, "iterations": 5, "seed": 0} | settings)


@every_method
def test_when_values_are_negative_and_ranges_unequal_then_random_search_is_beaten(method):
    found = [bowl(run(lambda x: bowl(x) - 5, method=method, population=12, iterations=80, seed=s)) for s in range(3)]
    draws = np.random.default_rng(0).uniform(LOW, HIGH, (25, 12 * 81, 4))
    by_chance = np.square((draws - BEST) / (HIGH - LOW)).sum(axis=2).min(axis=1)
    assert np.median(found) < np.median(by_chance) / 3


@every_method
@pytest.mark.parametrize("population", [4, 7])
def test_when_run_then_the_budget_is_spent_in_bounds_and_the_best_is_returned(method, population):
    seen = []
    found = run(lambda x: seen.append(x) or bowl(x), method=method, population=population)
    assert len(seen) == population * 6
    assert np.array_equal(np.clip(seen, LOW, HIGH), seen)
    assert bowl(found) == min(map(bowl, seen))


@every_method
def test_when_seeded_then_it_repeats_and_global_generators_are_untouched(method):
    before = random.getstate(), np.random.get_state()[1].tobytes(), np.random.get_state()[2]
    assert np.array_equal(run(method=method), run(method=method))
    assert not np.array_equal(run(method=method), run(method=method, seed=1))
    assert before == (random.getstate(), np.random.get_state()[1].tobytes(), np.random.get_state()[2])


@every_method
@pytest.mark.parametrize("objective", [bowl, lambda x: 0.0, lambda x: np.nan, lambda x: np.inf])
def test_when_nothing_beats_the_start_then_it_is_returned_exactly(method, objective):
    assert np.array_equal(run(objective, method=method, start=BEST), BEST)


@every_method
def test_when_a_region_is_nan_or_a_coordinate_is_pinned_then_both_are_respected(method):
    found = run(lambda x: np.nan if x[0] < 0 else x[0], np.array([-1.0, 3.0]), np.array([1.0, 3.0]), method=method)
    assert found[0] >= 0
    assert found[1] == 3


@every_method
def test_when_there_is_one_dimension_then_it_works(method):
    found = run(lambda x: abs(x[0] - 0.3), np.zeros(1), np.ones(1), method=method, iterations=30)
    assert found == pytest.approx([0.3], abs=0.03)


def test_when_the_objective_fails_in_a_thread_then_its_error_is_raised():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ZeroDivisionError):
        pool.submit(run, lambda x: 1 / 0).result()


def test_when_first_used_then_the_root_logger_is_left_alone():
    code = (
        "import logging; from wpf_models.optimize.metaheuristics import minimise;"
        "minimise(sum, [0], [1], method='de', population=4, iterations=1, seed=0); assert not logging.root.handlers"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "cuckooo"}, "Did you mean 'cuckoo'"),
        ({"population": 3}, "at least 4"),
        ({"iterations": 0}, "at least 1 iteration"),
        ({"low": HIGH, "high": LOW}, "no low above its high"),
        ({"high": HIGH * np.inf}, "finite"),
        ({"start": BEST[:2]}, "4 numbers"),
        ({"start": HIGH + 1}, "between"),
    ],
)
def test_when_a_setting_is_wrong_then_the_error_says_so(settings, message):
    with pytest.raises(SettingError, match=message):
        run(**settings)
