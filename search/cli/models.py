"""`wpf forecast`, `update`, `confirm`, `backtest` and `refit`: a model in service. None of them imports Ray."""

import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from search.cli.options import File, Json, given, takes
from search.cli.runs import Force, check_model_destination
from search.console.text import printable
from search.problem.options import OPERATION, OPTIONS, READING
from wpf_models.errors import RunError, SettingError, check_known
from wpf_models.paths import local_path

if TYPE_CHECKING:
    from wpf_models import Fleet, Pipeline

Model = Annotated[
    Path,
    Argument(parser=local_path, metavar="MODEL", help="A run's best.pkl, or an exported model.", show_default=False),
]
Weather = Annotated[
    list[Path] | None,
    Option(
        parser=local_path, metavar="FILE", help="Weather runs, as in the search. 'none' stands for a file that is late."
    ),
]
WeatherZone = Annotated[
    str | None, Option("--weather-timezone", metavar="ZONE", help="The zone of the runs' times, if they state none.")
]
InPlace = Annotated[
    Path | None, Option(parser=local_path, metavar="FILE", help="The model file to write.", show_default="MODEL itself")
]


def _open(path: Path, reading: dict[str, Any], weather_timezone: str | None) -> "Pipeline | Fleet":
    """Load a model. It reads files as it read its training data, unless the options say otherwise."""
    from wpf_models import Fleet, load

    model, reading = load(path), given(reading)
    if isinstance(model, Fleet) and (site := reading.get("select")) is not None:
        check_known("site", model.sites, site)
        if model.reconciler is not None:
            note = "One site alone is not reconciled with its sums, as in the holdout. For that, leave out --select."
            print(f"Note: {note}", file=sys.stderr)
        model = model.sites[site]
    model.read_with(weather_timezone, **reading)
    return model


def _sources(weather: list[Path] | None) -> list[Path | None]:
    return [None if str(path) == "none" else path for path in weather or ()]


def _capacities(given: list[str] | None) -> float | dict[str, float] | None:
    try:
        if given and len(given) == 1 and "=" not in given[0]:
            return float(given[0])
        return {site: float(value) for site, value in (each.rsplit("=", 1) for each in given or ())} or None
    except ValueError as error:
        raise SettingError("--capacity takes one number for all new sites, or SITE=NUMBER for each.") from error


def _write_page(path: Path, page: str, asked: bool) -> None:
    """Write the report. If that fails and the user did not ask for it, the scores are still printed."""
    from wpf_models.data.writing import write_text

    try:
        write_text(path, page)
        print(f"Report: {printable(str(path))}", file=sys.stderr)
    except RunError as error:
        if asked:
            raise
        print(f"Warning: {printable(str(error))} Give --report another path.", file=sys.stderr)


def _spare_inputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    for output in filter(None, outputs):
        if output.is_dir() or output.resolve() in [path.resolve() for path in inputs if path]:
            raise SettingError(f"{output} is a folder or one of the inputs. Name another file to write.")


def _save(model: "Pipeline | Fleet", out: Path, command: str) -> None:
    """Write the model, and keep the file that it replaces beside it."""
    from wpf_models.data.writing import keep_copy

    if (old := out.resolve()).is_file():
        keep_copy(old, old.with_name(f"{old.stem}.before-{command}{old.suffix}"))
    model.save(out)


@contextmanager
def _changed(model: Path, out: Path, command: str) -> "Iterator[Pipeline | Fleet]":
    """Yield the model, and write it to `out` once the block ends well. No other command changes that file meanwhile."""
    from wpf_models.data.writing import sole_writer
    from wpf_models.model.loading import is_model_file, load

    if out != model and out.exists() and not is_model_file(out):
        raise SettingError(f"{out} exists and is not a wpf model. Give another --out.")
    with sole_writer(out):
        loaded = load(model)
        before = pickle.dumps(loaded)
        yield loaded
        if out.resolve() != model.resolve() or pickle.dumps(loaded) != before:
            _save(loaded, out, command)


