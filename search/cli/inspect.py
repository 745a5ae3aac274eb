"""`wpf inspect`: how a file was read."""

import json
import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from search.cli import options
from search.cli.inspect_columns import OF_WEATHER, as_argument, as_options, column_figures, column_lines, number, when
from search.cli.options import takes
from search.console.text import printable
from search.problem.options import OPTIONS, READING, Settings, flag
from wpf_models.errors import DataError, SettingError
from wpf_models.paths import local_path

if TYPE_CHECKING:
    from wpf_models.data import Reading
    from wpf_models.dataset.task import WeatherOptions

_FINDINGS = {"gaps": "Gaps", "flat": "Flat-lined", "curtailed": "Curtailed?", "outliers": "Outliers"}
_FINDINGS |= {"frozen": "Frozen", "outages": "Outages", "curtailment": "Under curve"}
_LISTED_SPELLS = 20


def _search_option(name: str) -> Any:
    option = OPTIONS[name]
    return Option(flag(name), metavar=option.metavar, help=option.help, rich_help_panel="As for a search")


@takes(READING)
def inspect(
    file: options.File,
    tidy: Annotated[Path | None, Option(parser=local_path, metavar="CSV", help="Write the clean table here.")] = None,
    as_json: options.Json = False,
    past: Annotated[str | None, _search_option("past")] = None,
    known: Annotated[str | None, _search_option("known")] = None,
    weather: Annotated[list[str] | None, _search_option("weather")] = None,
    weather_issue: Annotated[str | None, _search_option("weather_issue")] = None,
    weather_valid: Annotated[str | None, _search_option("weather_valid")] = None,
    weather_lead: Annotated[str | None, _search_option("weather_lead")] = None,
    weather_timezone: Annotated[str | None, _search_option("weather_timezone")] = None,
    grid_points: Annotated[int | None, _search_option("grid_points")] = None,
    **reading_options: Any,
) -> None:
    """Show how a file is read, what is odd in it, and the search to try next.

    It warns if the clock of the measurements disagrees with that of the file's winds, of --weather, or of other sites.

    For weather itself it shows the runs and variables; for GRIB, NetCDF or Zarr, with --location their values there.

    Example: wpf inspect scada.csv --target power --timezone Europe/Paris --tidy clean.csv
    """
    from search.cli.inspect_weather import inspect_weather
    from search.cli.model_options import spare_inputs
    from search.problem.settings import make_settings
    from wpf_models.data.weather.gridded.files import is_gridded
    from wpf_models.data.weather.open_meteo.folder import model_folders
    from wpf_models.data.weather.tabular import is_table_of_runs

    times = {"weather_issue": weather_issue, "weather_valid": weather_valid, "weather_lead": weather_lead}
    times["weather_timezone"] = weather_timezone
    settings = make_settings(
        reading_options, times, {"past": past, "known": known, "weather": weather, "grid_points": grid_points or None}
    )
    for source in (file, settings.location, *settings.weather):
        if tidy is not None and source and tidy.exists() and os.path.exists(source) and tidy.samefile(source):
            raise SettingError(f"--tidy {tidy} would overwrite the file being read. Give another path.")
    spare_inputs([tidy], [file])
    if grid_points and not weather and not is_gridded(file):
        raise SettingError(f"--grid-points reads a grid, and {file} is not GRIB, NetCDF or Zarr. Leave it out.")
    may_be_runs = not weather and settings.time is None
    if not weather and (any(times.values()) or model_folders(file) or is_gridded(file)):
        return inspect_weather(file, settings, tidy, as_json)
    # A file with a --target is most likely measurements, and is parsed twice only if it fails as those.
    if may_be_runs and settings.target is None and is_table_of_runs(file):
        return inspect_weather(file, settings, tidy, as_json)
    try:
        return _inspect_measurements(file, settings, tidy, as_json)
    except DataError:
        if not (may_be_runs and settings.target is not None and is_table_of_runs(file)):
            raise
    return inspect_weather(file, settings, tidy, as_json)


def _inspect_measurements(file: options.Place, settings: Settings, tidy: Path | None, as_json: bool) -> None:
    from search.problem.settings import read_options
    from search.problem.weather import known_in_table, weather_options
    from wpf_models.data import LONE_SITE, read, read_sites

    given, weather = read_options(settings), weather_options(settings, settings.weather)
    covariates = [*settings.past, *known_in_table(settings, weather)]
    columns = list(dict.fromkeys(covariates)) if settings.past or settings.known else None
    is_fleet = given.id is not None and given.select is None
    results: dict[str, Reading | DataError] = (
        read_sites(file, given, columns) if is_fleet else {LONE_SITE: read(file, given, columns)}
    )
    errors = {site: result for site, result in results.items() if isinstance(result, DataError)}
    readings = {site: result for site, result in results.items() if not isinstance(result, DataError)}
    if not readings:
        raise next(iter(errors.values()))
    clocks = _clock_warnings(readings, settings, weather)
    if tidy is not None:
        _write_tidy(tidy, readings, given.id if is_fleet else None)
    reports = {site: _report(file, reading, settings, clocks[site]) for site, reading in readings.items()}
    if as_json:
        sites = {site: reports.get(site) or {"error": str(errors[site])} for site in results}
        print(json.dumps({"sites": sites} if is_fleet else reports[LONE_SITE], indent=2, allow_nan=False))
        return
    for site in results:
        print(
            printable(str(errors[site])) if site in errors else _describe(reports[site]),
            end="\n\n" if is_fleet else "\n",
        )
    if tidy is not None:
        print(f"Wrote the clean table to {tidy}")


