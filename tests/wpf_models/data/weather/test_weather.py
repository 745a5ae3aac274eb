import pickle

import numpy as np
import pandas as pd
import pytest

from wpf_models.data import read_weather
from wpf_models.errors import DataError

HOUR = pd.Timedelta(1, "h")
START = pd.Timestamp("2024-01-01", tz="UTC").as_unit("ns")
ORIGINS = START.value + np.arange(-3, 100, 2) * HOUR.value
VALID = ORIGINS[:, None] + np.arange(-8, 30, 1.5).astype(int) * HOUR.value


@pytest.fixture
def runs():
    """Runs every six hours, without one of them, some rows and some values."""
    random = np.random.default_rng(0)
    issues = [START + 6 * run * HOUR for run in range(14) if run != 5]
    times = [(issue, issue + lead * HOUR) for issue in issues for lead in range(0, 25, 3)]
    frame = pd.DataFrame(times, columns=["issue_time", "valid_time"])
    frame["speed"] = np.where(random.random(len(frame)) < 0.15, np.nan, random.uniform(0, 20, len(frame)))
    return frame.assign(direction=random.uniform(0, 360, len(frame))).drop([12, 49, 50])


def slowly(runs, issued_by, valid):
    found, ages = [np.nan, np.nan], []
    for issue, run in sorted(runs.items(), reverse=True):
        before, after = [row for row in run if row[0] <= valid], [row for row in run if row[0] >= valid]
        if issue > issued_by or not before or not after or after[0][0] - before[-1][0] > 3 * HOUR.value:
            continue
        one, other = before[-1], after[0]
        share = (valid - one[0]) / max(other[0] - one[0], 1)
        vector = (1 - share) * np.exp(1j * np.radians(one[2])) + share * np.exp(1j * np.radians(other[2]))
        values = (1 - share) * one[1] + share * other[1], np.angle(vector, deg=True) % 360
        found = [new if np.isnan(old) else old for old, new in zip(found, values, strict=True)]
        ages.append((issued_by - issue) / HOUR.value)
    return [*found, min(ages, default=np.nan)]


def test_when_runs_have_holes_then_the_lookup_matches_a_slow_one(runs):
    plain = {}
    for issue, valid, *values in runs.itertuples(index=False):
        plain.setdefault(issue.value, []).append((valid.value, *values))
    weather = pickle.loads(pickle.dumps(read_weather(runs.sample(frac=1, random_state=0))))
    expected = [[slowly(plain, origin, one) for one in row] for origin, row in zip(ORIGINS, VALID, strict=True)]
    np.testing.assert_allclose(np.dstack(weather.at(ORIGINS, VALID)), expected, atol=1e-7)
    singly = [np.dstack(weather.at(ORIGINS[[row]], VALID[[row]]))[0] for row in range(len(ORIGINS))]
    np.testing.assert_allclose(singly, expected, atol=1e-7)


def test_when_later_runs_change_then_nothing_earlier_moves(runs):
    cut = START + 50 * HOUR
    changed = runs.drop(runs.index[-20::3])
    changed.loc[changed.issue_time > cut, ["speed", "direction"]] += 1000
    one, other = (np.dstack(read_weather(frame).at(ORIGINS, VALID)) for frame in (runs, changed))
    early = cut.value >= ORIGINS
    np.testing.assert_array_equal(one[early], other[early])
    assert not np.array_equal(one[~early], other[~early], equal_nan=True)


@pytest.mark.parametrize("write", [lambda lead: lead / HOUR, lambda lead: lead, lambda lead: f"{lead / HOUR:g}h"])
def test_when_given_as_leads_for_several_sites_then_the_runs_are_the_same(runs, write, tmp_path):
    leads = runs.assign(step=(runs.valid_time - runs.issue_time).map(write)).drop(columns="valid_time")
    pd.concat([leads.assign(site="007"), leads.assign(site="7", speed=1)]).to_csv(tmp_path / "runs.csv", index=False)
    weather = read_weather(tmp_path / "runs.csv", lead="step", site=("site", "007"))
    assert weather.fingerprint() == read_weather(runs).fingerprint() != read_weather(runs[1:]).fingerprint()


def test_when_runs_are_faulty_then_the_rows_are_named(runs):
    with pytest.raises(DataError, match=r"rows 3 and 6 were both"):
        read_weather(runs.iloc[[0, 1, 2, 3, 4, 2]])
    with pytest.raises(DataError, match=r"row 2 .* before the issue time"):
        read_weather(runs[:2], issue="valid_time", valid="issue_time")
    read_weather(runs).check_overlap(START, START + HOUR)
    with pytest.raises(DataError, match=r"does not overlap.*\(row 1\)"):
        read_weather(runs).check_overlap(START - 9 * HOUR, START - HOUR)
