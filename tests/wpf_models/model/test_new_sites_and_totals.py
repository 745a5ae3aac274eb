import numpy as np
import pandas as pd
import pytest

from tests.support import fleet_of, inline_search, said_by

pytestmark = pytest.mark.slow
OPTIONS = {"id": "site", "target": "power", "horizon": 6, "known": "nwp", "space": "quick", "joint": True, "trials": 7}
TURBINES = {"a": 10, "b": 30, "c": 20, "new": 100}


@pytest.fixture(scope="module")
def sites():
    """Every site takes half of its turbines out for some hours of every fourth day."""
    table = fleet_of(1000, {site: count / 10 for site, count in TURBINES.items()})
    share = np.where(table.groupby("site").cumcount() // 12 % 8 == 3, 0.5, 1)
    return table.assign(running=table.site.map(TURBINES) * share, power=table.power * share)


@pytest.fixture(scope="module")
def run(sites, tmp_path_factory):
    known = sites[sites.site != "new"]
    return inline_search(
        known, tmp_path_factory.mktemp("joint"), **OPTIONS, available="running", total=True, no_refit=True
    )


@pytest.mark.parametrize("fallback", [False, True])
def test_a_new_site_among_three_is_forecast_with_its_own_full_availability(run, sites, fallback):
    origin = sites.time[8 * 12 * 9 + 3 * 12]  # half of the turbines are out over the whole horizon
    table, said = said_by(lambda: run.model.predict(sites, origin, fallback=fallback))
    assert "Site 'new' is new" in said
    whole = sites.assign(running=sites.running.where(sites.time <= origin, sites.site.map(TURBINES)))
    all_running, _ = said_by(lambda: run.model.predict(whole, origin, fallback=fallback))
    np.testing.assert_allclose(table.forecast[table.site == "new"], all_running.forecast[table.site == "new"] / 2)


def test_a_new_sites_backtest_scores_no_day_that_it_learnt_from(run, sites):
    table, _ = said_by(lambda: run.model.backtest(sites[sites.site == "new"]))
    assert table.origin.min() == sites.time[0] + pd.Timedelta(days=14)
    assert np.sqrt(np.square(table.forecast - table.actual).mean()) < 0.15 * 19_000


def test_the_total_follows_the_planned_availability(run, sites):
    known, total = sites[sites.site != "new"].set_index(["site", "time"]), run.holdout[run.holdout.site == "total"]
    own = run.holdout[run.holdout.site != "total"]
    at_origin, at_time = (known.loc[list(zip(own.site, own[key], strict=True))] for key in ("origin", "time"))
    naive = own.assign(naive=(at_origin.power / at_origin.running).to_numpy() * at_time.running.to_numpy())
    naive = naive.groupby(["origin", "lead"]).naive.sum().to_numpy()
    skill = 100 * (
        1 - np.sqrt(np.square(total.forecast - total.actual).mean() / np.square(naive - total.actual).mean())
    )
    assert {row["site"]: row for row in run.summary["sites"]}["total"]["skill"] == pytest.approx(skill, abs=0.01)
    available = known.running.groupby("time").sum()[total.time].to_numpy() * 190
    assert (total.q95 <= 1.16 * available).all()
    reduced = total[available < available.max()]
    assert 0.75 < reduced.actual.between(reduced.q05, reduced.q95).mean() <= 1


def test_the_holdout_does_not_set_the_full_availability(sites, tmp_path):
    known = sites[sites.site != "new"]
    later = known.assign(running=known.running.where(known.time < sites.time[990], 1.5 * known.running))
    tables = (
        inline_search(frame, tmp_path / str(k), **OPTIONS | {"trials": 2}, available="running").holdout
        for k, frame in enumerate((known, later))
    )
    pd.testing.assert_frame_equal(*(table[table.origin < sites.time[980]] for table in tables))


def test_a_new_site_falls_back_too(run, sites):
    no_weather = sites.assign(nwp=sites.nwp.where((sites.site != "new") | (sites.time <= sites.time[902])))
    table, _ = said_by(lambda: run.model.predict(no_weather, sites.time[900], fallback=True))
    new = table[table.site == "new"]
    assert list(new.source) == ["full"] * 2 + ["climatology"] * 4
    assert new.forecast[2:].between(0.1 * 19_000, 0.7 * 19_000).all()


def test_a_model_can_hold_any_named_sums_of_its_sites(sites, tmp_path):
    known, sums = sites[sites.site != "new"], {"west": ("a", "b"), "east": ("b", "c")}
    groups = pd.DataFrame({"site": list("abc"), "grid": ["west", "west", None], "owner": [None, "east", "east"]})
    run = inline_search(known[known.time < known.time.iloc[800]], tmp_path, groups=groups, **OPTIONS | {"trials": 2})
    assert set(pd.read_csv(tmp_path / "holdout.csv").site) == {"a", "b", "c", "west", "east"}
    model, origin = run.model, known.time.iloc[900]
    for _ in range(2):
        table = model.predict(known, origin).pivot(columns="site", values="forecast")
        for name, parts in sums.items():
            np.testing.assert_allclose(table[name], table[list(parts)].sum(axis=1))
        model.update(known[known.time <= origin])
    assert all(site_sum.service is not None for site_sum in model.sums.values())
