"""What a file says of its zone outside its times: in a column's name, above the header or in a comment."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from wpf_models.data.tables.table import Table, listing, words
from wpf_models.data.tables.vocabulary import SIDE_TIME_NAME, ZONE_KEY
from wpf_models.data.times.dates import HOUR, NAT, Stamps
from wpf_models.data.times.zones import offset_name, standard_offset, zone_name
from wpf_models.errors import DataError, SettingError

# A zone's names for its winter time, and the names that take in its summer time. CET is mostly meant that way.
_NAMES = {
    "Europe/London": ("", "BST"),
    "Europe/Lisbon": ("", "WET WEST"),
    "Europe/Berlin": ("", "CET CEST MEZ MESZ"),
    "Europe/Helsinki": ("", "EET EEST"),
    "America/New_York": ("EST", "EDT EPT"),
    "America/Chicago": ("CST", "CDT CPT"),
    "America/Denver": ("MST", "MDT MPT"),
    "America/Los_Angeles": ("PST", "PDT"),
    "America/Anchorage": ("AKST", "AKDT"),
    "Pacific/Honolulu": ("HST", ""),
    "Asia/Kolkata": ("IST", ""),
    "Asia/Tokyo": ("JST", ""),
    "Asia/Seoul": ("KST", ""),
    "Australia/Perth": ("AWST", ""),
    "Australia/Adelaide": ("ACST", "ACDT"),
    "Australia/Sydney": ("AEST", "AEDT"),
    "Pacific/Auckland": ("NZST", "NZDT"),
}
_SHORT = {
    name: (zone, bool(summer))
    for zone, both in _NAMES.items()
    for summer, names in enumerate(both)
    for name in names.split()
}
_SPELT_OUT = {
    r"coordinated universal time|universal time(?: coordinated)?|greenwich mean time|\bzulu\b": "UTC",
    r"central european (?:summer )?time": "CET",
    r"local standard time": "LST",
    r"(?<=utc|gmt) plus ": "+",
    r"(?<=utc|gmt) minus ": "-",
    r"^\W*offset(?=\W+[+-]\d\d:\d\d)": "UTC offset",
    **{rf"\b{side} standard time": f"{side[0]}ST" for side in ("Eastern", "Central", "Mountain", "Pacific")},
    **{
        rf"\b{side} (?:daylight |prevailing )?time": f"{side[0]}DT"
        for side in ("Eastern", "Central", "Mountain", "Pacific")
    },
}
_ZONE = re.compile(
    r"(?<![A-Za-z])(?:(?P<place>(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada)"
    r"(?:/[A-Za-z_]+(?:-[A-Za-z]+)*(?:[+-]\d+)?)+)"
    rf"|(?:[A-Z]{{3,4}} ?/ ?)?(?P<short>LST|{'|'.join(_SHORT)})"
    r"|(?P<utc>(?i:utc|gmt))(?: ?(?P<shift>[+-] ?\d{1,2}(?::?\d\d|\.\d+|,\d\d?(?= ?h))?)(?![-\d])"
    r"(?: ?h(?:(?:ou)?rs?)?)?)?)(?![A-Za-z])"
)
_OFFSET = re.compile(
    rf"(?i)(?:(?P<whose>local|site|station|data)[ _]?)?(?:{ZONE_KEY})[ _]?(?P<unit>(?:sec|min|hour)\w*)?"
    r"\s*(?:[(\[]\w+[)\]])?[\s:=,;\"']+(?P<offset>[+-]?\d{1,5}(?::\d\d|\.\d+)?)(?![\d/-])"
)
_FILLER = re.compile(r"(?: (?:in|is|are|as|all|the|given|expressed|recorded|reported|shown|refers?|to|sind|en|use))+$")
_TIMES = r"times?|(?:time ?)?stamps?|dates?|datetimes?|hours|data|clock|\w*zeit(?:en|stempel|angaben)?|heures?|horas?"
_OF_THE_COLUMN, _OF_THE_TIMES, _OF_THE_FILE, _OF_THE_SITE, _IN_PASSING = range(5)


@dataclass(frozen=True, kw_only=True)
class Statement:
    """`zone` is None for "local standard time". Only a `firm` statement gives a zone to data that needs none.

    `short` is the abbreviation used, if any, and `loose` says that the name may stand for a clock with summer time.
    """

    quote: str
    zone: str | None
    firm: bool = False
    short: str | None = None
    loose: bool = False


def names_a_zone(name: str) -> bool:
    return bool(_ZONE.fullmatch(name.strip("()[] ").upper()))


def stated_zones(table: Table, names: list[str], stamps: Stamps) -> list[Statement]:
    """The statements that bear most directly on the columns `names`. More than one means that they disagree."""
    if stamps.offset is not None or not names:
        return []
    found = [
        (_OF_THE_COLUMN, statement)
        for text in (f"{name} {table.units.get(name, '')}".strip() for name in names)
        for match in _ZONE.finditer(_shortened(text))
        if (statement := _statement(match, text))
    ]
    return _closest(found or _in_lines(_remarks(table, stamps), table, names), names)


def with_offsets_of_files(table: Table, names: list[str], stamps: Stamps) -> Stamps:
    """Give each row its own file's offset, where all files state one and they differ, as after a logger is reset."""
    if table.files is None or stamps.offset is not None or len(set(table.preambles)) < 2:
        return stamps
    zones = {}
    for preamble in dict.fromkeys(table.preambles):
        said = _closest(_in_lines(preamble.splitlines(), table, names), names)
        if len(said) != 1 or not said[0].firm:
            return stamps
        zones[preamble] = str(said[0].zone)
    offsets = {zone: standard_offset(zone) for zone in dict.fromkeys(zones.values())}
    if len(set(offsets.values())) == 1:
        return stamps
    if any("/" in zone for zone in offsets):
        raise DataError(
            f"The files of {table.name} state different zones: {listing(list(offsets))}. Export them in one zone or "
            "with offsets, or choose those of one zone with a pattern."
        )
    by_file = np.array([offsets[zones[preamble]] for preamble in table.preambles])
    note = "The files state different offsets from UTC, so each file's times were read with its own."
    return replace(stamps, offset=by_file[table.files.codes], notes=(*stamps.notes, note))


