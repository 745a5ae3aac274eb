"""What a large cluster asks of the driver."""

import threading
from unittest import mock

import pandas as pd
import pytest

import search
from search.engine import fleet
from search.ensemble.policy import EnsemblePolicy, StagePolicy
from search.store.folder import LEADERS, RunFolder
from search.store.trials import Trial
from spaces.build import build_config, uses_gpu
from tests.support import InlineSession, inline_search, search_with, windy, without_ray, write_space
from wpf_models.errors import RunError
from wpf_models.learners import available

pytestmark = pytest.mark.slow
OPTIONS = {"target": "power", "horizon": 1, "folds": 2}
RIDGES = {"ridge": {"alpha": {"low": 1, "high": 1e4, "log": True}}}


def test_when_trials_add_up_then_the_ensemble_reads_no_more_forecasts(wind, tmp_path):
    policy = EnsemblePolicy(stages=StagePolicy(shares=()))  # each earlier stage would choose an ensemble too

    def read_after(trials):
        with (
            without_ray(),
            mock.patch.object(RunFolder, "forecast", autospec=True, side_effect=RunFolder.forecast) as spy,
        ):
            run = search_with(
                wind[:300], tmp_path / str(trials), space=space, trials=trials, ensemble_policy=policy, **OPTIONS
            )
        return len({call.args[1] for call in spy.call_args_list}), run.summary["trials"]["complete"]

    space = write_space(tmp_path, learner=RIDGES)
    (few, _), (many, complete) = read_after(120), read_after(240)
    assert many <= few < complete / 2


def test_when_a_search_is_long_then_only_its_leaders_are_rewritten_until_it_ends(tmp_path):
    total = 2 * LEADERS
    given = [*range(1, total, 2), *range(0, total, 2)]
    description = {"method": None, "learners": [{"name": "ridge"}]}
    trials = [Trial(number=k, status="complete", description=description, score=given[k]) for k in range(total)]
    folder, scores = RunFolder(tmp_path), []
    for count, if_due in ((LEADERS + 1, True), (total, True), (total, False)):
        folder._leaderboard_due = 0
        folder.write_leaderboard(trials[:count], ("error",), if_due=if_due)
        scores.append(list(pd.read_csv(tmp_path / "leaderboard.csv").score))
    assert scores == [[0, *range(1, total - 2, 2)], list(range(LEADERS)), list(range(total))]


@pytest.mark.skipif(not available("lstm"), reason="needs torch")
def test_when_a_space_may_use_torch_then_nodes_are_checked_for_it_and_its_trials_ask_for_a_gpu(wind, tmp_path):
    def checked(learner):
        with mock.patch("cluster.connect", side_effect=RunError) as connect, pytest.raises(RunError):
            search.run(wind, out=tmp_path / "run", space=write_space(tmp_path, learner=learner), **OPTIONS)
        return set(connect.call_args.kwargs["packages"])

    assert "xgboost|xgboost-cpu" in checked("ridge")
    assert checked(["ridge", "lstm"]) - checked("ridge") == {"torch"}
    plain = {"method": None, "learners": [{"name": "ridge"}]}
    descriptions = [plain, plain | {"learners": [{"name": "gru"}]}, plain | {"corrector": {"name": "cnn"}}]
    assert [uses_gpu(build_config(description)) for description in descriptions] == [False, True, True]


@pytest.fixture
def sites(tmp_path, monkeypatch):
    """Four sites whose holdouts begin in the order of their names, with workers enough for two at a time."""
    monkeypatch.setattr(InlineSession, "workers", 6)
    frame = pd.concat([windy(300 + 20 * k, seed=k).assign(site=site) for k, site in enumerate("abcd")][::-1])
    options = OPTIONS | {"id": "site", "space": write_space(tmp_path, learner=RIDGES), "trials": 3}
    return lambda **more: inline_search(frame, tmp_path / "run", **options | more)


def test_when_sites_run_side_by_side_then_each_learns_only_from_earlier_ones_that_have_ended(sites, monkeypatch):
    run_site, warm_parameters, given, last_began = fleet.SiteSearch.run, fleet.warm_parameters, [], threading.Event()

    def slow_first(search, session, warm):
        site = search.context.settings.select
        if site == "d":
            last_began.set()
        assert site != "a" or last_began.wait(120)
        run_site(search, session, warm)

    def spy(lessons, until):
        given.append((until, [lesson.until for lesson in lessons]))
        return warm_parameters(lessons, until)

    monkeypatch.setattr(fleet.SiteSearch, "run", slow_first)
    monkeypatch.setattr(fleet, "warm_parameters", spy)
    assert len(sites().sites) == 4
    (_, a), (second, b), (third, c), (_, d) = sorted(given)
    assert (a, b, c, d) == ([], [], [second], [second, third])


def test_when_one_site_meets_a_full_disk_then_the_others_stop_and_the_fleet_resumes(sites):
    add = RunFolder.add

    def full_at_b(folder, *trial):
        if folder.path.name.startswith("b"):
            raise OSError(28, "No space left on device")
        add(folder, *trial)

    with mock.patch.object(RunFolder, "add", full_at_b), pytest.raises(RunError, match=r"No space.*`resume=`"):
        sites()
    assert list(sites(resume=True).leaderboard.site.value_counts()) == [3] * 4
