"""`wpf forecast`, `wpf backtest` and `wpf refit`: a model in service. None of them imports Ray."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from search.cli.options import File, Json, given, takes
from search.cli.runs import Force, check_model_destination
from search.console.text import printable
from search.problem.options import READING
from wpf_models.errors import SettingError, check_known

if TYPE_CHECKING:
    from wpf_models import Fleet, Pipeline

Model = Annotated[Path, Argument(metavar="MODEL", help="A run's best.pkl, or an exported model.", show_default=False)]
Weather = Annotated[Path | None, Option(metavar="FILE", help="Weather runs, if the model was searched with them.")]


def _open(path: Path, reading: dict[str, Any]) -> "Pipeline | Fleet":
    """Files are read as the model's training data was, unless options say otherwise."""
    from wpf_models import Fleet, load

    model, reading = load(path), given(reading)
    if isinstance(model, Fleet) and (site := reading.get("select")) is not None:
        check_known("site", model.sites, site)
        model = model.sites[site]
    model.read_with(**reading)
    return model


def _spare_inputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    for output in filter(None, outputs):
        if output.is_dir() or output.resolve() in [path.resolve() for path in inputs if path]:
            raise SettingError(f"{output} is a folder or one of the inputs. Name another file to write.")


@takes(READING)
def forecast(
    model: Model,
    file: File,
    origin: Annotated[str | None, Option(metavar="TIME", show_default="the last measured target")] = None,
    weather: Weather = None,
    quantiles: Annotated[str | None, Option(metavar="0.025,…", help="Levels besides the model's own.")] = None,
    out: Annotated[Path | None, Option(metavar="CSV", help="Write here rather than to standard output.")] = None,
    plot: Annotated[Path | None, Option(metavar="PNG", help="Draw the forecast: .png, .svg or .pdf.")] = None,
    **reading: Any,
) -> None:
    """Forecast from the newest data, with quantiles, as CSV.

    Example: wpf forecast runs/farm/best.pkl latest.csv --plot forecast.png
    """
    from search.problem.settings import make_settings
    from wpf_models.data.writing import csv_text, write_csv

    _spare_inputs([out, plot], [model, file, weather])
    if plot is not None:
        from search.cli.plots import check_picture, draw_forecast

        check_picture(plot)
    levels, loaded = make_settings({"quantiles": quantiles}).quantiles, _open(model, reading)
    table = loaded.predict(file, origin, weather=weather, quantiles=levels)
    origins = sorted(set(table["origin"])) if "origin" in table else [table.attrs["origin"]]
    print(f"Origin: {', '.join(moment.isoformat() for moment in origins)}", file=sys.stderr)
    if plot is not None:
        draw_forecast(loaded, table, file, weather, plot)
    if out is None:
        print(csv_text(table.reset_index()), end="")
    else:
        write_csv(out, table.reset_index())


@takes(READING)
def backtest(
    model: Model,
    file: File,
    start: Annotated[str | None, Option(metavar="TIME", help="The first origin.")] = None,
    weather: Weather = None,
    baseline: Annotated[str | None, Option(metavar="COLUMN", help="Your present forecast, or 'none'.")] = None,
    out: Annotated[Path | None, Option(metavar="CSV", help="Write every forecast, in the form of holdout.csv.")] = None,
    json: Json = False,
    **reading: Any,
) -> None:
    """Score a model on a file, keeping apart the part that it was trained on.

    Example: wpf backtest runs/farm/best.pkl newer.csv
    """
    from search.console.printout import backtest_lines
    from search.evaluation.backtest import backtest as run_backtest
    from search.store.folder import json_text, plain
    from wpf_models.data.writing import write_csv

    _spare_inputs([out], [model, file, weather])
    scores, table = run_backtest(_open(model, reading), file, start, weather, baseline)
    if out is not None:
        write_csv(out, table)
    print(json_text(scores).rstrip() if json else printable("\n".join(backtest_lines(plain(scores)))))


@takes(READING)
def refit(
    model: Model,
    file: File,
    out: Annotated[Path | None, Option(metavar="FILE", show_default="MODEL-refit.pkl")] = None,
    weather: Weather = None,
    force: Force = False,
    **reading: Any,
) -> None:
    """Retrain a model's forecasters on newer data, without a search.

    Example: wpf refit runs/farm/best.pkl all-data.csv --out farm-june.pkl
    """
    out = out or model.with_name(f"{model.stem}-refit.pkl")
    _spare_inputs([out], [file, weather])
    check_model_destination(out, force)
    refitted = _open(model, reading).fit(file, weather=weather)
    refitted.save(out)
    until = refitted.info.get("trained_until")
    print(f"Wrote {out}" + (f", trained on {refitted.info['trained_from']} to {until}" if until else ""))
