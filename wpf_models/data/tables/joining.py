"""Making one table of files that have one layout."""

import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from urllib.parse import unquote

import numpy as np
import pandas as pd

from wpf_models.data.tables.limits import check_table
from wpf_models.data.tables.table import Table, counted, fold, listing
from wpf_models.errors import DataError

_SHARED_COLUMNS = 0.5
_MOST_NOTES = 8
ABOUT = re.compile(r"meta|descri|info|terms|\.json")
_SUFFIXES = re.compile(r"(?i)(?:\.[a-z][a-z0-9]{1,6})?(?:\.(?:gz|bz2|xz))?$")


def description_files(sizes: dict[str, int], tables: dict[str, Table]) -> list[str]:
    """Return the files that only describe the data, such as metadata.csv.

    A file with such a name, as Metaponto.csv has, is data if it has most of the columns of the largest file.
    """
    largest = max(sizes, key=sizes.__getitem__)
    main, usual = tables.get(largest), set(ABOUT.findall(largest.lower()))

    def continues(path: str) -> bool:
        is_copy = _SUFFIXES.sub("", path) == _SUFFIXES.sub("", largest)  # in another format
        if path not in tables or main is None or is_copy:
            return False
        ours, theirs = (set(map(fold, table.columns)) for table in (main, tables[path]))
        return len(ours & theirs) > _SHARED_COLUMNS * max(len(ours), len(theirs))

    return [path for path in sizes if set(ABOUT.findall(path.lower())) - usual and not continues(path)]


def join_files(name: str, tables: dict[str, Table]) -> Table:
    """Return the rows of all `tables`, which are keyed by their files' paths."""
    first = next(iter(tables.values()))
    if len(tables) == 1:
        return first
    for table in tables.values():
        _check_layout(name, first, table)
    columns, partial = stack_columns(name, list(tables.values()))
    notes = [f"Joined {counted(len(tables), 'file')}, from {next(iter(tables))!r} to {next(reversed(tables))!r}."]
    if partial:
        notes.append(f"Only some of the files have {listing(list(partial))}.")
    legacy = [table.encoding for table in tables.values() if not (table.encoding or "utf").startswith("utf")]
    return Table(
        name=name,
        columns=columns,
        lines=np.concatenate([table.lines for table in tables.values()]),
        files=pd.Categorical.from_codes(
            np.repeat(np.arange(len(tables)), [len(table.lines) for table in tables.values()]), list(tables)
        ),
        place=first.place,
        delimiter=first.delimiter,
        encoding=next(iter(legacy), first.encoding),
        preamble="\n".join(dict.fromkeys(line for table in tables.values() for line in table.preamble.splitlines())),
        preambles=[table.preamble for table in tables.values()],
        units={name: unit for table in tables.values() for name, unit in table.units.items() if unit},
        partial=partial,
        notes=notes + _notes_of(tables),
    )


def stack_columns(name: str, tables: Sequence[Table]) -> tuple[dict[str, pd.Series], dict[str, set[int]]]:
    """Return the tables' columns end to end, matched whatever their case.

    Also return, for each column that some tables lack, the positions of the tables that have it.
    """
    spelt: dict[str, str] = {}
    pieces: dict[str, dict[int, pd.Series]] = {}
    for at, table in enumerate(tables):
        for own, column in table.columns.items():
            pieces.setdefault(own if own in pieces or not at else spelt.get(fold(own), own), {})[at] = column
            spelt.setdefault(fold(own), own)
    lengths = [len(table.lines) for table in tables]
    check_table(name, sum(lengths), len(pieces))
    columns = {own: end_to_end(found, lengths) for own, found in pieces.items()}
    return columns, {own: set(found) for own, found in pieces.items() if len(found) < len(tables)}


def doubt_renaming(table: Table, name: str) -> str | None:
    """Return a warning if only some files have the column `name`, and another column occurs only in the rest."""
    if name not in table.partial:
        return None
    others = [other for other, files in table.partial.items() if files.isdisjoint(table.partial[name])]
    if not others:
        return None
    return (
        f"{name!r} is missing in the files of {table.name} that have {listing(others, 'or', 4)} instead. If it was "
        "renamed, give it one name in all of them."
    )


def end_to_end(pieces: dict[int, pd.Series], lengths: Sequence[int]) -> pd.Series:
    """Join pieces of these lengths, which are keyed by position. An absent piece gives missing values."""
    empty = next(iter(pieces.values())).iloc[:0].reset_index(drop=True)
    whole = [pieces[at] if at in pieces else empty.reindex(range(length)) for at, length in enumerate(lengths)]
    return pd.concat(whole, ignore_index=True)


def _check_layout(name: str, first: Table, other: Table) -> None:
    ours, theirs = ({fold(own) for own in table.columns} for table in (first, other))
    shared = ours & theirs
    if any(re.fullmatch(r"column \d+", own) for own in shared) and ours != theirs and "column 2" in shared:
        cause = f"{first.name} has {len(ours)} columns and {other.name} has {len(theirs)}, and not all are named"
    elif ours != theirs and (len(shared) < 2 or len(shared) <= _SHARED_COLUMNS * min(len(ours), len(theirs))):
        cause = f"{first.name} has {listing(list(first.columns), most=6)}, "
        cause += f"but {other.name} has {listing(list(other.columns), most=6)}"
    elif first.delimiter != other.delimiter or (first.place == "record") != (other.place == "record"):
        cause = f"{first.name} and {other.name} differ in their format or their separator"
    elif clash := [own for own, unit in first.units.items() if unit and other.units.get(own, "") not in ("", unit)]:
        cause = f"{clash[0]!r} is in {first.units[clash[0]]} in {first.name}, "
        cause += f"but in {other.units[clash[0]]} in {other.name}"
    else:
        return
    raise DataError(
        f"The files of {name} do not have one layout: {cause}. Choose those that belong together with a pattern, such "
        "as 'folder/power*.csv' or 'zip://power*.csv::archive.zip'."
    )


def _notes_of(tables: dict[str, Table]) -> list[str]:
    files: dict[str, list[str]] = {}
    for path, table in tables.items():
        for note in table.notes:
            files.setdefault(note, []).append(path)
    notes = [note if len(own) == len(tables) else f"In {listing(own, most=2)}: {note}" for note, own in files.items()]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"There are {len(notes) - _MOST_NOTES:,} more notes. Inspect a file to see its own."]
    return notes


def add_file_columns(table: Table, folder: str, path: str, wanted: Sequence[str]) -> None:
    """Add what each row's path says, if that is wanted: its "file", its "folder", or a partition such as site=A.

    `path` is that of a lone file in `folder`.
    """
    if not (absent := set(map(fold, wanted)) - set(map(fold, table.columns))):
        return
    files = pd.Categorical([path]).repeat(len(table.lines)) if table.files is None else table.files
    said = [
        {fold(key): unquote(value) for key, value in re.findall(r"([^/=]+)=([^/]*)/", str(own))}
        | {"file": _SUFFIXES.sub("", own.name), "folder": own.parent.name.removesuffix(".zip")}
        for own in (PurePosixPath(folder, own) for own in files.categories)
    ]
    for name in sorted(absent.intersection(said[0])):
        cells = pd.Series([one.get(name) for one in said], dtype="string")
        table.columns[name] = cells.take(files.codes).reset_index(drop=True)
