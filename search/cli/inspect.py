"""`wpf inspect`: how a file was read."""

import json
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from search.cli import options
from search.cli.inspect_columns import column_figures, column_lines, number, when
from search.cli.options import takes
from search.console.text import printable
from search.problem.options import READING
from wpf_models.errors import DataError, SettingError
from wpf_models.paths import local_path

if TYPE_CHECKING:
    from wpf_models.data import Reading

_FINDINGS = {"gaps": "Gaps", "flat": "Flat-lined", "curtailed": "Curtailed?", "outliers": "Outliers"}
_FINDINGS |= {"frozen": "Frozen", "outages": "Outages", "curtailment": "Under curve"}
_LISTED_SPELLS = 20


@takes(READING)
def inspect(
    file: options.File,
    tidy: Annotated[Path | None, Option(parser=local_path, metavar="CSV", help="Write the clean table here.")] = None,
    as_json: options.Json = False,
    grid_points: Annotated[
        int, Option(min=0, max=49, metavar="N", show_default=False, help="Of gridded weather: as for a search.")
    ] = 0,
    **reading_options: Any,
) -> None:
    """Show how a file is read, what is odd in it, and the search to try next.

    For GRIB, NetCDF or Zarr it shows the runs and variables, and with --location their values at the site.

    Example: wpf inspect scada.csv --target power --timezone Europe/Paris --tidy clean.csv
    """
    from wpf_models.data import LONE_SITE, ReadOptions, read, read_sites
    from wpf_models.data.weather.gridded.files import is_gridded

    given = ReadOptions(**reading_options)
    for source in (file, Path(given.location or file)):
        if tidy is not None and tidy.exists() and source.exists() and tidy.samefile(source):
            raise SettingError(f"--tidy {tidy} would overwrite the file being read. Give another path.")
    if is_gridded(file):
        from search.cli.inspect_weather import inspect_weather

        inspect_weather(file, given, tidy, as_json, grid_points)
        return
    if grid_points:
        raise SettingError(f"--grid-points reads a grid, and {file} is not GRIB, NetCDF or Zarr. Leave it out.")
    is_fleet = given.id is not None and given.select is None
    results: dict[str, Reading | DataError] = read_sites(file, given) if is_fleet else {LONE_SITE: read(file, given)}
    errors = {site: result for site, result in results.items() if isinstance(result, DataError)}
    readings = {site: result for site, result in results.items() if not isinstance(result, DataError)}
    if not readings:
        raise next(iter(errors.values()))
    if tidy is not None:
        _write_tidy(tidy, readings, given.id if is_fleet else None)
    reports = {site: _report(file, reading) for site, reading in readings.items()}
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


def _report(file: Path, reading: "Reading") -> dict[str, Any]:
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
        "warnings": list(reading.warnings),
        "command": _search_command(file, reading),
    }


def _search_command(file: Path, reading: "Reading") -> str:
    """Return a command for a search six hours ahead, limited to between 6 and 24 steps."""
    horizon = min(max(round(6 * 3600 / reading.step.total_seconds()), 6), 24)
    command = ["wpf", "search", f"./{file}" if str(file).startswith("-") else str(file)]
    for name, value in asdict(reading.options).items():
        if value is not None:
            option = f"--{name.replace('_', '-')}"
            command += [f"{option}={value}"] if value.startswith("-") else [option, value]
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
