"""Settling the zones: from the times, from what the file says, from --timezone and from earlier data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wpf_models.data.tables.table import Table, listing
from wpf_models.data.times.dates import Stamps
from wpf_models.data.times.stated import Statement
from wpf_models.data.times.zones import offset_name, own_zone, shows_summer_time, standard_offset
from wpf_models.errors import DataError


@dataclass(frozen=True)
class Zones:
    """`local` is the site's clock. Times without an offset are in `naive`. `quote` is the statement that was heeded."""

    local: str | None
    naive: str | None
    quote: str | None = None


def settle_zones(
    table: Table,
    stamps: Stamps,
    rows: np.ndarray,
    said: list[Statement],
    given: str | None,
    like: Mapping[str, Any] | None,
    notes: list[str],
) -> Zones:
    earlier = like or {}
    local = given or earlier.get("timezone")
    # A model that learnt from times as they stand must go on getting them so.
    if (local or like is None) and (statement := usable(table, said, local, notes)):
        if statement.quote == earlier.get("zone_quote") and local == earlier.get("timezone"):
            zone = earlier["naive_zone"]
        else:
            zone = meant_zone(statement, local, stamps.wall[rows])
        notes.append(heeded(statement, zone, given))
        return Zones(local or zone, zone, statement.quote)
    if given is not None and not (earlier.get("zone_quote") and given == earlier.get("timezone")):
        return Zones(given, given)
    naive = earlier.get("naive_zone")
    if stamps.offset is not None:
        own = own_zone(stamps, rows)
        if own is None and like is None:
            notes.append("The times have several offsets, so clock times are in UTC. For local ones give --timezone.")
        return Zones(local or own or "UTC", own if like is None else naive)
    if naive:
        notes.append(f"The times state no zone, so they were taken to be in {naive}, as in the first data.")
    elif local:
        raise DataError(
            f"The times in {table.name} state no zone, but those of the first data had offsets from UTC. "
            "Write them with offsets, or give --timezone."
        )
    elif like is None and not said:
        notes.append("The times state no zone and are used as they stand. If they are local, give --timezone.")
    return Zones(local, naive, earlier.get("zone_quote"))


def usable(table: Table, said: list[Statement], local: str | None, notes: list[str]) -> Statement | None:
    """The statement to heed. An abbreviation or a bare number is too unsure to give a zone to data that needs none."""
    if len(said) > 1:
        quotes = listing(list(dict.fromkeys(one.quote for one in said)))
        outcome = f"taken to be in {local}" if local else "used as they stand. Give their zone with --timezone"
        notes.append(f"{table.name} names several zones ({quotes}), so the times are {outcome}.")
    elif said and (local or said[0].firm):
        return said[0]
    elif said:
        notes.append(
            f"The file says {said[0].quote!r}, but the times are used as they stand. To place them in UTC, give the "
            "site's zone with --timezone."
        )
    return None


def meant_zone(statement: Statement, local: str | None, wall: np.ndarray | None) -> str:
    """A name for the site's winter time means just that, unless it is loose or the times `wall` jump in spring."""
    zone = statement.zone or str(local)
    if statement.firm and "/" in zone:
        return zone
    if local is not None:
        own_names = {pd.Timestamp(2024, month, 15, tz=local).tzname() for month in (1, 7)}
        if statement.short in own_names or standard_offset(zone) == standard_offset(local):
            zone = local
    if statement.loose or (zone == local and wall is not None and shows_summer_time(wall, zone)):
        return zone
    return offset_name(standard_offset(zone))


def heeded(statement: Statement, zone: str, given: str | None) -> str:
    rest = f" --timezone {given} sets only the local clock." if given not in (None, zone) else ""
    return f"The file says {statement.quote!r}, so its times were taken to be in {zone}.{rest}"
