"""Budget alone, on a clock that the tests move."""

import math
from dataclasses import replace

import pytest

from search.store.trials import Trial
from search.tuning.budget import Allowance, Budget
from search.tuning.policy import DEFAULT_TUNING, FinalFitPolicy, TrialTimePolicy
from tests.search.tuning.simulation import Clock

MARGIN = DEFAULT_TUNING.final_fits.cost_margin


def best_trial(holdout=0.0, refit=0.0):
    return Trial(number=0, status="complete", description={}, holdout_seconds=holdout, refit_seconds=refit)


def started(seconds, spent=0.0, start_up=0.0, workers=1, best=None, **options):
    clock = Clock()
    budget = Budget(seconds, spent, clock.now - start_up, workers=lambda: workers, clock=clock, **options)
    if best is not None:
        budget.record_best(best)
    return budget, clock


@pytest.mark.parametrize(("seconds", "for_trials"), [(5, 4), (15, 12), (120, 117), (3600, 3597)])
def test_the_trials_get_the_budget_less_the_time_for_choosing_the_ensemble(seconds, for_trials):
    budget, clock = started(seconds, start_up=2, best=best_trial())
    assert budget.left_for_trials() == for_trials
    clock.now += 3
    assert (budget.elapsed, budget.left_for_trials()) == (3, for_trials - 3)


def test_when_no_trial_has_completed_then_any_may_run_until_the_grace_ends():
    budget, clock = started(10)
    clock.now += 20
    assert budget.left_for_trials() == 5
    assert budget.reason_to_stop(0, 1e6, any_share=False) is None
    budget.record_best(best_trial())
    assert budget.left_for_trials() < 0


@pytest.mark.parametrize(
    ("elapsed", "spent", "remaining", "any_share", "reason"),
    [
        (0, 0, 11.9, False, None),
        (0, 0, 13, False, "needs about 13 s, too much of the budget for one trial"),
        (0, 6, 7, False, "needs about 13 s, too much of the budget for one trial"),
        (0, 7, 6, False, None),  # past half way
        (0, 0, 96, True, None),
        (0, 0, 98, True, "needs about 98.0 s more, and the budget has 97.0 s left"),
        (95, 7, 3, False, "needs about 3.0 s more, and the budget has 2.0 s left"),
        (99, 0, 0.5, True, "needs about 0.5 s more, and the budget has 0.0 s left"),
    ],
)
def test_a_trial_must_fit_in_the_time_left_and_in_its_share(elapsed, spent, remaining, any_share, reason):
    budget, clock = started(100, best=best_trial())
    clock.now += elapsed
    assert budget.reason_to_stop(spent, remaining, any_share) == reason


@pytest.mark.parametrize(("workers", "start_up", "forecasts"), [(1, 0, 0), (2, 0, 0), (2, 20, 0), (2, 0, 2_000_000)])
def test_when_final_fits_are_costly_then_the_trials_leave_just_enough_for_three_members(workers, start_up, forecasts):
    budget, clock = started(300, start_up=start_up, workers=workers, forecasts=forecasts, best=best_trial(15, 25))
    assert budget.left_for_trials() < 297
    clock.now += budget.left_for_trials() + 3  # and the ensemble is chosen
    assert budget.allowance().for_winner == pytest.approx(3 * 40)


def test_the_trials_give_up_at_most_half_the_budget_and_get_it_back_for_a_cheaper_best():
    budget, _ = started(300, best=best_trial(1000, 1000))
    assert budget.left_for_trials() == 297 - 150
    budget.record_best(best_trial(1, 1))
    assert budget.left_for_trials() == 297


@pytest.mark.parametrize("best", [best_trial(120, 10), best_trial(10, 120)])
def test_when_one_fit_outlasts_the_overrun_then_time_is_kept_however_many_workers_there_are(best):
    budget, clock = started(300, workers=100, best=best)
    clock.now += budget.left_for_trials() + 3
    assert budget.allowance().seconds / 100 == pytest.approx(120)


def test_when_the_cluster_grows_then_the_budget_reckons_with_its_new_size():
    clock, nodes = Clock(), [1]
    growing = Budget(300, 0, clock.now, workers=lambda: sum(nodes), clock=clock)
    growing.record_best(best_trial(20, 20))
    assert growing.left_for_trials() < 200
    nodes.append(15)
    large, _ = started(300, workers=16, best=best_trial(20, 20))
    assert growing.left_for_trials() == large.left_for_trials() == 297
    assert growing.cheap_trial_seconds == large.cheap_trial_seconds
    assert growing.allowance() == large.allowance()


