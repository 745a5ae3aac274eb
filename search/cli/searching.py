"""`wpf search` and `wpf demo`."""

import time
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from search.cli.options import Json
from search.cli.search_options import SEARCH, SERVICE, TASK
from search.cli.shared import READING, given, takes

DEMO_FILE = Path(__file__).parents[1] / "demo_data" / "la_haute_borne_farm.csv"
DEMO_CREDIT = "Data: La Haute Borne wind farm, ENGIE, opendata-renewables.engie.com (2019), Licence Ouverte 2.0."

Out = Annotated[Path | None, Option(metavar="DIR", help="The run folder.", show_default="runs/DATE-TIME")]
Config = Annotated[Path | None, Option(metavar="FILE", help="Settings as YAML, such as a run's config.yaml.")]
Resume = Annotated[bool, Option("--resume", help="Go on with the run in --out, or extend it.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
Verbose = Annotated[bool, Option("--verbose", help="Show every trial, and what Ray and Optuna say.")]


@takes(TASK, SEARCH, SERVICE, READING)
def search(
    file: Annotated[Path | None, Argument(metavar="FILE", help="Wind data: text, a workbook or Parquet.")] = None,
    out: Out = None,
    config: Config = None,
    resume: Resume = False,
    json: Json = False,
    quiet: Quiet = False,
    verbose: Verbose = False,
    **settings: Any,
) -> None:
    """Search pipelines on a file, score the winner on a holdout, and export it.

    Example: wpf search farm.csv --target power --horizon 6h --past wind_speed --budget 5min
    """
    began = time.monotonic()
    from search.folder import json_text
    from search.launch import launch
    from search.printout import printout

    run = launch(file, given(settings), out, config, resume, quiet, verbose, began)
    print(json_text(run.summary | {"folder": str(run.path)}) if json else printout(run), end="")


@takes(TASK, SEARCH, SERVICE, READING)
def demo(
    out: Out = None,
    config: Config = None,
    resume: Resume = False,
    json: Json = False,
    quiet: Quiet = False,
    verbose: Verbose = False,
    **settings: Any,
) -> None:
    """Search the bundled La Haute Borne farm, 6 hours ahead, for 60 s.

    Example: wpf demo --out runs/demo
    """
    from search.settings import read_config

    usual = {} if resume else {"target": "power", "horizon": "6", "past": "wind_speed,temperature", "budget": "60s"}
    settings = given(settings)
    stated = settings | given(read_config(config) if config else {})
    replaced = {*stated, *(["budget"] if "trials" in stated else []), *(["horizon"] if "leads" in stated else [])}
    replaced |= {"past"} if {"known", "target"} & set(stated) else set()
    usual = {name: value for name, value in usual.items() if name not in replaced}
    search(DEMO_FILE, out, config, resume, json, quiet, verbose, **usual, **settings)
    if not json:
        print(DEMO_CREDIT)
