import html
import json
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import markdown
import numpy as np
import pandas as pd
import pytest
import yaml

from search.study.output import latex
from search.study.output.figures import _critical_differences, alike_groups
from search.study.output.tables import Table
from tests.support import windy, wpf
from wpf_models.version import VERSION

ODD = r"""=1+1 <i>&amp; | *a* [b](c) `d` $x^$ 50% #1 _{~} \input{e} "é" λ 風"""
LEAKY = "_peek"
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex: install texlive-latex-base")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    for seed in (0, 1):
        windy(400, seed=seed).to_csv(folder / f"{seed}.csv", index=False)
    contenders = {
        ODD: {"learner": "ridge", "ablate": True},
        LEAKY: {"function": "tests.own_methods:peek"},
        "[broken]": {"function": "tests.own_methods:broken"},
        "*shrink": {"function": "tests.own_methods:shrink"},
    }
    written = {"title": ODD, "data": {ODD: "0.csv", "b": "1.csv"}, "horizons": 2, "pairs": [[LEAKY, ODD]]}
    (folder / "study.yaml").write_text(yaml.safe_dump(written | {"contenders": contenders}))
    code, printed, said = wpf("compare", folder / "study.yaml", "--target", "power", "--out", folder / "out")
    assert code == 0, said
    assert f"{LEAKY} (LEAKS)" in printed
    return folder / "out"


def text_of(page):
    return html.unescape(re.sub(r"<[^>]*>", "", page))


def words_in(figure):
    return " ".join(each.text for each in ElementTree.parse(figure).iterfind(".//{*}text"))


@pytest.mark.slow
def test_every_table_and_figure_comes_in_every_format(study):
    tables = ("errors", "pairs", "ranks", "ablations", "tests", "cost", "contenders", "failures")
    wanted = {f"tables/{name}.{form}" for name in tables for form in ("csv", "md", "tex")} | {
        "tables/leads.csv",
        "tables/forecasts.csv",
    }
    figures = ("skill-1", "leads-1", "forecasts-1", "forecasts-2", "ablations-1")  # two data sets are too few to rank
    wanted |= {f"figures/{name}.{form}" for name in figures for form in ("pdf", "svg")}
    assert wanted == {path.relative_to(study).as_posix() for path in study.glob("[tf]*/*")}
    assert (study / "report.html").read_text(encoding="utf-8").count("data:image/svg+xml") == 5


def test_names_stay_text(study):
    assert f"'{ODD}" in set(pd.read_csv(study / "tables/errors.csv").contender)
    rendered = markdown.markdown((study / "tables/cost.md").read_text(encoding="utf-8"), extensions=["tables"])
    assert ODD in map(text_of, re.findall("<td>.*?</td>", rendered))
    page = (study / "report.html").read_text(encoding="utf-8")
    assert ODD in text_of(page)
    assert "<i>" not in page
    assert "<luck>" not in page
    assert all(ODD in words_in(figure) for figure in study.glob("figures/*.svg"))


def test_a_leaking_contender_is_marked_wherever_it_is_shown(study):
    shown = {path.name: words_in(path) for path in study.glob("figures/*.svg")}
    shown |= {path.name: path.read_text(encoding="utf-8") for path in study.glob("tables/*") if path.suffix != ".csv"}
    showing = {name for name, text in shown.items() if "peek" in text}
    assert {name.split(".")[0] for name in showing} == {
        "errors",
        "pairs",
        "cost",
        "contenders",
        "skill-1",
        "leads-1",
        "forecasts-1",
        "forecasts-2",
    }
    assert all(shown[name].count("_peek") == shown[name].count("_peek (LEAKS)") for name in showing)


def test_the_methods_name_the_versions_and_fingerprints(study):
    methods, state = (study / "methods.md").read_text(encoding="utf-8"), json.loads((study / "study.json").read_bytes())
    fingerprints = {case["sha256"][:12] for case in state["cases"]}
    assert len(fingerprints) == 2
    assert all(text in methods for text in (*fingerprints, f"numpy {np.__version__}", "not ranked: \\_peek."))


@pytest.mark.parametrize(("sets", "difference", "drawn"), [(5, 1.5, 1), (4, 1.5, 0), (5, 2.0, 0)])
def test_a_critical_difference_diagram_needs_enough_data_sets(sets, difference, drawn):
    ranks = pd.DataFrame({"contender": [ODD, "b", "c"], "mean_rank": [1.2, 2.0, 2.8], "leak": "no"})
    ranks = ranks.assign(horizon="2", leads="all", data_sets=sets, critical_difference=difference)
    figures = [figure for _, figure in _critical_differences(ranks)]
    assert len(figures) == drawn
    assert all(any(ODD in text.get_text() for text in figure.axes[0].texts) for figure in figures)


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((Path(__file__).parents[3] / "CITATION.cff").read_bytes())
    assert citation["version"] == VERSION


def compiled(folder):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "report.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    return (folder / "report.log").read_text(errors="replace")


@needs_latex
def test_the_latex_compiles(study, tmp_path):
    log = compiled(shutil.copytree(study, tmp_path / "copy"))
    assert "figures/ranks-1.pdf" in log
    assert not re.search("Missing character|Float too large", log)


@needs_latex
def test_a_long_table_of_any_characters_compiles(tmp_path):
    names = [chr(code) * 2 for code in (*range(32, 0x180), *range(0x391, 0x3CA))]
    floats = latex.table_floats(Table("".join(names[:95]), ["name", "n"], 1, [[name, "-1"] for name in names]))
    (tmp_path / "report.tex").write_text(latex.document("All", "", [("Tables", floats * 3)]), encoding="ascii")
    assert not re.search("Missing character|Float too large", compiled(tmp_path))


def test_bars_join_the_longest_runs_of_ranks_within_the_critical_difference():
    assert alike_groups(np.array([1.0, 1.5, 2.2, 2.4, 5.0]), 1.0) == [(0, 1), (1, 3)]
