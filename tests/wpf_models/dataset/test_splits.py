import numpy as np
import pytest

from wpf_models.dataset.splits import forward_splits
from wpf_models.errors import DataError


def test_no_earlier_target_lies_after_the_later_folds_first_origin():
    splits = forward_splits(np.ones((30, 3)), np.arange(30) // 10)
    assert splits == [(slice(0, 8), slice(10, 20)), (slice(0, 18), slice(20, 30))]


def test_when_only_one_fold_was_measured_then_it_is_cut_by_time():
    actual = np.r_[np.full(8, np.nan), np.ones(8)][:, None]
    assert [later.start for _, later in forward_splits(actual, np.arange(16) // 8)] == [10, 12, 14]


def test_when_the_horizon_is_longer_than_a_fold_then_half_of_it_is_kept():
    assert forward_splits(np.ones((20, 48)), np.arange(20) // 10) == [(slice(0, 5), slice(10, 20))]


def test_when_folds_are_unusable_then_the_error_says_why():
    with pytest.raises(DataError, match="time order"):
        forward_splits(np.ones((3, 1)), np.array([1, 0, 1]))
    with pytest.raises(DataError, match="at least 2"):
        forward_splits(np.array([[1.0], [np.nan]]), np.array([0, 1]))


def test_the_purge_counts_time_and_not_leads():
    rows, fold = np.arange(400), np.arange(400) // 200
    one_far_lead = forward_splits(np.ones((400, 1)), fold, rows[:, None] + [0, 48])
    assert one_far_lead == [(slice(0, 153), slice(200, 400))]
    once_a_day = forward_splits(np.ones((40, 24)), fold[::10], 24 * rows[:40, None] + [0, 36])
    assert once_a_day == [(slice(0, 19), slice(20, 40))]