@takes(READING)
def forecast(
    model: Model,
    file: Annotated[
        Path | None,
        Argument(
            parser=local_path, metavar="FILE", help="The newest data. A model that reads weather runs alone needs none."
        ),
    ] = None,
    origin: Annotated[
        str | None,
        Option(metavar="TIME|now", help="When the forecast is made.", show_default="the latest that the data serves"),
    ] = None,
    weather: Weather = None,
    weather_timezone: WeatherZone = None,
    quantiles: Annotated[str | None, Option(metavar="0.025,…", help="Levels besides the model's own.")] = None,
    capacity: Annotated[
        list[str] | None, Option(metavar="[SITE=]N", help="Of sites that are new to a joint model.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(parser=local_path, metavar="FILE", help="Write here, as .csv or .parquet, and not to standard output."),
    ] = None,
    plot: Annotated[
        Path | None, Option(parser=local_path, metavar="PNG", help="Draw the forecast: .png, .svg or .pdf.")
    ] = None,
    fallback: Annotated[
        bool, Option("--fallback", help="Where inputs are missing or doubted, use a smaller model; adds `source`.")
    ] = False,
    costs: Annotated[
        str | None, Option(metavar="A,B", help="Of a unit of surplus and of shortfall: adds `bid`.")
    ] = None,
    **reading: Any,
) -> None:
    """Forecast from the newest data, with quantiles, as CSV.

    Example: wpf forecast runs/farm/best.pkl latest.csv --plot forecast.png
    """
    from search.problem.settings import make_settings
    from wpf_models.data.writing import check_table_name, csv_text, write_table
    from wpf_models.model.request import Request
    from wpf_models.serving.frames import forecast_table

    _spare_inputs([out, plot], [model, file, *_sources(weather)])
    if out is not None:
        check_table_name(out)
    if plot is not None:
        from search.console.plots import check_picture, draw_forecast

        check_picture(plot)
    settings, loaded = make_settings({"quantiles": quantiles, "costs": costs}), _open(model, reading, weather_timezone)
    request = Request(file, _sources(weather), origin, capacity=_capacities(capacity), costs=settings.costs or None)
    found = loaded.issue(request, settings.quantiles, fallback)
    table = forecast_table(found, with_source=fallback)
    origins = sorted(set(table["origin"])) if "origin" in table else [table.attrs["origin"]]
    print(f"Origin: {', '.join(moment.isoformat() for moment in origins)}", file=sys.stderr)
    if plot is not None:
        draw_forecast(found, plot)
    if out is None:
        print(csv_text(table.reset_index()), end="")
    else:
        write_table(out, table.reset_index())


@takes(OPERATION, READING)
def backtest(
    model: Model,
    file: File,
    start: Annotated[str | None, Option(metavar="TIME", help="The first origin.")] = None,
    weather: Weather = None,
    weather_timezone: WeatherZone = None,
    baseline: Annotated[str | None, Option(metavar="COLUMN", help="Your present forecast, or 'none'.")] = None,
    out: Annotated[
        Path | None,
        Option(parser=local_path, metavar="FILE", help="Write every forecast as holdout.csv does: .csv or .parquet."),
    ] = None,
    report: Annotated[
        Path | None,
        Option(
            parser=local_path,
            metavar="HTML",
            help="The page of scores over time, or 'none'.",
            show_default="beside --out, or else MODEL-backtest.html",
        ),
    ] = None,
    json: Json = False,
    **reading: Any,
) -> None:
    """Score a model on a file, keeping apart the part that it was trained on.

    Example: wpf backtest runs/farm/best.pkl newer.csv
    """
    from search.console.printout import backtest_lines
    from search.evaluation.backtest import backtest as run_backtest
    from search.evaluation.backtest import long_tables
    from search.problem.settings import make_settings
    from search.report.backtest import backtest_page
    from search.store.folder import json_text, plain
    from wpf_models.data.writing import check_table_name, write_long_table

    page = report or (out.with_suffix(".html") if out else model.with_name(f"{model.stem}-backtest.html"))
    _spare_inputs([out], [model, file, *_sources(weather)])
    if out is not None:
        check_table_name(out)
    _spare_inputs([page], [model, file, out, *_sources(weather)])
    settings = make_settings(
        given({name: reading.pop(name) for name in list(reading) if OPTIONS[name].group == OPERATION})
    )
    scores, found = run_backtest(
        _open(model, reading, weather_timezone), file, start, _sources(weather), baseline, settings
    )
    if str(page) != "none":
        _write_page(page, backtest_page(plain(scores), model.name, file.name), asked=report is not None)
    if out is not None:
        write_long_table(out, long_tables(found))
    print(json_text(scores).rstrip() if json else printable("\n".join(backtest_lines(plain(scores)))))


@takes(READING)
def refit(
    model: Model,
    file: File,
    out: Annotated[
        Path | None,
        Option(parser=local_path, metavar="FILE", help="The model file to write.", show_default="MODEL-refit.pkl"),
    ] = None,
    weather: Weather = None,
    weather_timezone: WeatherZone = None,
    force: Force = False,
    **reading: Any,
) -> None:
    """Retrain a model's forecasters on newer data, without a search.

    Example: wpf refit runs/farm/best.pkl all-data.csv --out farm-june.pkl
    """
    from wpf_models.data.writing import sole_writer

    out = out or model.with_name(f"{model.stem}-refit.pkl")
    _spare_inputs([out], [file, *_sources(weather)])
    check_model_destination(out, force)
    with sole_writer(out):  # so that an update neither undoes the refit nor is lost
        refitted = _open(model, reading, weather_timezone).fit(file, weather=_sources(weather))
        _save(refitted, out, "refit")
    until = refitted.info.get("trained_until")
    print(f"Wrote {out}" + (f", trained on {refitted.info['trained_from']} to {until}" if until else ""))


@takes(READING)
def update(
    model: Model,
    file: File,
    out: InPlace = None,
    weather: Weather = None,
    weather_timezone: WeatherZone = None,
    **reading: Any,
) -> None:
    """Adapt a model's weights, bias and quantiles to new measurements, without a search or a fit.

    Example: wpf update farm.pkl last-hour.csv
    """
    if reading.get("select") is not None:
        raise SettingError(
            "`wpf update` takes no --select: it updates the sites that the file holds, and keeps the others."
        )
    _spare_inputs([out or model], [file, *_sources(weather)])
    with _changed(model, out or model, "update") as loaded:
        stored = [each.task for each in loaded.ensembles()]
        loaded.read_with(weather_timezone, **given(reading))
        loaded.update(file, _sources(weather) or None)
        for ensemble, task in zip(loaded.ensembles(), stored, strict=True):  # the options held for this file only
            ensemble.task = task
    until = max(filter(None, (each.describe()["updated_until"] for each in loaded.ensembles())), default=None)
    print(printable(f"Wrote {out or model}" + (f", updated to {until}" if until else ": the file held nothing new")))


def confirm(
    model: Model,
    column: Annotated[
        str, Argument(metavar="COLUMN", help="The target, a covariate or a weather column.", show_default=False)
    ],
    since: Annotated[str, Option(metavar="TIME", help="The first time after the change.", show_default=False)],
    until: Annotated[str | None, Option(metavar="TIME", help="The last one, if the change has ended.")] = None,
    factor: Annotated[
        float | None,
        Option(
            metavar="N",
            help="How many times their old size the values are.",
            show_default="they are real as they stand",
        ),
    ] = None,
    site: Annotated[
        str | None, Option("--site", metavar="SITE", help="In a fleet, the one site that has changed.")
    ] = None,
    out: InPlace = None,
) -> None:
    """Tell a model that a change in one of its inputs is real, so that it is followed and not doubted.

    Example: wpf confirm farm.pkl power --since 2024-05-01 --factor 1.5
    """
    with _changed(model, out or model, "confirm") as loaded:
        loaded.confirm(column, since, until=until, factor=factor, site=site)
    print(printable(f"Wrote {out or model}"))
