"""Searches on hosts that share nothing but a network."""

import re
import subprocess
import time

import pytest

from search.store.folder import RunFolder
from tests.cluster.hosts import ROOT, Network, skip_unless_allowed
from tests.cluster.soundness import assert_sound, skipped
from tests.cluster.works import until
from tests.support import write_space

SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "nowhere",
    "RAY_OVERRIDE_RESOURCES": '{"CPU": 1}',
    "RAY_enable_metrics_collection": "0",
    # A silent node is dead after 10 s, and not after the usual minute.
    "RAY_health_check_period_ms": "500",
    "RAY_health_check_timeout_ms": "3000",
    "RAY_health_check_failure_threshold": "3",
    "RAY_gcs_rpc_server_reconnect_timeout_s": "30",
}


@pytest.fixture
def network():
    skip_unless_allowed()
    with Network(SETTINGS) as network:
        yield network


class Recipe:
    """The manual's own commands for joining a cluster, each run where its comment says."""

    def __init__(self, network):
        page = (ROOT / "docs" / "clusters.md").read_text(encoding="utf-8")
        *lines, self.search = re.search(r"## Joining a cluster\n.*?```sh\n(.*?)\n```", page, re.DOTALL)[1].splitlines()
        self._network, self._lines = network, [line.partition("#")[::2] for line in lines]

    def script(self, *places):
        return " && ".join(line for line, where in self._lines if where.strip().startswith(("on every", *places)))

    def start_head(self, name, options=""):
        self.head = self._network.host(name)
        self.head.run(f"{self.script('on the head')} {options}")

    def join(self, *names):
        token, hosts = self.head.run("cat ~/.ray/auth_token").strip(), [self._network.host(name) for name in names]
        command = self.script("on the others").replace("HEAD", self.head.address)
        copy = f"mkdir ~/.ray && echo {token} > ~/.ray/auth_token"
        starts = [host.start(f"{copy} && {command}", stdout=subprocess.DEVNULL) for host in hosts]
        assert [start.wait(240) for start in starts] == [0] * len(hosts)
        return hosts


def test_when_hosts_die_are_cut_off_and_come_late_then_no_finished_trial_is_lost_or_counted_twice(
    network, wind, tmp_path
):
    wind[:600].to_csv(tmp_path / "farm.csv", index=False)
    (fits := tmp_path / "fits").mkdir()
    paced = {"folder": str(fits), "alpha": {"low": 1, "high": 1000, "log": True}}
    learners = {"tests.cluster.paced.Paced": paced, "elm": {"hidden": [16, 32], "alpha": [10, 100]}}
    methods = {"none": None, "atrous": {"level": [2, 3]}, "vmd": {"modes": 2}}
    space = write_space(tmp_path, method=methods, window=32, learner=learners, strategy=["direct", "multi_output"])
    recipe, run, seen = Recipe(network), RunFolder(tmp_path / "run"), []
    command = f"{recipe.script()} && {recipe.search} --out run --space {space} --sampler random"

    def wait_for(condition):
        until(lambda: driver.poll() is not None or condition(), 180)
        assert driver.poll() is None, (tmp_path / "said").read_text()
        seen.append(run.trials())

    def works(*hosts):
        """Returns as one of the hosts' fits begins, so that a fault strikes a trial."""
        for host in hosts:
            (fits / host.name).unlink(missing_ok=True)
        wait_for(lambda: all((fits / host.name).exists() for host in hosts))

    recipe.start_head("head")
    first, second, third = recipe.join("first", "second", "third")
    with (tmp_path / "said").open("w") as said:
        driver = recipe.head.start(f"{command} --trials 100000", tmp_path, stdout=said, stderr=said)
    works(recipe.head, first, second, third)
    wait_for(run.trials)
    works(first)
    first.kill()
    works(second)
    second.cut_off()
    time.sleep(2)
    second.heal()
    works(second)
    works(third)
    third.cut_off()  # for so long that the head gives it up
    due = set(range(max(trial.number for trial in run.trials()) + 5))  # its trial is among these
    (late,) = recipe.join("late")
    works(late)
    wait_for(lambda: due <= {trial.number for trial in run.trials()} | skipped(run))
    third.heal()
    works(recipe.head, second, late)
    for host in (recipe.head, second, third, late):
        host.kill()
    driver.wait(60)

    seen.append(run.trials())
    recipe.start_head("new-head", "--include-dashboard=false")
    (fresh,) = recipe.join("fresh")
    count = len(seen[-1]) + 12
    recipe.head.run(f"{command} --resume --trials {count}", tmp_path)
    assert (fits / fresh.name).exists()
    assert_sound(run.path, count, seen, wind[:600])
    assert {trial.status for trial in run.trials()} == {"complete", "pruned"}


def test_when_a_search_starts_its_own_ray_then_it_tries_no_other_address(network, wind, tmp_path):
    wind[:600].to_csv(tmp_path / "farm.csv", index=False)
    alone, other = network.host("alone", cabled=False), network.host("other")
    alone.env = {name: value for name, value in alone.env.items() if not name.startswith("RAY_")}
    alone.run("wpf search farm.csv --target power --horizon 2 --space quick --trials 2 --workers 1 --out run", tmp_path)
    assert alone.unrouted() == 0
    alone.run(f"! python -c \"import socket; socket.create_connection(('{other.address}', 80))\"")
    assert alone.unrouted() > 0
