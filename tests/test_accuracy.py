"""The script behind the manual's accuracy figures."""

import pandas as pd
import pytest

from benchmarks.accuracy import score


def test_on_a_short_holdout_the_scores_are_the_runs_own(finished):
    own, scores = finished.summary["holdout"], score(finished.path)
    assert scores["skill, %"] == pytest.approx(own["metrics"]["winner"]["skill"])
    assert scores["90% interval covers, %"] == pytest.approx(100 * own["intervals"]["picp"])


def test_another_systems_forecasts_are_scored_at_the_same_origins(finished, wind, tmp_path):
    table, path = finished.holdout[["origin", "lead"]], tmp_path / "other.csv"
    table.assign(forecast=table.origin.map(wind.set_index("time").power)).to_csv(path, index=False)
    assert score(finished.path, path) == {"skill, %": pytest.approx(0)}

    actual = finished.holdout.actual
    table.assign(forecast=actual, **{f"q{level}0": actual + 10 for level in range(1, 10)}).to_csv(path, index=False)
    assert score(finished.path, path) == {"skill, %": pytest.approx(100), "pinball": pytest.approx(5)}

    pd.read_csv(path)[3:].to_csv(path, index=False)
    with pytest.raises(SystemExit, match=r"3 of the \d+ scored pairs"):
        score(finished.path, path)
