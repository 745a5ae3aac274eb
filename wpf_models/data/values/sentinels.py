"""Numbers that stand for "missing".

Each is judged against the values before it, so that later data cannot change how a row was read. Only a column's first
values, which have no past, are judged against one another.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wpf_models.data.tables.table import counted, words
from wpf_models.data.tables.vocabulary import POWER_NAME, SHARE_OR_SIZE_NAME

_NINES = [round(10**digits - part, 3) for digits in range(2, 10) for part in (1, 0.1, 0.01, 0.001)]
_CODES = np.array(sorted({*_NINES, *(-nine for nine in _NINES), -6999, -7999, -8888, -32767, -32768, 32767, 65535}))
_OVERFLOW = 1e19
_WARM_UP = 200
_STUCK = 3


def split_missing(text: str | None) -> tuple[list[float] | None, list[str]]:
    """The numbers (None if they are to be guessed) and the words in --missing."""
    if text is None:
        return None, []
    numbers, others = [], []
    for part in filter(None, map(str.strip, text.split(";" if ";" in text else ","))):
        try:
            numbers.append(float(part.replace(",", ".").replace("−", "-")))
        except ValueError:
            others.append(part)
    return numbers, others


def blank_sentinels(
    name: str, values: np.ndarray, given: list[float] | None, known: Mapping[str, Any], notes: list[str]
) -> dict[str, Any]:
    """Set the sentinels in `values`, which are in order of time, to NaN. Returns `known` for the column's next file."""
    if given is not None:
        suspect = gone = np.isin(values, given) | np.isin(values, np.array(given, dtype=np.float32))
    else:
        size = np.abs(values)
        suspect, large = size >= _OVERFLOW, np.flatnonzero(size >= 0.999 * np.abs(_CODES).min())
        either_precision = pa.array(np.r_[_CODES, _CODES.astype(np.float32)])
        suspect[large] |= pc.is_in(values[large], either_precision).to_numpy(zero_copy_only=False)
        gone = suspect
        if suspect.any():
            gone = _out_of_place(name, values, suspect, known.get("range")) | np.isin(
                values, known.get("sentinels", [])
            )
    codes, kept = np.unique(values[gone]), values[suspect & ~gone]
    if len(codes):
        shown = ", ".join(f"{code:.10g}" for code in codes[:5])
        cure = " If that is data, give --missing none." if given is None else ""
        notes.append(f"Took {shown} in {name!r} as missing ({counted(gone.sum(), 'value')}).{cure}")
        values[gone] = np.nan
    for code, count in zip(*np.unique(kept, return_counts=True), strict=True):
        around = np.count_nonzero(np.abs(values - code) <= 0.02 * abs(code)) - count
        if count >= _STUCK and count > around:
            notes.append(
                f"Kept {code:.10g} in {name!r} as data ({count:,} values). If it means missing, give --missing."
            )
    measured = values[~np.isnan(values)]
    return {
        "sentinels": [float(code) for code in codes if code not in kept],
        "range": [float(measured.min()), float(measured.max())] if len(measured) else None,
    }


def _out_of_place(name: str, values: np.ndarray, suspect: np.ndarray, known_range: list[float] | None) -> np.ndarray:
    rows = np.flatnonzero(suspect)
    code = values[rows]
    ordinary = np.flatnonzero(~suspect & ~np.isnan(values))
    gone = np.abs(values) >= _OVERFLOW
    could_be_level = bool(SHARE_OR_SIZE_NAME.search(words(name))) & (code > 0)
    if not len(ordinary) and known_range is None:
        gone[rows] |= ~could_be_level
        return gone
    past = values[ordinary] if len(ordinary) else np.array(known_range)
    before = np.searchsorted(ordinary, rows)
    seen = np.minimum(np.maximum(before, _WARM_UP), len(past)) - 1
    low, high = np.minimum.accumulate(past)[seen], np.maximum.accumulate(past)[seen]
    if known_range is not None:
        low, high = np.minimum(low, known_range[0]), np.maximum(high, known_range[1])
    jumps = np.abs(code - past[np.maximum(before - 1, 0)]) > 0.1 * np.abs(code)
    spell = np.cumsum(np.r_[True, (np.diff(rows) > 1) | (np.diff(code) != 0)])
    stuck = np.bincount(spell)[spell] >= _STUCK
    small = np.abs(code) < 100
    # A turbine that has idled so far may yet start up through 99 kW.
    room = 10 if POWER_NAME.search(words(name)) else 2
    above = np.where(
        small,
        (code > room * high) & (high > 0) & ~could_be_level,
        (code > 1.5 * high) | (jumps & np.where(code < 1000, code > 1.1 * high, (code > high) | stuck)),
    )
    below = (code < 1.5 * np.minimum(low, 0)) & (~small | stuck | (-code > 0.5 * high))
    gone[rows] |= np.where(code > 0, above, below)
    return gone