def _clock_warnings(
    readings: "dict[str, Reading]", settings: Settings, weather: "WeatherOptions | None"
) -> dict[str, list[str]]:
    from search.problem.clocks import warnings_on_reading
    from search.problem.fleet_clocks import lag_warning, site_lags
    from search.problem.weather import read_runs
    from wpf_models.dataset.weather import weather_warnings

    lags, warnings = site_lags(readings), {}
    for site, reading in readings.items():
        known = [name for name in settings.known if name in reading.frame]
        own, said = replace(settings, select=site or settings.select), list[str]()
        try:
            runs = read_runs(own, reading, settings.weather, weather)
        except DataError as error:
            if len(readings) == 1:
                raise
            runs, said = None, [str(error)]
        warnings[site] = [*said, *weather_warnings(runs), *warnings_on_reading(reading, known, runs)]
        warnings[site] += [lag_warning(lags[site])] if site in lags else []
    return warnings


def _write_tidy(path: Path, readings: "dict[str, Reading]", id_column: str | None) -> None:
    import pandas as pd

    from wpf_models.data.writing import write_table

    tables = []
    for site, reading in readings.items():
        table = reading.frame.rename(columns={"time": "time (values)"}).reset_index()
        if id_column is not None:
            table.insert(0, id_column, site)
        tables.append(table)
    write_table(path, pd.concat(tables, ignore_index=True))


def _report(file: options.Place, reading: "Reading", settings: Settings, clocks: list[str]) -> dict[str, Any]:
    from wpf_models.data import format_duration
    from wpf_models.data.quality import assess, runs_of, spells_of
    from wpf_models.dataset.faults import find_faults

    measured = reading.frame[reading.target].dropna()
    seconds = reading.step.total_seconds()
    target, others = reading.frame[reading.target], reading.frame.drop(columns=[reading.target, *reading.directions])
    faults = find_faults(target.to_numpy(), list(others.to_numpy(float).T), seconds)
    found = vars(assess(target, reading.step)) | {
        kind: spells_of(target, runs_of(rows)) for kind, rows in faults.items()
    }
    findings = {
        kind: {
            "count": len(spells),
            "steps": sum(spell.steps for spell in spells),
            "longest": [
                {
                    "start": spell.start.isoformat(),
                    "end": spell.end.isoformat(),
                    "steps": spell.steps,
                    "value": spell.value,
                }
                for spell in spells[:_LISTED_SPELLS]
            ],
        }
        for kind, spells in found.items()
    }
    return {
        "file": str(file),
        "site": reading.options.select,
        "target": reading.target,
        "step": format_duration(reading.step),
        "step_seconds": int(seconds) if seconds.is_integer() else seconds,
        "start": measured.index[0].isoformat(),
        "end": measured.index[-1].isoformat(),
        "timezone": reading.timezone,
        "label": reading.label,
        "rows": len(reading.frame),
        "observed": len(measured),
        "first": float(measured.iloc[0]),
        "mean": float(measured.mean()),
        "columns": column_figures(reading.frame),
        "directions": list(reading.directions),
        "vectors": [list(pair) for pair in reading.vectors],
        **findings,
        "notes": list(reading.notes),
        "warnings": [*reading.warnings, *clocks],
        "command": _search_command(file, reading, settings),
    }


def _search_command(file: options.Place, reading: "Reading", settings: Settings) -> str:
    """Return a command for a search six hours ahead, limited to between 6 and 24 steps."""
    horizon = min(max(round(6 * 3600 / reading.step.total_seconds()), 6), 24)
    command = ["wpf", "search", as_argument(file), *as_options(vars(reading.options))]
    command += [word for source in settings.weather for word in ("--weather", as_argument(source))]
    command += as_options({name: getattr(settings, name) for name in ("past", *OF_WEATHER)})
    return shlex.join([*command, "--horizon", str(horizon)])


def _describe(report: dict[str, Any]) -> str:
    label = f"; a time names the {report['label']} of its interval" if report["label"] else ""
    facts = {
        "File": report["file"],
        **({} if report["site"] is None else {"Site": report["site"]}),
        "Target": report["target"],
        "Step": report["step"] + label,
        "Span": f"{when(report['start'])} to {when(report['end'])}",
        "Zone": report["timezone"] or "not known",
        "Measured": f"{report['observed']:,} of {report['rows']:,} steps",
    }
    for kind, title in _FINDINGS.items():
        found = report[kind]
        facts[title] = "none"
        if found["count"]:
            longest = found["longest"][0]
            level = "" if longest["value"] is None else f" at {number(longest['value'])}"
            facts[title] = (
                f"{found['count']:,} (steps in all: {found['steps']:,}); "
                f"the longest has {longest['steps']:,}{level}, from {when(longest['start'])}"
            )
    lines = [f"Warning: {text}" for text in report["warnings"]]
    lines += [f"{title:<12}{text}" for title, text in facts.items()]
    lines += ["", *column_lines(report, "measured")]
    if notes := [note for note in report["notes"] if note not in report["warnings"]]:
        lines += ["", "Notes", *(f"- {note}" for note in notes)]
    lines += ["", "Try next", f"  {report['command']}"]
    if len(report["columns"]) > 1:
        lines.append("  Add --past for columns that are measured, and --known for those that are forecast ahead.")
    return "\n".join(map(printable, lines))