def _in_lines(lines: list[str], table: Table, names: list[str]) -> list[tuple[int, Statement]]:
    return [ranked for line in lines for ranked in _in_line(line, table, names)]


def _closest(found: list[tuple[int, Statement]], names: list[str]) -> list[Statement]:
    if any("local" in words(name).split() for name in names):
        found = [(rank, one) for rank, one in found if rank == _OF_THE_COLUMN or one.zone != "UTC"]
    best = min((rank for rank, _ in found), default=None)
    closest = [one for rank, one in found if rank == best]
    # "Europe/Paris (UTC+1)" and "CET (UTC+1)" say one thing twice, and the name says more.
    named = [one for one in closest if "/" in (one.zone or "")]
    offsets = {standard_offset(one.zone) for one in closest if one.zone}
    return named[:1] if named and len(offsets) == 1 else list({one.zone: one for one in closest}.values())


def _remarks(table: Table, stamps: Stamps) -> list[str]:
    """The lines above the data, and the comments among and below it."""
    untimed = np.flatnonzero(stamps.wall == NAT)
    rows = untimed if len(untimed) <= 40 else np.r_[untimed[:20], untimed[-20:]]
    cells = ([str(column.iloc[row]) for column in list(table.columns.values())[:4]] for row in rows)
    return [*table.preamble.splitlines(), *(" ".join(row) for row in cells)]


def _shortened(text: str) -> str:
    for long, short in _SPELT_OUT.items():
        text = re.sub(long, short, text, flags=re.IGNORECASE)
    return text.replace("−", "-")


