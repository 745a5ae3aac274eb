"""The deployment files, as far as they can be checked without hosts."""

import tomllib
from pathlib import Path

import pytest
import ray
import yaml
from ray.autoscaler._private.util import prepare_config, validate_config

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "cluster" / "deploy"


@pytest.mark.parametrize("name", ["on_premises.yaml", "aws.yaml"])
def test_when_the_launcher_reads_a_file_then_it_fits_rays_schema_and_keeps_the_dashboard_private(name):
    config = prepare_config(yaml.safe_load((DEPLOY / name).read_text()))
    validate_config(config)
    assert config["auth_mode"] == "token"
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]
    assert config["head_setup_commands"] == config["worker_setup_commands"] == []


def test_when_the_rayjob_is_read_then_it_has_our_ray_one_image_and_a_token():
    spec = yaml.safe_load((DEPLOY / "rayjob.yaml").read_text())["spec"]["rayClusterSpec"]
    assert spec["rayVersion"].split(".")[:2] == ray.__version__.split(".")[:2]
    groups = [spec["headGroupSpec"], *spec["workerGroupSpecs"]]
    assert len({box["image"] for group in groups for box in group["template"]["spec"]["containers"]}) == 1
    assert spec["authOptions"] == {"mode": "token"}


def test_when_the_image_is_built_then_every_package_is_copied():
    lines = [line.split() for line in (DEPLOY / "Dockerfile").read_text().splitlines()]
    copied = {source for words in lines if words[:1] == ["COPY"] for source in words[1:-1]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert {name.rstrip("*") for name in project["tool"]["setuptools"]["packages"]["find"]["include"]} <= copied
    assert [source for source in copied if not (ROOT / source).exists()] == []
