"""Every stable name is documented in full, and its example runs."""

import doctest
import inspect
import re
import shutil
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from tests.support import inline_search, without_ray
from tools.stable import STABLE, entries, parameters, resolve, sections

NAMES = [(module, name) for module, names in STABLE.items() for name in names]
CANNOT_FAIL = {
    "warm_up",
    "Samples",
    "Pipeline",
    "Fleet",
    "Decomposer",
    "CausalFilter",
    "Pipeline.members",
    "Fleet.members",
}


@pytest.fixture(scope="module")
def files(farm, tmp_path_factory):
    """What the examples take for granted, as the reference's opening says."""
    folder, frame = tmp_path_factory.mktemp("docstrings"), farm[:1500]
    frame.to_csv(folder / "farm.csv", index=False)
    pd.concat([frame.assign(site=site) for site in ("north", "south")]).to_csv(folder / "sites.csv", index=False)
    options = {"target": "power", "horizon": 6, "space": "quick", "trials": 2}
    inline_search(folder / "farm.csv", folder / "runs" / "farm", **options)
    inline_search(folder / "sites.csv", folder / "runs" / "fleet", id="site", **options)
    return folder


@pytest.mark.parametrize(("module", "name"), NAMES)
def test_a_stable_name_documents_its_parameters_result_and_errors(module, name):
    thing = resolve(module, name)
    parts = sections(thing)
    assert parts[""]
    assert set(entries(parts.get("Args", ""))) == {each.name for each in parameters(thing)}
    if inspect.isfunction(thing) and inspect.signature(thing).return_annotation is not None:
        assert parts.get("Returns")
    if name not in CANNOT_FAIL and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        raised = set(entries(parts.get("Raises", "")))
        assert raised
        assert raised <= {*STABLE["wpf_models"], *STABLE["cluster"]}


@pytest.mark.slow
@pytest.mark.parametrize(("module", "name"), NAMES)
def test_a_stable_name_has_an_example_that_runs(module, name, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    text, said = sections(resolve(module, name))["Examples"], []
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    with without_ray() if module != "cluster" else monkeypatch.context():
        result = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=said.append)
    assert result.attempted
    assert not result.failed, "".join(said)


@pytest.mark.parametrize("module", STABLE)
def test_every_exported_class_and_function_has_a_docstring_of_its_own(module):
    for name in import_module(module).__all__:
        if callable(thing := resolve(module, name)):
            assert thing.__doc__, name
            assert not thing.__doc__.startswith(f"{name}("), f"{name} has only the docstring that dataclass makes up."


def test_the_names_that_the_manual_calls_stable_are_checked_here():
    page = (Path(__file__).parents[1] / "docs" / "python-api.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"(?m)^\| `([\w.]+)` \| (.*) \|$", page.partition("## What stays stable")[2]))
    assert set(rows) == set(STABLE)
    for module, names in rows.items():
        assert set(re.findall(r"`([A-Za-z]\w*)`", names)) <= set(STABLE[module])
