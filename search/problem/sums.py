"""Which sums of sites a search forecasts, by level."""

import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

from search.problem.options import Settings
from wpf_models.data.tables.sources import load
from wpf_models.data.tables.table import labels, listing
from wpf_models.data.values.roles import pick_site
from wpf_models.dataset.weather import Source
from wpf_models.errors import DataError, SettingError, check_known

TOTAL, SITE_LEVEL = "total", "site"
Sums = dict[str, tuple[str, ...]]  # the sites of each sum, by the sum's name
Levels = dict[str, Sums]


def read_groups(source: Source, sites: Collection[str]) -> tuple[Levels, list[str]]:
    """Return the levels of a table whose first column names the sites, and warnings. A blank cell is in no sum."""
    table = load(source, [], of_names=True)
    names = list(table.columns)
    if len(names) < 2:
        raise DataError(
            f"{table.name} needs a column of sites and one for each level, such as farm. It has {listing(names)}."
        )
    ids, *columns = (labels(table, [name]).to_pylist() for name in names)
    rows, strangers = dict[str, int](), []
    for row, written in enumerate(ids):
        try:
            site = pick_site(table, list(sites), written)
        except DataError:
            strangers += [written] if any(column[row] for column in (ids, *columns)) else []
            continue
        if any(column[rows.setdefault(site, row)] != column[row] for column in columns):
            raise DataError(
                f"{table.name} gives the site {site!r} other groups on {table.where([row])}. Keep one row for it."
            )
    if not rows:
        raise DataError(
            f"The first column of {table.name}, {names[0]!r}, names none of the sites {listing(list(sites))}. "
            "Put the sites first, and give the table a header."
        )
    levels: Levels = {}
    for name, column in zip(names[1:], columns, strict=True):
        members: dict[str, list[str]] = {}
        for site in (site for site in sites if site in rows and column[rows[site]]):
            members.setdefault(column[rows[site]], []).append(site)
        levels |= {name: {group: tuple(own) for group, own in members.items()}} if members else {}
    if not levels:
        raise DataError(f"{table.name} puts no site in a group. Fill in {listing(names[1:])}.")
    warnings = [
        f"{table.name} has the groups {listing(alike)}, which are summed apart. If they are one, spell them alike."
        for sums in levels.values()
        for alike in _spelt_alike(sums)
    ]
    if strangers:
        warnings.append(f"{table.name} names sites that the data lacks, so no sum has them: {listing(strangers)}.")
    if absent := [site for site in sites if site not in rows]:
        warnings.append(f"{table.name} has no row for {listing(absent)}, so none of its sums includes that.")
    return levels, warnings


def _spelt_alike(names: Collection[str]) -> list[list[str]]:
    """Return the sets of names that differ only in case, in Unicode form or in a closing full stop."""
    by_key: dict[str, list[str]] = {}
    for name in names:
        by_key.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), []).append(name)
    return [alike for alike in by_key.values() if len(alike) > 1]


def requested_levels(settings: Settings, groups: Levels, sites: Collection[str]) -> Levels:
    """Return the levels of `groups` and of --total, from the most sums to the fewest."""
    if settings.total and TOTAL in sites:
        raise SettingError(
            f"--total adds a site named {TOTAL!r}, and the file has one already. Rename it, or leave it out."
        )
    if reserved := groups.keys() & {SITE_LEVEL, *[TOTAL] * settings.total}:
        raise SettingError(f"--groups has a column {min(reserved)!r}, which is the name of another level. Rename it.")
    levels = groups | ({TOTAL: {TOTAL: tuple(sites)}} if settings.total else {})
    owners = dict.fromkeys(sites, "a site")
    for level, sums in levels.items():
        for name in sums:
            if name in owners:
                raise SettingError(
                    f"--groups: each sum becomes a site, but {name!r} of {level!r} is {owners[name]} too. Rename one."
                )
            owners[name] = f"in {level!r}"
    if settings.score_level is not None:
        check_known("level for --score-level", (SITE_LEVEL, *levels), settings.score_level)
    return dict(sorted(levels.items(), key=lambda level: -len(level[1])))


def restricted(levels: Mapping[str, Mapping[str, Collection[str]]], sites: Collection[str]) -> Levels:
    """Return the levels with only these sites, and without the sums and levels that this leaves empty."""
    kept = {
        level: {
            name: own for name, members in sums.items() if (own := tuple(site for site in members if site in sites))
        }
        for level, sums in levels.items()
    }
    return {level: sums for level, sums in kept.items() if sums}


def sums_info(sums: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Return a model's `info` on its sums, from each one's `sites` and `scale`. The total also has keys of its own."""
    if TOTAL not in sums:
        return {"sums": sums, "total": None}
    return {"sums": sums, "total": sums[TOTAL]["sites"], "total_scale": sums[TOTAL]["scale"]}
