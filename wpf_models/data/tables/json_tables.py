"""Finding the table in JSON or JSON Lines: records, columns or values keyed by time, at any depth."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from wpf_models.data.tables.frames import column_of
from wpf_models.data.tables.layout import make_distinct
from wpf_models.data.tables.limits import check_table
from wpf_models.data.tables.table import NoRows, Table, fold, listing, words
from wpf_models.data.tables.vocabulary import TIME_NAME, ZONE_KEY, looks_like_date, looks_like_number
from wpf_models.errors import DataError

Columns: TypeAlias = dict[str, list[Any]]
Found: TypeAlias = dict[tuple[str, ...], Columns]  # by the keys that lead to each

_REMARK = r"(?://|#|```)[^\n]*+|(?s:/\*.*?\*/)"
_CALLBACK = r"""[\w$][\w$.\[\]'"=&| ]{0,200}[(=]|\)\]\}',?"""  # or an assignment, or a guard against being run
_OPENING = re.compile(
    rf"\s*+(?P<wrapper>(?:(?:{_REMARK})\s*+)*+(?:{_CALLBACK})?)"
    r'\s*+(?=\{\s*["}]|\[\s*[\[\]{"])'
)
_BETWEEN = re.compile(rf"(?:[\s,;)]|{_REMARK})*+")
_BYTES_PER_BYTE = 12  # as Python objects
_LONGEST_LABEL = 200  # a longer text is not repeated on each of the rows that it stands over
_MOST_REMARKS = 200
_FEW = 32  # values in a record's list, such as one for each height
_DOTNET_TIME = re.compile(r'"\\?/Date\((-?\d+)(?:[+-]\d{4})?\)\\?/"')
_COUNT_OF_TIME = re.compile(r"hour(?: ending)?|(?:\w+ )?period|lead(?: \w+)?")
_NEXT_PAGE = re.compile(r"(?i)(?:.*\.)?(?:next_?(?:page|link|url|cursor)?_?(?:token)?|has_?more)")
_HEADER_KEY = re.compile(r"(?i)(?:col(?:umn)?|field|head(?:er)?|name)s?(?:_?names)?")


def is_json(content: bytes) -> bool:
    opening = _OPENING.match(content[:4096].decode(errors="ignore"))
    # A line above a table of text may hold settings as JSON.
    return opening is not None and (not opening["wrapper"] or content[-100:].rstrip()[-1:] in b"}]);`")


def read_json(content: bytes, name: str, wanted: Sequence[str]) -> Table:
    check_table(name, text=len(content), more=_BYTES_PER_BYTE * len(content))
    notes: list[str] = []
    try:
        documents = _documents(content, name, notes)
        root = documents[0] if len(documents) == 1 else documents
        found = _Finder(name).tables(root)
        remarks = [f"{key}: {value}" for key, value in _scalars(root).items()][:_MOST_REMARKS]
        if not found and _named(_scalars(root), wanted):  # one reading, or the only line of JSON Lines
            found = _Finder(name).tables([root])
        if not found:
            said = f" It says: {'; '.join(remarks)[:200]!r}." if remarks else ""
            raise NoRows(f"{name} has no data rows: its JSON holds no list of records and no columns.{said}")
        ranks = {path: _rank(columns, wanted) for path, columns in found.items()}
        best = max(ranks, key=ranks.__getitem__)
        for part in _parts_at(root, best):
            _check_lengths(part, name)
        short = _named(found[best], wanted)
        columns = {short.get(own, own): column_of(cells) for own, cells in found[best].items()}
        for own, cells in found[best].items():  # each of several replies states its zone
            if re.fullmatch(rf"(?i)(?:{ZONE_KEY})(?:_seconds)?", own) and len(zones := set(cells) - {None}) < _FEW:
                remarks += [f"{own}: {zone}" for zone in sorted(map(str, zones))]
    except (RecursionError, UnicodeError, OverflowError) as error:
        raise DataError(f"{name} cannot be read as a table ({error}). Export it as CSV.") from None
    rivals = [".".join(path) for path, rank in ranks.items() if rank[1] and _are_apart(path, best)]
    if "key" in columns and "*" in best and len(keys := list(columns["key"].dropna().unique())) > 1:
        notes.append(f"Joined the tables under {listing(keys, most=4)}, which the column 'key' tells apart.")
    if any(value and _NEXT_PAGE.fullmatch(key) for key, value in _scalars(documents[-1]).items()):
        notes.append("The reply points to a next page, which is not fetched. Save all pages in one folder.")
    if rivals:
        notes.append(
            f"Read the table under {'.'.join(best)!r} and not {listing(rivals, 'or', 4)}. To read another, name its "
            "column with --target."
        )
    lines = np.arange(_length(found[best])) + 1
    return Table(name=name, columns=columns, lines=lines, place="record", preamble="\n".join(remarks), notes=notes)


def _are_apart(one: tuple[str, ...], other: tuple[str, ...]) -> bool:
    return any(ours != theirs != "*" for ours, theirs in zip(one, other, strict=False))


def _named(names: Iterable[str], wanted: Sequence[str]) -> dict[str, str]:
    """Return the `wanted` name of each column that has one. "power" finds "fields.power", if it fits no other."""
    found: dict[str, str] = {}
    for name in wanted:
        fitting = [own for own in names if fold(own) == fold(name)]
        found |= {own: own for own in fitting}
        if not fitting and len(fitting := [own for own in names if fold(own).endswith(f".{fold(name)}")]) == 1:
            # With --id column the whole name is kept, since its first part names the site.
            found[fitting[0]] = fitting[0] if "column" in wanted else name
    return found


def _documents(content: bytes, name: str, notes: list[str]) -> list[Any]:
    """Return the values in the text, which may follow one another or stand in a callback."""
    text = content.decode().rstrip()
    text = _DOTNET_TIME.sub(r"\1", text) if "/Date(" in text else text
    at = _OPENING.match(text).end()  # type: ignore[union-attr]
    decoder, documents = json.JSONDecoder(strict=False, object_hook=_unwrapped if '"$' in text else None), list[Any]()
    while at < len(text):
        try:
            document, at = decoder.raw_decode(text, at)
        except ValueError as error:
            line = text.count("\n", 0, at) + 1
            is_last_line = len(documents) > 1 and text[at - 1] == "\n" and "\n" not in text[at:]
            if is_last_line and text[-1] not in "}]":  # it is still being written
                notes.append(f"Dropped 1 incomplete row (line {line}).")
                break
            raise DataError(f"{name} is not valid JSON ({error}). Fetch it again, or mend it there.") from None
        documents.append(document)
        at = _BETWEEN.match(text, at).end()  # type: ignore[union-attr]
    return documents


def _unwrapped(value: dict[str, Any]) -> Any:
    """Return the value in MongoDB's {"$date": ...} or {"$numberDouble": ...}, which only some rows may have."""
    return next(iter(value.values())) if len(value) == 1 and next(iter(value)).startswith("$") else value


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and not {dict, list} & set(map(type, value))


def _is_keyed(value: Any) -> bool:
    """Return whether the keys of an object are times or row numbers, and so not names."""
    return isinstance(value, dict) and bool(value) and all(key.isdecimal() or looks_like_date(key) for key in value)


def _is_series(value: Any) -> bool:
    return _is_keyed(value) and all(map(_is_scalar, value.values()))


def _scalars(record: Any, prefix: str = "") -> dict[str, Any]:
    """Return the plain values of a record, with dotted names for those of the objects in it."""
    found = {}
    for key, value in record.items() if isinstance(record, dict) else ():
        if _is_scalar(value):
            found[prefix + key] = value
        elif isinstance(value, dict) and not _is_keyed(value):
            found |= _scalars(value, f"{prefix}{key}.")
    return found


def _few_numbers(record: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the numbers in a record's short lists, named by their position or their key, as "speed.0"."""
    for key, value in record.items():
        if (_is_column(value) or _is_series(value)) and len(value) <= _FEW:
            for at, cell in value.items() if isinstance(value, dict) else enumerate(value):
                if isinstance(cell, int | float) and _numbers_a_row(str(at)):
                    yield f"{key}.{at}", cell


def _is_time(cell: Any, name: str = "") -> bool:
    is_count = re.fullmatch(r"\d{8,19}(?:\.0)?", text := str(cell)) is not None
    return looks_like_date(text) or (is_count and (len(text) > 9 or bool(TIME_NAME.search(words(name)))))


def _length(columns: Columns) -> int:
    return len(next(iter(columns.values()), ()))


class _Finder:
    """Finds every table in a value. `name` is the source's, for messages."""

    def __init__(self, name: str) -> None:
        self.name = name

    def tables(self, value: Any, names: Sequence[Sequence[str]] = ()) -> Found:
        """`names` are lists of words beside `value`, of which one may be its header."""
        if isinstance(value, dict):
            return self._of_object(value, names)
        items = [item for item in value if item is not None] if isinstance(value, list) else []
        if items and all(isinstance(item, dict) for item in items):
            return self._of_records(items)
        if items and all(map(_is_column, items)):
            return {(): self._of_rows(items, names)}
        # Pages of a reply, or a description followed by the data.
        return self._gathered([({}, self.tables(item)) for item in items if not _is_scalar(item)])

    def _of_object(self, value: dict[str, Any], names: Sequence[Sequence[str]] = ()) -> Found:
        if _is_series(value):
            return {(): self._of_series({"value": value})}
        if _is_keyed(value) and all(isinstance(item, dict) for item in value.values()):
            if all(_is_keyed(item) and _is_time(next(iter(item))) for item in value.values()):
                return self._gathered([({"key": key}, self._of_object(item)) for key, item in value.items()])
            return self._of_records([_with_key(key, record) for key, record in value.items()])
        columns = {key: item for key, item in value.items() if _is_column(item)}
        series = {key: item for key, item in value.items() if _is_series(item)}
        names = [*_headers(value), *names]
        beside = [*names, *filter(None, map(_as_header, value.values()))]
        inner = {
            key: self.tables(item, names if isinstance(item, dict) else beside)
            for key, item in value.items()
            if not _is_scalar(item) and key not in columns and key not in series
        }
        found = {(key, *path): table for key, tables in inner.items() for path, table in tables.items()}
        found |= self._alike(inner)
        if series:
            found[()] = self._of_series(series)
        if columns and (longest := max(map(len, columns.values()))) > _length(found.get((), {})):
            found[()] = {key: cells for key, cells in columns.items() if len(cells) == longest}
        if inner and (parallel := _parallel(value)).keys() - found.get((), {}).keys():
            found[()] = parallel
        for key in inner:  # pandas writes the times beside its rows
            if "index" in columns and len(columns["index"]) == _length(found.get((key,), {})):
                found[key,] = {"index": columns["index"], **found[key,]}
        return found

    def _alike(self, inner: dict[str, Found]) -> Found:
        """Join the tables that stand under several keys and have the same columns, as of sites or of days."""
        groups: dict[tuple[tuple[str, ...], frozenset[str]], dict[str, Columns]] = {}
        for key, tables in inner.items():
            for path, columns in tables.items():
                groups.setdefault((path, frozenset(columns)), {})[key] = columns
        return {
            ("*", *path): self._stack([({"key": key}, columns) for key, columns in group.items()])
            for (path, _), group in groups.items()
            if len(group) > 1 and 2 * len(group) > len(inner)
        }

    def _of_records(self, records: list[dict[str, Any]]) -> Found:
        nested = [bool({dict, list} & set(map(type, record.values()))) for record in records]
        labels = [_scalars(record) if has else record for record, has in zip(records, nested, strict=True)]
        rows = [
            row | dict(_few_numbers(one)) if has else row for row, one, has in zip(labels, records, nested, strict=True)
        ]
        names = dict.fromkeys(name for row in rows for name in row)
        check_table(self.name, len(rows), len(names))
        found: Found = {(): {name: [row.get(name) for row in rows] for name in names}} if names else {}
        inner = [(row, self._of_object(one)) for row, one, has in zip(labels, records, nested, strict=True) if has]
        return found | {path or ("*",): columns for path, columns in self._gathered(inner).items()}

    def _of_rows(self, rows: list[list[Any]], headers: Sequence[Sequence[str]]) -> Columns:
        if len(set(map(len, rows))) > 1:
            return {"row": [None] * len(rows)}  # `_check_lengths` refuses it, unless another table is the one to read
        if len(rows[0]) > 2 and all(map(_is_time, rows[0])) and not _is_time(rows[-1][0]):  # they are columns
            rows = list(map(list, zip(*rows, strict=True)))
        width = len(rows[0])
        header = next((header for header in headers if len(header) == width), None)
        if header is None and _as_header(rows[0]) and not _as_header(rows[-1]):
            header, rows = rows[0], rows[1:]
        return dict(zip(make_distinct(header or [""] * width), map(list, zip(*rows, strict=True)), strict=True))

    def _of_series(self, series: dict[str, dict[str, Any]]) -> Columns:
        keys = list(dict.fromkeys(key for one in series.values() for key in one))
        check_table(self.name, len(keys), len(series))
        columns = {name: [one.get(key) for key in keys] for name, one in series.items()}
        if _numbers_a_row(keys[-1]) and len(series) > 1:
            return columns
        return {"index" if "time" in series or _numbers_a_row(keys[-1]) else "time": keys, **columns}

    def _gathered(self, parents: list[tuple[dict[str, Any], Found]]) -> Found:
        """Join the tables that stand at the same place in each parent."""
        pieces: dict[tuple[str, ...], list[tuple[dict[str, Any], Columns]]] = {}
        for labels, tables in parents:
            for path, columns in tables.items():
                pieces.setdefault(path, []).append((labels, columns))
        return {path: self._stack(own) for path, own in pieces.items()}

    def _stack(self, pieces: list[tuple[dict[str, Any], Columns]]) -> Columns:
        """Put tables end to end, each with its parent's values repeated beside it."""
        pieces = [(_unhidden(labels, columns), columns) for labels, columns in pieces]
        names = dict.fromkeys(name for labels, columns in pieces for name in (*labels, *columns))
        check_table(self.name, sum(_length(columns) for _, columns in pieces), len(names))
        stacked: Columns = {name: [] for name in names}
        for labels, columns in pieces:
            for name, cells in stacked.items():
                label = labels.get(name)
                is_long = isinstance(label, str) and len(label) > _LONGEST_LABEL
                cells += columns[name] if name in columns else [None if is_long else label] * _length(columns)
        return stacked


def _unhidden(labels: dict[str, Any], columns: Columns) -> dict[str, Any]:
    """Keep a day's date where its hours have their clock under the same name."""
    for name in labels.keys() & columns.keys():
        if _is_time(labels[name]) and re.match(r"\d\d?:\d\d", str(columns[name][0])):
            return {f"{name} (date)": labels[name], **labels}
    return labels


def _numbers_a_row(key: str) -> bool:
    return key.isdecimal() and len(key) < 8


def _with_key(key: str, record: dict[str, Any]) -> dict[str, Any]:
    name = "id" if _numbers_a_row(key) else "time"
    return {"index" if name in record else name: key, **record}


def _as_header(value: Any) -> list[str]:
    """Return the names in a list of words, or of objects that each describe a column."""
    if not isinstance(value, list) or not value:
        return []
    names = []
    for item in value:
        name = next((item[key] for key in ("name", "id", "label") if key in item), None) if type(item) is dict else item
        if not isinstance(name, str) or looks_like_date(name) or looks_like_number(name):
            return []
        names.append(name)
    return names


def _headers(value: dict[str, Any]) -> list[list[str]]:
    """Return the lists of names under a key such as "columns", in an object or below it."""
    objects, said = [value], []
    for one in objects:
        objects += [item for item in one.values() if isinstance(item, dict) and len(item) <= _FEW]
        said += [_as_header(item) for key, item in one.items() if _HEADER_KEY.fullmatch(key)]
    return list(filter(None, said))


def _lists(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    """Yield each list of plain values with its path, in which a chart's series goes by its name."""
    if _is_column(value):
        yield path, value
    elif isinstance(value, dict) and not _is_keyed(value):
        for key, item in value.items():
            yield from _lists(item, (*path, key))
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for name, item in zip(make_distinct(_as_header(value)) or ["data"] * (len(value) == 1), value, strict=False):
            yield from _lists(item, (*path, name))


def _parallel(value: dict[str, Any]) -> Columns:
    """Return the only list of times in an object, and all other lists of its length, however far apart they lie."""
    lists = dict(_lists(value))
    times = sorted((len(cells) for path, cells in lists.items() if _is_time(cells[0], path[-1])), reverse=True)
    paths = [path for path, cells in lists.items() if times and len(cells) == times[0]]
    if not paths or times[1:2] == times[:1] or len({path[:-1] for path in paths}) == 1:
        return {}
    keys = [[key for key in path if key not in ("data", "values")] or path for path in paths]
    counts = Counter(own[-1] for own in keys)
    names = make_distinct([own[-1] if counts[own[-1]] == 1 else ".".join(own[-2:]) for own in keys])
    return {name: lists[path] for name, path in zip(names, paths, strict=True)}


def _rank(columns: Columns, wanted: Sequence[str]) -> tuple[int, bool, int, int]:
    """Rank a table: by the `wanted` columns it has, by having times and numbers, then by how many times it has."""
    dates, clocks, has_numbers, rows = [], [], False, _length(columns)
    for name, cells in columns.items():
        first = next((cell for cell in cells if cell is not None), None)
        if _is_time(first, name):
            dates.append(cells)
        elif re.match(r"\d\d?:\d\d", str(first)) or _COUNT_OF_TIME.fullmatch(words(name)):
            clocks.append(cells)
        elif not name.rpartition(".")[2].isdecimal() or "." not in name:  # not one of `_few_numbers`
            has_numbers = has_numbers or looks_like_number(str(first))
    times = max((len(set(zip(cells, *clocks, strict=True))) for cells in dates), default=0)
    named = len(_named(columns, wanted))
    # Of tables with the same times, the one that joins several sites is wanted, and not one that only repeats rows.
    return named, bool(times) and has_numbers, times or rows, rows if "key" in columns else -rows


def _parts_at(value: Any, path: tuple[str, ...]) -> Iterator[Any]:
    """Yield the objects and lists that the table at `path` is made of."""
    if not path:
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _parts_at(item, path)
    elif isinstance(value, dict):
        for item in [value, *value.values()] if path[0] == "*" else [value.get(path[0])]:
            yield from _parts_at(item, path[1:])


def _check_lengths(root: Any, name: str) -> None:
    """Refuse columns of nearly the same length, since nothing says which values are absent."""
    if isinstance(root, list) and root and all(map(_is_column, root)) and len(set(map(len, root))) > 1:
        raise DataError(f"The rows in {name} differ in length. Write null for each absent value.")
    lengths = {key: len(item) for key, item in root.items() if _is_column(item)} if isinstance(root, dict) else {}
    longest = max(lengths, key=lengths.__getitem__, default="")
    for key in (key for key, length in lengths.items() if lengths[longest] > length > max(lengths[longest] / 2, 2)):
        raise DataError(
            f"In {name}, {longest!r} has {lengths[longest]:,} values but {key!r} has {lengths[key]:,}. "
            "Write null for each absent value."
        )
