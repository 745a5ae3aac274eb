"""Tables with a column for each site, which `--id column` stacks into a row for each time and site."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wpf_models.data.options import ReadOptions
from wpf_models.data.tables.joining import end_to_end
from wpf_models.data.tables.limits import check_table
from wpf_models.data.tables.table import Table, counted, fold, listing, sample, words
from wpf_models.data.tables.vocabulary import COUNTER_NAME, MISSING_WORDS, looks_like_number
from wpf_models.data.times.columns import find_time
from wpf_models.errors import DataError

ID, VALUE = "column", "value"
_JOINTS = " _.:/|-"  # between a site and a quantity in a column's name
_JOINT = f"[{re.escape(_JOINTS)}]"
_UNIT = r"(?: ?[(\[][^()\[\]]*[)\]])?"
_SUM = re.compile(rf"(?:(?:grand )?total|sum|summe|gesamt|mean|average){_UNIT}")
_CALENDAR = re.compile(r"year|month|week|(?:week ?)?day|hour|minute|period|(?:unix|epoch)(?: .*)?|time ?stamp")


def stack_sites(
    table: Table, options: ReadOptions, columns: Sequence[str] | None, like: Mapping[str, Any] | None
) -> tuple[Table, dict[str, Any]]:
    """Return the stacked table, and what later data should know of it. Any other table comes back as it is.

    `columns` are those needed beside the target (None: all).
    """
    ids = table.split(options.id) if options.id else []
    if ID not in map(fold, ids) or table.find(ID):
        return table, {}
    # Later data may be asked for a covariate alone, as its target.
    earlier = (like or {}).get("site_columns", {})
    target = earlier.get("target") or options.target or VALUE
    has_target = table.find(target) is not None
    if like is not None and (table.find("site") or (has_target and not earlier.get("has_target"))):  # it is not wide
        return table, {}
    asked = [name for name in (options.target, *(columns or ()), *earlier.get("others", ())) if name and name != target]
    named = {*_time_names(table, options), *filter(None, map(table.find, [*ids, *asked]))}
    sites = _site_columns(table, target, [name for name in table.columns if name not in named], asked, like is None)
    taken = {*named, *sites.values()}
    quantities = _quantities([name for name in table.columns if name not in taken], sites)
    for name in (name for name in asked if fold(name) not in map(fold, quantities)):  # it may lack its unit
        fitting = [own for own in quantities if re.fullmatch(re.escape(fold(name)) + _UNIT, fold(own))]
        if len(fitting) == 1:
            quantities[name] = quantities.pop(fitting[0])
    quantities[target] = sites
    owned = {own for by_site in quantities.values() for own in by_site.values()}
    shared = [name for name in table.columns if name not in owned and name not in quantities]
    if columns is not None:
        kept = {target, *(name for name in quantities if fold(name) in map(fold, asked))}
        quantities = {name: by_site for name, by_site in quantities.items() if name in kept}
        shared = [name for name in shared if name in named]
    count = len(table.lines)
    check_table(table.name, count * len(sites), len(shared) + len(quantities) + 1)
    rows, site = np.divmod(np.arange(count * len(sites)), len(sites))
    stacked = {name: table.columns[name].iloc[rows] for name in shared}
    stacked[ID] = pd.Series(list(sites), dtype="string").iloc[site]
    positions = {one: at for at, one in enumerate(sites)}
    for name, by_site in quantities.items():
        pieces = {positions[one]: table.columns[own] for one, own in by_site.items()}
        stacked[name] = end_to_end(pieces, [count] * len(sites)).iloc[site * count + rows]
    note = f"Took {counted(len(sites), 'column')} as the {target!r} of the sites {listing(list(sites), most=40)}."
    learnt = {"target": target, "has_target": has_target, "others": earlier.get("others") or list(dict.fromkeys(asked))}
    return table.with_rows(rows, stacked, [note]), {"site_columns": learnt}


def _time_names(table: Table, options: ReadOptions) -> list[str]:
    given = [table.find(name) for name in table.split(options.time or "")]
    if options.step is not None or (given and all(given)):
        return [name for name in given if name]
    return find_time(table, [], [])


def _site_columns(table: Table, target: str, names: list[str], others: list[str], insist: bool) -> dict[str, str]:
    """Return each site's column of the target: by a list, by a pattern, by the word they share, or else all."""
    listed = [table.find(name) for name in table.split(target)]
    if any(listed) and target != VALUE:
        return {own: own for own in map(table.require if insist else table.find, table.split(target)) if own}
    names = [name for name in names if _holds_numbers(table.columns[name])]
    if target == VALUE and not any(_beside(VALUE).fullmatch(name) for name in names):
        names = [name for name in names if not any(_beside(other).fullmatch(name) for other in others)]
        names = [name for name in names if not _CALENDAR.fullmatch(words(name))]
        found = [(name, name) for name in names if not COUNTER_NAME.fullmatch(words(name))]
    else:
        pattern = _pattern(target) if set(target) & set("*?") else _beside(target)
        found = [(match[match.lastindex or 0], match[0]) for match in map(pattern.fullmatch, names) if match]
    if sums := [name for site, name in found if _SUM.fullmatch(fold(site).replace("_", " "))]:
        table.notes.append(f"Left out {listing(sums)}, which is no site. A joint search sums the sites with --total.")
    sites: dict[str, str] = {}
    for site, name in (pair for pair in found if pair[1] not in sums):
        if sites.setdefault(site, name) != name:
            raise DataError(f"Both {sites[site]!r} and {name!r} are of the site {site!r}. Give --target a pattern.")
    if not sites:
        raise DataError(
            f"{table.name} has no column for each site that --target {target!r} fits, among "
            f"{listing(list(table.columns))}. Give the word that their names share, a pattern such as 'WTG*', or "
            "their names with commas. Without --target, every column of numbers is a site."
        )
    if not set(target) & set("*?") and (left := [sites.pop(site) for site in _of_other_quantities(sites)]):
        table.notes.append(f"Took {listing(left, most=4)} for other quantities. If they are sites, give a pattern.")
    return sites


