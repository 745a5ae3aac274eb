"""Outside cluster/local/internals.py, the product uses only what Ray has promised to keep."""

import ast
import importlib
import inspect
import pkgutil
from pathlib import Path

import pytest

from cluster.local import internals
from tests.source import SOURCES, is_private, names_from, private_inherited

INTERNALS = Path(internals.__file__)
# Documented, though they carry no annotation.
DOCUMENTED = {
    "ray.cloudpickle.dumps",
    "ray.cloudpickle.register_pickle_by_value",
    "ray.job_submission.JobSubmissionClient",
    "ray.tune.CheckpointConfig",
    "ray.tune.RunConfig",
}
OURS = {"self", "session"}


def is_promised(name):
    if any(map(is_private, name.split("."))):
        return False
    value = pkgutil.resolve_name(name)
    if name in DOCUMENTED or inspect.ismodule(value) or not callable(value):
        return True
    return "_annotated" in vars(value) or value is getattr(importlib.import_module("ray"), name.split(".")[-1], None)


def private_uses(source):
    tree = ast.parse(source)
    names, bound = names_from("ray", tree)
    found = {name for name in names if not is_promised(name)}
    if not names:
        return found
    for node in ast.walk(tree):
        # Any other object may be Ray's.
        if isinstance(node, ast.Attribute) and is_private(node.attr) and ast.unparse(node.value) not in OURS:
            found.add(ast.unparse(node))
        elif isinstance(node, ast.keyword) and is_private(node.arg or ""):
            found.add(f"{node.arg}=")
        elif isinstance(node, ast.ClassDef):
            found |= private_inherited("ray", node, bound)
    return found


@pytest.mark.slow
def test_when_a_file_is_not_the_one_for_internals_then_it_uses_no_private_name_of_ray():
    uses = {path: private_uses(path.read_text(encoding="utf-8")) for path in SOURCES if path != INTERNALS}
    assert {str(path): found for path, found in uses.items() if found} == {}


@pytest.mark.parametrize(
    "source",
    [
        "import ray._private.worker",
        "from ray._raylet import GcsClient",
        "import ray\nimport os\nray._private.worker.global_worker",
        "from ray.air.execution._internal import RayActorManager",
        "from ray.tune.execution.class_cache import _ActorClassCache",
        "from ray.dashboard.modules.dashboard_sdk import parse_cluster_info",
        "import sys\nsys.modules['ray._raylet']",
        "import ray\nray.init(_node_ip_address='')",
        "import ray\nray.get_runtime_context()._get_current_task",
        "from ray.tune import Trainable\nclass A(Trainable):\n  def _open_logfiles(self): pass",
        "from ray.tune import Trainable\nclass A(Trainable):\n  def step(self): self._iteration",
    ],
)
def test_when_a_private_name_is_used_then_the_check_finds_it(source):
    assert private_uses(source)


def test_when_internals_imports_a_name_then_it_is_among_those_checked_at_start():
    names, _ = names_from("ray", ast.parse(INTERNALS.read_text(encoding="utf-8")))
    checked = [name.replace(":", ".") for name in internals.NEEDED]
    assert [name for name in names if not any(each.startswith(name.replace(":", ".")) for each in checked)] == []
    assert internals.missing() == []