def _in_line(line: str, table: Table, names: list[str]) -> Iterator[tuple[int, Statement]]:
    quote, text = line.strip("#%/!,;\"' \t")[:80], _shortened(line[:4000])
    for bare in _OFFSET.finditer(text):
        whose, offset = bare["whose"] or "", bare["offset"]
        if (bare["unit"] or "").lower().startswith("sec") and ":" not in offset:
            offset = str(float(offset) / 3600)
        if (zone := _fixed(offset)) is not None:
            rank = {"": _OF_THE_FILE, "data": _OF_THE_TIMES}.get(whose.lower(), _OF_THE_SITE)
            yield rank, Statement(quote=quote, zone=zone, firm=offset[0] in "+-" and ":" in offset)
    text = _OFFSET.sub(" ", text)
    end, last = 0, None
    for match in _ZONE.finditer(text):
        before, after = text[end : match.start()], text[match.end() :]
        last = last if end and not words(before) else _subject(before, after, bool(match["shift"]), table, names)
        end = match.end()
        if last is not None and (statement := _statement(match, quote)):
            # Windows lists "(UTC+01:00) Amsterdam, Berlin" for clocks that keep summer time.
            is_listed = bool(match["utc"] and before.endswith("(") and re.match(r"\) [A-Z]\w+, [A-Z]", after))
            yield last, replace(statement, loose=True, firm=False) if is_listed else statement


def _subject(before: str, after: str, has_offset: bool, table: Table, names: list[str]) -> int | None:
    """What the zone between `before` and `after` is said of. None if it is not these times, as in "Sent 10:00 UTC"."""
    said = f" {words(before)}"
    subject = _FILLER.sub("", said)
    clause = " ".join(subject.split()[-3:])
    if SIDE_TIME_NAME.search(clause) or re.search(r"\b(?:not|nicht|from|than)$", subject):
        return None
    columns = [name for name in table.columns if words(name) and subject.endswith(f" {words(name)}")]
    if columns and (column := max(columns, key=len)) not in names and re.search(rf"\b(?:{_TIMES})\b", words(column)):
        return None
    if columns and column in names and not subject.endswith(f" local {words(column)}"):
        return _OF_THE_COLUMN
    if re.search(rf"(?i)\b(?:{ZONE_KEY})$", subject):
        return _OF_THE_SITE if re.search(r"\b(?:local|site|station)\b", clause) else _OF_THE_FILE
    if re.search(r"\d:\d\d\s*\(?$", before):
        return None
    if re.search(rf"\b(?:{_TIMES})(?: local)?$", subject):
        return _OF_THE_SITE if subject.endswith(" local time") else _OF_THE_TIMES
    if said.endswith(" in") and re.search(rf"\b(?:{_TIMES})\b", said):
        return _OF_THE_TIMES
    # A setting, such as "Clock source: UTC".
    if (key := re.search(r"([^:=;,|\t]+)[:=]\s*$", before)) and re.search(r"\b(?:time|clock|\w*zeit)\b", words(key[1])):
        return _OF_THE_SITE if "local" in words(key[1]).split() else _OF_THE_TIMES
    stands_apart = has_offset or not said.strip() or (before.endswith(("(", "[")) and after.startswith((")", "]")))
    return _IN_PASSING if stands_apart or re.match(rf"(?:{_TIMES})\b", words(after)) else None


def _statement(match: re.Match[str], quote: str) -> Statement | None:
    if short := match["short"]:
        zone, loose = _SHORT.get(short, (None, False))
        return Statement(quote=quote, zone=zone, short=short, loose=loose)
    try:
        zone = zone_name(match["place"]) if match["place"] else _fixed(match["shift"] or "0")
    except SettingError:
        return None
    return None if zone is None else Statement(quote=quote, zone=zone, firm=True)


def _fixed(text: str) -> str | None:
    """The zone at an offset written as 3, -3.5, +05:30, +0530, -420 or 3600: in the first unit that gives a zone."""
    text = text.replace(" ", "").replace(",", ".")
    if clock := re.fullmatch(r"([+-]?)(\d{1,2}(?=:)|\d\d(?=\d\d$)):?(\d\d)", text):
        readings = [int(f"{clock[1]}1") * (int(clock[2]) + int(clock[3]) / 60)]
    else:
        readings = [float(text.partition(":")[0]) / per_hour for per_hour in (1, 60)]
    if ":" not in text:
        readings.append(float(text) / 3600)
    hours = next((each for each in readings if abs(each) <= 14), np.inf)
    return offset_name(round(hours * HOUR)) if (4 * hours).is_integer() else None
