"""`wpf inspect` on gridded weather: what it holds, and the table that a search would take from it."""

import json
import shlex
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from search.cli.inspect_columns import column_figures, column_lines, when
from search.console.text import printable
from wpf_models.data import LONE_SITE, ReadOptions, WeatherRuns, read_weather
from wpf_models.data.weather.gridded.contents import gridded_contents
from wpf_models.data.weather.gridded.locations import parse_point, read_locations
from wpf_models.data.writing import write_table


def inspect_weather(file: Path, given: ReadOptions, tidy: Path | None, as_json: bool, grid_points: int) -> None:
    report = {"file": str(file), **gridded_contents(file)}
    sites = _sites(file, given, grid_points) if given.location or tidy else {}
    summaries = {site: _summary(site, runs) for site, runs in sites.items()}
    report |= summaries.get(LONE_SITE) or ({"sites": summaries} if sites else {})
    weather = f"./{file}" if str(file).startswith("-") else str(file)
    location = f"--location={given.location or 'LAT,LON'}"
    report["command"] = shlex.join(
        ["wpf", "search", "FILE", "--weather", weather, location, *[f"--grid-points={grid_points}"] * bool(grid_points)]
    )
    if tidy is not None:
        tables = [runs.to_frame() for runs in sites.values()]
        for site, table in zip(sites, tables, strict=True):
            if site:
                table.insert(0, given.id or "site", site)
        write_table(tidy, pd.concat(tables, ignore_index=True))
    print(json.dumps(report, indent=2, allow_nan=False) if as_json else _describe(report))
    if tidy is not None and not as_json:
        print(f"Wrote the table of runs to {tidy}")


def _sites(file: Path, given: ReadOptions, grid_points: int) -> dict[str, WeatherRuns]:
    """Return each site's runs, or under `LONE_SITE` those of the one place."""
    location = given.location
    read = partial(read_weather, file, location=location, grid_points=grid_points, member_quantiles=True)
    if location is None or parse_point(location):
        return {LONE_SITE: read()}
    names = [given.select] if given.select else list(read_locations(location, given.id)[1])
    return {name: read(site=(given.id or "site", name)) for name in names}


def _summary(site: str, runs: WeatherRuns) -> dict[str, Any]:
    return {
        "location": runs.dialect["places"].get(site) or runs.dialect["places"].get(LONE_SITE),
        "rows": len(runs.valid),
        "columns": column_figures(pd.DataFrame(runs.values, columns=runs.columns)),
        "directions": list(runs.directions),
        "vectors": [list(pair) for pair in runs.vectors],
        "notes": list(runs.notes),
    }


def _describe(report: dict[str, Any]) -> str:
    leads = report["lead_hours"]
    facts = [
        ("File", report["file"]),
        ("Holds", f"a {report['kind']} in {' and '.join(report['formats'])}; files: {report['files']:,}"),
        *(("Grid", grid) for grid in report["grids"]),
        ("Valid", f"{when(report['start'])} to {when(report['end'])}"),
    ]
    if report["runs"]:
        facts.append(
            ("Runs", f"{report['runs']:,}, from {when(report['first_issue'])} to {when(report['last_issue'])}")
        )
        facts.append(("Leads", f"{len(leads):,}, from {leads[0]:g} to {leads[-1]:g} hours"))
    lines = [*(f"Warning: {text}" for text in report["warnings"]), *(f"{title:<12}{text}" for title, text in facts)]
    width = max(map(len, ["Variable", *report["variables"]]))
    lines += ["", f"{'Variable':<{width}} {'members':>7}  {'unit':<14} description"]
    for name, one in report["variables"].items():
        lines.append(f"{name:<{width}} {one['members']:>7}  {one['unit']:<14} {one['description']}".rstrip())
    sites = report.get("sites", {LONE_SITE: report} if "columns" in report else {})
    for site, one in sites.items():
        place = ",".join(f"{angle:g}" for angle in one["location"] or ()) or "the only point"
        lines += ["", f"{f'Site {site} at' if site else 'At'} {place}", *column_lines(one, "values")]
    if notes := dict.fromkeys(note for one in (report, *sites.values()) for note in one["notes"]):
        lines += ["", "Notes", *(f"- {note}" for note in notes)]
    lines += ["", "Try next", f"  {report['command']}", "  Add --known to use only some of the columns."]
    return "\n".join(map(printable, lines))
