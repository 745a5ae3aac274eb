"""A known series, written with a random mix of quirks, reads back the same or is refused with the cause."""

import gzip
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

from wpf_models.data import ReadOptions, read
from wpf_models.errors import DataError

POINTS = np.array(["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
NAMES = {
    "utf-8": "power",
    "utf-16": "Größe",
    "cp1252": "Größe",
    "cp949": "발전량",
    "cp932": "発電量",
    "gbk": "实际功率",
}


@dataclass
class Export:
    """A table on its way to a file, the options that it needs, and the causes for which it may be refused."""

    random: np.random.Generator
    index: pd.DatetimeIndex
    frame: pd.DataFrame
    options: dict
    above: list = field(default_factory=list)
    causes: list = field(default_factory=list)
    has_times: bool = True

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]


def clock_and_zone(export):
    """The times as a clock shows them: the site's, or one that the file names."""
    local = export.options["timezone"]
    zone, remark = export.pick(
        (local, None), (local, None), ("UTC", "# Time zone: UTC"), ("UTC+03:00", "All times are in UTC+3")
    )
    export.above += [remark] if remark else []
    return export.index.tz_convert(zone).tz_localize(None)


def iso_with_offsets(export):
    return {"time": export.index.tz_convert(export.options["timezone"]).strftime("%Y-%m-%dT%H:%M%z")}


def date_and_clock(export):
    wall, (midnight, form) = clock_and_zone(export), (export.pick(None, "00:00", "24:00"), "%d/%m/%Y")
    days = wall - pd.Timedelta(1, "s") if midnight else wall
    early, late = export.pick((form, form), ("%m/%d/%Y", form), ("%Y-%d-%m", form), ("%Y-%m-%d", "%Y-%m-%d"))
    export.causes += ["swapped day and month"] if early != late else []
    dates = np.where(days.day <= 12, days.strftime(early), days.strftime(late))
    clocks = wall.strftime("%H:%M").str.replace("00:00", midnight or "00:00")
    return export.pick({"Date": dates, "Time": clocks}, {"time": dates + " " + clocks})


def day_of_year(export):
    name, zone = export.pick(("PST", "UTC-08:00"), ("UTC", "UTC"), ("JST", "Asia/Tokyo"))
    wall = export.index.tz_convert(zone)
    return {"Year": wall.year, "DOY": wall.day_of_year, name: wall.hour * 100 + wall.minute}


def day_counter(export):
    wall = clock_and_zone(export)
    export.options["start"] = f"{wall[0]:%Y-%m-%d}"
    return {"Day": (wall.normalize() - wall[0].normalize()).days + 1, "Clock": wall.strftime("%H:%M")}


def no_times(export):
    export.options |= {"start": export.index[0].isoformat(), "step": f"{(export.index[1] - export.index[0]).seconds}s"}
    export.has_times = False
    return {}


def wide(export):
    """A row for each day, whose last column is midnight. It holds only the target."""
    export.above.append("Timezone: UTC")
    days = (export.index - pd.Timedelta(1, "s")).strftime("%Y-%m-%d")
    clocks = export.index.strftime("%H:%M").str.replace("00:00", export.pick("0:00", "24:00"))
    stacked = pd.DataFrame({"Date": days, "clock": clocks, "value": export.frame.power})
    export.frame = stacked.pivot(index="Date", columns="clock", values="value")[clocks.unique()].reset_index()
    export.options["target"] = "value"
    return {}


def two_ids(export):
    others = [export.frame.assign(region=region, fuel=fuel) for region, fuel in (("east", "sun"), ("west", "wind"))]
    others = [other.assign(**dict.fromkeys(other.select_dtypes(float), 7.5)) for other in others]
    frame = pd.concat([others[0], export.frame.assign(region="east", fuel="wind"), others[1]])
    export.frame = export.pick(frame, frame.sort_index(kind="stable"))
    export.options |= {"id": "region,fuel", "select": "east,wind"}


def newest_first(export):
    export.frame = export.frame[:: -1 if export.has_times else 1]


def metadata_table(export):
    export.above += [f"Source|Site|Latitude|Longitude|Height|{export.options['target']}|Version", "Us|47|1|2|80|kW|3"]


def write_text(export, path, encoding):
    separator, decimal = export.pick((",", "."), (";", ","), ("\t", "."))
    body = export.frame.to_csv(index=False, sep=separator, decimal=decimal, na_rep=export.pick("", "NaN", "-999"))
    text = "\n".join([*(line.replace("|", separator) for line in export.above), body])
    content = text.replace("\n", export.pick("\n", "\r\n")).encode(encoding)
    path.write_bytes(export.pick(content, gzip.compress(content)))


def write_workbook(export, path, encoding):
    """Two sheets, of which the second has one more column."""
    half = len(export.frame) // 2
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for title, part in {"A": export.frame[:half], "B": export.frame[half:].assign(checked="x")}.items():
            part.to_excel(book, sheet_name=title, index=False, startrow=len(export.above))
            for row, line in enumerate(export.above, 1):
                for column, cell in enumerate(line.split("|"), 1):
                    book.sheets[title].cell(row, column, cell)


@pytest.mark.parametrize("seed", range(63))
def test_when_quirks_are_mixed_then_the_series_reads_back_or_the_cause_is_named(seed, tmp_path):
    random = np.random.default_rng(seed)
    write_times = [iso_with_offsets, date_and_clock, date_and_clock, day_of_year, day_counter, no_times, wide][seed % 7]
    step = pd.Timedelta(random.choice(["30min", "1h"]).item())
    start = pd.Timestamp(
        random.choice(["2021-03-26", "2021-10-29", "2021-12-29", "2021-03-10", "2021-11-05"]).item(), tz="UTC"
    )
    index = pd.date_range(start + step, start + pd.Timedelta(9, "D"), freq=step, unit="ns")
    power = random.uniform(100, 3000, len(index)).round(1) + 0.05
    power[random.choice(np.arange(1, len(index) - 1), 5)] = np.nan
    points, states = random.integers(8, size=len(index)), random.choice(["Run", "Stop", "Iced"], len(index))
    frame = pd.DataFrame({"power": power.round(2), "vane": POINTS[points], "state": states})
    encoding = random.choice(list(NAMES))
    options = {"target": NAMES[encoding], "timezone": random.choice(["Europe/Paris", "America/Chicago"]).item()}
    export = Export(random, index, frame, options)
    when = write_times(export)
    export.frame = pd.concat([pd.DataFrame(when), export.frame], axis=1).rename(columns={"power": NAMES[encoding]})
    for quirk in (two_ids, newest_first, metadata_table):
        if random.random() < 0.4:
            quirk(export)
    path = tmp_path / "export.xlsx"
    (write_workbook if random.random() < 0.12 else write_text)(export, path, encoding)

    refusal = None
    try:
        found = read(path, ReadOptions(**export.options), [] if write_times is wide else ["vane", "state"]).frame
    except DataError as error:
        refusal = str(error)
    if refusal is not None:
        assert any(cause in refusal for cause in export.causes), refusal
        return
    assert found.index.equals(index)
    np.testing.assert_array_equal(found[export.options["target"]], frame.power)
    if write_times is not wide:
        np.testing.assert_array_equal(found.vane, 45 * points)
        np.testing.assert_array_equal(found["state=Iced"], states == "Iced")