def test_when_the_cluster_gives_no_worker_then_the_wait_counts_against_nothing():
    waits = [500.0]  # for an earlier site
    waiting, clock = started(60, best=best_trial(), waited=lambda: sum(waits))
    served, other_clock = started(60, best=best_trial())
    waits.append(900)
    clock.now += 900 + 20
    other_clock.now += 20
    assert waiting.elapsed == 20
    assert waiting.left_for_trials() == served.left_for_trials()
    assert waiting.allowance().seconds == served.allowance().seconds
    assert waiting.allowance().deadline - clock.now == pytest.approx(served.allowance().deadline - other_clock.now)


def test_when_a_run_is_resumed_then_it_stands_where_an_unbroken_one_would():
    resumed, _ = started(100, spent=70, start_up=4, best=best_trial(5, 5))
    unbroken, clock = started(100, start_up=4, best=best_trial(5, 5))
    clock.now += 70
    assert resumed.elapsed == 70
    assert resumed.left_for_trials() == unbroken.left_for_trials()
    assert resumed.allowance().seconds == unbroken.allowance().seconds


def test_when_a_run_is_resumed_past_its_budget_then_only_the_final_fits_get_time():
    late, on_time = (started(100, spent=spent, best=best_trial())[0] for spent in (500, 100))
    assert late.left_for_trials() < 0
    assert late.allowance().seconds == on_time.allowance().seconds > 0


@pytest.mark.parametrize(
    ("seconds", "workers", "for_fits", "members"),
    [
        (5, 1, 15 * 0.57, 8),  # a short search may take 15 s more
        (30, 1, 30 * 0.57, 8),  # or twice its budget
        (120, 2, 60 - 3 - 14, 8),
        (480, 2, 150 - 3 - 14, 12),
        (480, 99, 150 - 3 - 14, 16),
    ],
)
def test_the_allowance_at_the_end_of_short_and_long_budgets(seconds, workers, for_fits, members):
    budget, clock = started(seconds, workers=workers)
    clock.now += seconds
    allowance = budget.allowance()
    assert allowance.seconds == pytest.approx(for_fits * workers / MARGIN)
    assert allowance.deadline == pytest.approx(clock.now + for_fits / 4)
    assert allowance.members == members


def test_when_no_time_is_left_then_an_ensemble_is_still_chosen_and_cheap_baselines_are_scored():
    budget, clock = started(10)
    clock.now += 100
    allowance = budget.allowance()
    assert (allowance.for_winner, allowance.for_baseline(spent=50), allowance.deadline) == (0, 3, clock.now + 1)


def test_the_baselines_get_what_the_winner_leaves():
    assert (Allowance(100).for_winner, Allowance(100).for_baseline(spent=60)) == (75, 40)


@pytest.mark.parametrize("seconds", [1, 15, 36, 40, 120, 3600])
@pytest.mark.parametrize(("workers", "start_up", "forecasts"), [(1, 0, 0), (2, 5, 50_000), (64, 2, 0)])
def test_when_every_phase_takes_all_its_time_then_the_command_keeps_its_bound(seconds, workers, start_up, forecasts):
    budget, clock = started(seconds, start_up=start_up, workers=workers, forecasts=forecasts, best=best_trial())
    trials = budget.left_for_trials()
    clock.now += trials
    choosing, fits = seconds - trials, budget.allowance().seconds * MARGIN / workers
    closing = 14 + 4e-6 * forecasts
    assert start_up + trials + choosing + fits + closing <= 1.25 * seconds + 30 + 1e-9


def test_without_a_budget_nothing_is_limited_however_late_it_is():
    budget, clock = started(None, spent=1e6, start_up=1e6, workers=64, best=best_trial(1e6, 1e6))
    clock.now += 1e6
    assert budget.left_for_trials() == math.inf
    assert budget.reason_to_stop(1e6, 1e9, any_share=False) is None
    assert budget.allowance() == Allowance(math.inf, None, 8)
    assert budget.cheap_trial_seconds == started(None)[0].cheap_trial_seconds


@pytest.mark.parametrize("seconds", [None, 100])
def test_another_policy_reaches_the_budget_and_its_allowance(seconds):
    final_fits = FinalFitPolicy(min_members=5)
    policy = replace(DEFAULT_TUNING, trial_time=TrialTimePolicy(grace_seconds=1), final_fits=final_fits)
    budget, _ = started(seconds, policy=policy)
    assert budget.left_for_trials() == (101 if seconds else math.inf)
    assert budget.allowance().policy == final_fits
