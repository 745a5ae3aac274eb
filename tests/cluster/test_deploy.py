"""The deployment files, as far as they can be checked without hosts."""

import re
import tomllib
from pathlib import Path

import pytest
import ray
import yaml
from ray.autoscaler._private.util import prepare_config, validate_config

from tools import kuberay

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "cluster" / "deploy"


@pytest.mark.parametrize("name", ["on_premises.yaml", "aws.yaml"])
def test_when_the_launcher_reads_a_file_then_it_fits_rays_schema_and_keeps_the_dashboard_private(name):
    config = prepare_config(yaml.safe_load((DEPLOY / name).read_text()))
    if "auth_mode" not in Path(ray.__file__).with_name("autoscaler").joinpath("ray-schema.json").read_text():
        pytest.skip("the launcher's files are for the image's Ray, and this one cannot send a token")
    validate_config(config)
    assert config["auth_mode"] == "token"
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]
    assert config["head_setup_commands"] == config["worker_setup_commands"] == []


@pytest.mark.parametrize("name", ["on_premises.yaml", "aws.yaml"])
def test_when_the_launcher_starts_the_image_then_the_token_and_the_jobs_volume_are_in_its_users_home(name):
    image, config = (DEPLOY / "Dockerfile").read_text(), yaml.safe_load((DEPLOY / name).read_text())
    (user,), (home,) = re.findall(r"(?m)^USER (\w+)", image), re.findall(r"(?m)^ENV HOME=(\S+)", image)
    assert home == f"/home/{user}"
    assert config["docker"]["head_run_options"] == [f"--volume wpf-jobs:{home}/wpf-jobs"]
    # On AWS the launcher makes a key. On one's own hosts the head gets only the one that is named.
    assert config["provider"]["type"] == "aws" or "ssh_private_key" in config["auth"]


def test_when_a_rayjob_has_an_unknown_field_or_a_wrong_type_then_the_schema_check_says_where():
    fields = {"apiVersion": {}, "kind": {}, "spec": {"type": "object", "properties": {"size": {"type": "integer"}}}}
    versions = [{"name": "v1", "schema": {"openAPIV3Schema": {"type": "object", "properties": fields}}}]
    definition = {"spec": {"group": "ray.io", "names": {"kind": "RayJob"}, "versions": versions}}
    specs = [{"size": 1}, {"size": "1"}, {"sise": 1}]
    found = [kuberay.faults(definition, {"apiVersion": "ray.io/v1", "kind": "RayJob", "spec": spec}) for spec in specs]
    assert [[fault.partition(":")[0] for fault in faults] for faults in found] == [[], ["$.spec.size"], ["$.spec"]]


def test_when_the_rayjob_is_read_then_it_has_our_ray_one_image_and_a_token():
    spec = yaml.safe_load((DEPLOY / "rayjob.yaml").read_text())["spec"]["rayClusterSpec"]
    assert f"ray=={spec['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()  # the image's
    groups = [spec["headGroupSpec"], *spec["workerGroupSpecs"]]
    assert len({box["image"] for group in groups for box in group["template"]["spec"]["containers"]}) == 1
    assert spec["authOptions"] == {"mode": "token"}


def test_when_the_image_is_built_then_every_package_is_copied():
    lines = [line.split() for line in (DEPLOY / "Dockerfile").read_text().splitlines()]
    copied = {source for words in lines if words[:1] == ["COPY"] for source in words[1:-1]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert {name.rstrip("*") for name in project["tool"]["setuptools"]["packages"]["find"]["include"]} <= copied
    assert [source for source in copied if not (ROOT / source).exists()] == []
