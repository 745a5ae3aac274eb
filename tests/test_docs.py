"""Run the examples of the README and the docs, on less data and with two trials."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spaces.space import load_space
from tests.support import inline_search, without_ray, wpf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_A_CLUSTER = "--address"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "\n".join(blocks(page, "sh")).replace("\\\n", " ").replace(".venv/bin/", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("wpf ")]


@pytest.fixture(scope="module")
def files(farm, tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("docs"), farm[:1500]
    frame.to_csv(folder / "farm.csv", index=False)
    issue, lead = (grid.ravel() for grid in np.meshgrid(np.arange(0, 1500, 6), np.arange(0, 60, 3)))
    times = {"issue_time": farm.time[issue].to_numpy(), "valid_time": farm.time[issue + lead].to_numpy()}
    pd.DataFrame(times | {"speed": farm.wind_speed[issue + lead].to_numpy()}).to_csv(
        folder / "weather.csv", index=False
    )
    inline_search(folder / "farm.csv", folder / "runs" / "farm", target="power", horizon=6, space="quick", trials=2)
    return folder


@pytest.mark.parametrize(
    "page", [p for p in PAGES if commands(p) or blocks(p, "python") or blocks(p, "yaml")], ids=lambda p: p.name
)
def test_the_examples_run(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    for arguments in commands(page):
        if NEEDS_A_CLUSTER not in arguments:
            few = ["--trials", 2 + ("--resume" in arguments)] if arguments[0] in ("search", "demo") else []
            code, _, said = wpf(*arguments, *few)
            assert code == 0, (arguments, said)
    for text in blocks(page, "python"):
        with without_ray():
            exec(re.sub(r"\btrials=\d+", "trials=2", text), {"__name__": "__main__"})
    for text in blocks(page, "yaml"):
        Path("space.yaml").write_text(text)
        assert load_space("space.yaml").nodes


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