def _of_other_quantities(sites: dict[str, str]) -> list[str]:
    """Return "T1 reactive" and "T2 reactive" beside T1 and T2: words that extend most sites name a quantity."""
    extended: dict[str, list[str]] = {}
    for site in sites:
        for joint in re.finditer(f"{_JOINT}+", site):
            before, after = site[: joint.start()], site[joint.end() :]
            for own, rest in ((before, after), (after, before)):
                if own in sites and re.search(r"[^\W\d_]{3}", rest):
                    extended.setdefault(fold(rest), []).append(site)
    plain = len(sites) - len(set().union(*extended.values()))
    others = {site for names in extended.values() if len(names) > max(1, plain / 2) for site in names}
    return [site for site in sites if site in others]


def _holds_numbers(column: pd.Series) -> bool:
    """A site that is empty counts too, so that it is reported."""
    cells = [cell for cell in sample(column) if cell.casefold() not in MISSING_WORDS]
    return column.dtype.kind in "iuf" or not cells or any(map(looks_like_number, cells))


def _beside(quantity: str) -> re.Pattern[str]:
    """Match names such as "T1 power" and "power_T1". The last group that matches is the site."""
    word = re.escape(quantity)
    return re.compile(rf"(?i)(.+?){_JOINT}+{word}{_UNIT}|{word}{_JOINT}+(.+)")


def _pattern(text: str) -> re.Pattern[str]:
    """Match names as a shell does. The site is the words that have a wildcard, and all between them."""
    parts = re.fullmatch(rf"((?:[^*?]*{_JOINT})?)(.*?)((?:{_JOINT}[^*?]*)?)", text, re.DOTALL)
    assert parts is not None
    site = re.escape(parts[2]).replace(r"\*", ".*").replace(r"\?", ".")
    return re.compile(rf"(?i){re.escape(parts[1])}({site}){re.escape(parts[3])}")


def _quantities(names: list[str], sites: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Return the columns whose names hold a site's, by what is left of the name and by site."""
    by_folded = {fold(site): site for site in sites}
    found: dict[str, dict[str, str]] = {}
    spelt: dict[str, str] = {}
    for name in names:
        cuts = [(-1, 0), *(joint.span() for joint in re.finditer(f"{_JOINT}+", name)), (len(name), -1)]
        spans = [(start, stop) for _, start in cuts[:-1] for stop, _ in cuts[1:] if fold(name[start:stop]) in by_folded]
        if spans:
            start, stop = max(spans, key=lambda span: span[1] - span[0])
            rest = f"{name[:start].rstrip(_JOINTS)} {name[stop:].lstrip(_JOINTS)}".strip()
            found.setdefault(spelt.setdefault(fold(rest), rest), {})[by_folded[fold(name[start:stop])]] = name
    return {quantity: by_site for quantity, by_site in found.items() if quantity}
