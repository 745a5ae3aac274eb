"""A known series, written in random dialects, reads back the same."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from wpf_models.data import ReadOptions, read

ZONE = "Europe/Paris"


def formatted(*formats):
    return lambda local: [list(local.strftime(one)) for one in formats]


def hour_24(local):
    before = local.tz_localize(None) - pd.Timedelta(1, "min")
    return [list(before.strftime("%d.%m.%Y")), [text.replace("00:00", "24:00") for text in local.strftime("%H:%M")]]


def interval(local):
    ends = (local + (local[1] - local[0])).strftime("%d.%m.%Y %H:%M")
    return [[f"{start} - {end} (CET/CEST)" for start, end in zip(local.strftime("%d.%m.%Y %H:%M"), ends, strict=True)]]


def serial(local):
    return [[f"{day:.7f}" for day in (local.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(1, "D")]]


TIMES = [
    *(
        (["Time"], formatted(one))
        for one in (
            "%Y-%m-%dT%H:%M:%S%z",
            "%Y-%m-%d %H:%M",
            "%Y/%m/%d %H:%M:%S.000",
            "%d/%m/%Y %H:%M",
            "%m/%d/%y %I:%M %p",
            "%d.%m.%Y %H.%M",
            "%d-%b-%y %H:%M",
            "%B %d %Y %H:%M",
            "%Y%m%d%H%M",
            "%Y%m%d:%H%M",
            "%d%b%Y:%H:%M:%S",
            "%a %b %d %H:%M:%S %Z %Y",
            "%H:%M %d/%m/%Y",
        )
    ),
    (["Date", "Time"], formatted("%d/%m/%Y", "%H:%M")),
    (["Date", "HHMM"], formatted("%Y%m%d", "%H%M")),
    (["YY", "MM", "DD", "hh", "mm"], formatted("%Y", "%m", "%d", "%H", "%M")),
    (["Year", "DOY", "HHMM"], formatted("%Y", "%j", "%H%M")),
    (["Datum", "Uhrzeit"], hour_24),
    (["MTU"], interval),
    (["Time"], serial),
    (["epoch"], lambda local: [list(map(str, local.as_unit("s").asi8))]),
    (["timestamp"], lambda local: [list(map(str, local.as_unit("ms").asi8))]),
]


@pytest.mark.parametrize("seed", range(6 * len(TIMES)))
def test_when_written_in_a_random_dialect_then_the_series_reads_back(seed, tmp_path):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    start = pick("2021-03-26", "2021-10-29", "2021-12-30")
    index = pd.date_range(start, periods=150, freq=pick("30min", "1h"), tz="UTC", unit="ns")
    power = random.uniform(-20, 3000, len(index)).round(2)
    power[random.choice(len(index), 5)] = np.nan
    names, write = TIMES[seed % len(TIMES)]
    times = write(index.tz_convert(ZONE))
    has_blanks = any(" " in column[0] for column in times)
    separator = pick(",", ";", "\t", "|", ", ", ";" if has_blanks else "   ")
    marks = pick(("", "."), ("", ","), (".", ","), (",", "."), ("'", "."))
    quote = '"' if pick(True, False, False) or ("," in marks and "," in separator) else ""
    missing = pick("NaN", "n/a", "-999", "9999", "#N/A", "inf", "-" if separator.isspace() else "")
    table = str.maketrans(dict(zip(",.", marks, strict=True)))
    cells = [missing if np.isnan(value) else f"{value:,.2f}".translate(table) for value in power]
    rows = list(zip(*times, cells, map(str, random.integers(0, 30, len(index))), strict=True))[:: pick(1, 1, -1)]
    header = [
        [*names, pick("Wirkleistung_ä", "WIRKLEISTUNG_Ä"), "speed"],
        *pick([], [["-"] * len(names) + ["kW", "m/s"]]),
    ]
    lines = [separator.join(f"{quote}{cell}{quote}" for cell in row) for row in [*header, *rows]]
    above = pick([], ["Wind farm export", ""], ["# logger 7", f"Exported{separator}2022-02-03", ""])
    text = pick("\n", "\r\n", "\r").join([*above, *lines, *pick([], [""], ["", "End of report"])])
    content = text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
    path = tmp_path / "export"
    path.write_bytes(pick(content, gzip.compress(content)))
    if pick(True, False, False):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("data.txt", content)

    frame = read(path, ReadOptions(target="Wirkleistung_ä", timezone=ZONE)).frame

    assert frame.index.equals(index)
    np.testing.assert_array_equal(frame["Wirkleistung_ä"], power)


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "indexed", "column"])
def test_when_the_source_is_typed_then_it_reads_as_the_csv_does(kind, farm, tmp_path):
    cut = farm.head(60).assign(time=lambda frame: frame.time.dt.tz_localize(None))
    untouched = cut.copy()
    source = {"indexed": cut.set_index("time"), "column": cut}.get(kind, tmp_path / f"cut.{kind}")
    if kind == "xlsx":
        cut.to_excel(source, index=False, startrow=2, startcol=1)
    if kind == "parquet":
        cut.to_parquet(source)
    frame = read(source, ReadOptions(target="power")).frame
    assert list(frame.index) == list(cut.time)
    np.testing.assert_array_equal(frame, cut.drop(columns="time"))
    pd.testing.assert_frame_equal(cut, untouched)
