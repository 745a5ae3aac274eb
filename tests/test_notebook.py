"""The example notebook, in a real kernel and on real Ray workers."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import search

DOCS = Path(__file__).parents[1] / "docs"
NOTEBOOK = DOCS / "assets" / "own-parts.ipynb"


def test_the_notebook_starts_with_the_manuals_example():
    example = re.search(r"```python\n(.*?)\n```", (DOCS / "own-parts.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    assert nbformat.read(NOTEBOOK, 4).cells[1].source == example


@pytest.mark.ray
def test_the_notebook_runs_and_its_models_load_in_a_fresh_process(farm, tmp_path):
    pytest.importorskip("torch")  # for Optuna's GPSampler
    farm[:1500].to_csv(tmp_path / "farm.csv", index=False)
    notebook, shown = nbformat.read(NOTEBOOK, 4), []

    class Client(NotebookClient):
        def process_message(self, message, *arguments):
            shown.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, *arguments)

    notebook.cells[1].source = notebook.cells[1].source.replace("trials=20", "trials=12")  # its model starts after ten
    notebook.cells.append(nbformat.v4.new_code_cell("cells.model.predict(frame).to_pickle('seen.pkl'); len(ended)"))
    Client(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()

    results = [
        output.data for cell in notebook.cells for output in cell.get("outputs", ()) if "execution_count" in output
    ]
    run, holdout, model, forecast, ended = results
    assert "ridge/mine/" in run["text/html"]
    assert "smooth → Shrunk" in model["text/html"]
    assert "image/png" in holdout
    assert "image/png" in forecast
    assert ended["text/plain"] == "12"
    assert any("<progress" in page and "trials done" in page for page in shown)
    mine = search.Run(tmp_path / "runs" / "mine")
    assert set(mine.leaderboard.status) == {"complete"}
    assert mine.summary["workers"]["count"] == 2

    code = """
import wpf_models
for name in "mine", "cells":
    wpf_models.load(f"runs/{name}/best.pkl").predict("farm.csv").to_pickle(f"{name}.pkl")
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    pd.testing.assert_frame_equal(pd.read_pickle(tmp_path / "cells.pkl"), pd.read_pickle(tmp_path / "seen.pkl"))
    assert pd.read_pickle(tmp_path / "mine.pkl").forecast.notna().all()
