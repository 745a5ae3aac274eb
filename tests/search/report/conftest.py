import json
import os
import shutil

import pandas as pd
import pytest

from tests.support import inline_search, windy

# Every trial decomposes and no baseline competes, so the winner has components.
SPACE = """
extends: quick
method: {dwt: }
learner: {ridge: }
portfolio: []
baselines: false
"""


@pytest.fixture(scope="session")
def awkward():
    """Names that would act as markup, in the page or in Plotly's labels."""
    return {
        "power": "<script>",
        "wind": "</script><img src=x onerror=alert(1)>",
        "nwp": "<b>%{x}</b> &amp; {{ 7*7 }} <!--",
    }


@pytest.fixture(scope="session")
def finished(tmp_path_factory, awkward):
    home = tmp_path_factory.mktemp("report")
    frame = windy(900)
    frame.loc[800:815, "power"] = None
    frame["nwp"] = frame["power"].shift(24)
    frame.rename(columns=awkward).to_csv(home / "a & b.csv", index=False)
    (home / "space.yaml").write_text(SPACE)
    options = {"target": awkward["power"], "past": [awkward["wind"]], "baseline": awkward["nwp"], "capacity": 2100}
    options |= {"horizon": 3, "trials": 4, "space": home / "space.yaml", "objectives": "error,spread"}
    options |= {"sampler": "gwo"}  # auto may pass over a dear suggestion, which would leave a gap in the numbers
    return inline_search(home / "a & b.csv", home / "run", **options).path


@pytest.fixture(scope="session")
def finished_fleet(tmp_path_factory):
    sites = {"<i>north</i>": windy(500), "../south #1": windy(500, seed=1), "short": windy(12)}
    frame = pd.concat(
        [table.assign(site=name, time=table["time"].dt.tz_localize(None)) for name, table in sites.items()]
    )
    out = tmp_path_factory.mktemp("fleet") / "run"
    return inline_search(frame, out, target="power", id="site", horizon=1, trials=1, space="quick").path


@pytest.fixture
def run(finished, tmp_path):
    """A copy to change."""
    return shutil.copytree(finished, tmp_path / "my run")


@pytest.fixture
def fleet(finished_fleet, tmp_path):
    return shutil.copytree(finished_fleet, tmp_path / "fleet")


@pytest.fixture
def add_trials(run):
    """Append to the run's trials; each is the first one with some changes."""

    def add(changes):
        lines = (run / "trials.jsonl").read_text().splitlines()
        with (run / "trials.jsonl").open("a") as log:
            for trial, change in enumerate(changes, len(lines)):
                log.write(json.dumps(json.loads(lines[0]) | {"trial": trial} | change) + "\n")

    return add


@pytest.fixture(scope="module")
def browser():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("The browser tests need Chromium on PATH.")
    from playwright.sync_api import sync_playwright

    flags = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=found, args=flags)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Open a report. The test fails on a console error, a dialog, or a request for anything but a report."""
    context, trouble = browser.new_context(timezone_id="Asia/Tokyo", offline=True), []

    def on_request(request):
        if not (request.url.startswith("file://") and request.url.endswith(("/report.html", "-backtest.html"))):
            trouble.append(request.url)

    def open_page(path, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
        page.on("pageerror", trouble.append)
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on("request", on_request)
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert trouble == []
