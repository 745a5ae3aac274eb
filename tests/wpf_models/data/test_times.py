import numpy as np
import pandas as pd
import pytest

from tests.wpf_models.data.making import assert_reads, closing, counting, half_swapped, says, stored, table, times
from wpf_models.data import ReadOptions, parse_duration, read, read_sites
from wpf_models.errors import DataError, SettingError

SPRING = times("2022-03-01", 34 * 4, "6h")


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("start", ["2022-03-01", "2021-12-01", "2022-01-20", "2021-11-25"])
@pytest.mark.parametrize(
    "formats",
    [
        ("%m-%d-%Y %H:%M", "%d-%m-%Y %H:%M"),
        ("%d/%m/%y %H:%M", "%m/%d/%y %H:%M"),
        ("%Y-%d-%m %H:%M:%S", "%d/%m/%Y %H:%M"),
        ("%Y-%d-%m %H:%M", "%Y-%m-%d %H:%M"),
    ],
)
def test_when_dates_are_half_swapped_then_the_order_mends_them(read_text, formats, start, direction):
    index = times(start, 25 * 4, "6h")
    reading = read_text(table(index, time=half_swapped(index, *formats))[::direction])
    assert_reads(reading, index)
    assert says(reading, "Swapped them back")


def test_when_a_workbook_holds_swapped_dates_as_dates_then_they_are_mended(tmp_path):
    texts = half_swapped(SPRING)
    cells = [pd.to_datetime(text, dayfirst=True) if int(text[:2]) <= 12 else text for text in texts]
    table(SPRING, time=cells).to_excel(tmp_path / "swapped.xlsx", index=False)
    assert_reads(read(tmp_path / "swapped.xlsx"), SPRING)


@pytest.mark.parametrize("disorder", ["shuffled", "sorted"])
def test_when_the_order_cannot_settle_a_swap_then_it_is_refused(read_text, disorder):
    frame = table(SPRING, time=half_swapped(SPRING))
    by_wrong_date = np.argsort(pd.to_datetime(frame.time, dayfirst=True))
    with pytest.raises(DataError, match=r"swapped day and month.*cannot settle"):
        read_text(frame.sample(frac=1, random_state=0) if disorder == "shuffled" else frame.iloc[by_wrong_date])


@pytest.mark.parametrize("stray", [slice(4), slice(-4, None)])
def test_when_the_first_or_last_day_is_in_the_other_order_then_it_is_refused(read_text, stray):
    index = times("2022-03-09", 34 * 4, "6h")
    texts = np.array(index.strftime("%d/%m/%Y %H:%M"))
    texts[stray] = index[stray].strftime("%m/%d/%Y %H:%M")
    with pytest.raises(DataError, match=f"far from all others, and {index[stray][0]:%Y-%m-%d} would follow on"):
        read_text(table(index, time=texts))
    as_written = pd.to_datetime(texts, format="%d/%m/%Y %H:%M")
    reading = read_text(table(index, time=texts), date_format="%d/%m/%Y %H:%M")
    assert list(reading.frame.power.dropna().index) == sorted(as_written)


def test_when_a_lone_day_would_not_follow_on_either_way_then_it_is_kept(read_text):
    index = times("2022-03-09", 30 * 4, "6h").append(times("2022-11-04", 4, "6h"))
    reading = read_text(table(index, time=index.strftime("%d/%m/%Y %H:%M")))
    assert list(reading.frame.power.dropna().index) == list(index)


def test_when_the_first_data_was_swapped_then_a_lone_day_is_not_guessed(read_text):
    like = stored(read_text(table(SPRING, time=half_swapped(SPRING))))
    index = times("2022-04-05", 4, "6h")
    with pytest.raises(DataError, match="the first data had them so"):
        read_text(table(index, time=half_swapped(index)), like)
    assert_reads(read_text(table(index, time=index), like), index)


@pytest.mark.parametrize("seed", range(12))
def test_when_a_clean_file_has_long_outages_then_no_date_is_swapped(seed):
    random = np.random.default_rng(seed)
    days = np.cumsum(np.where(random.random(60) < 0.1, random.integers(20, 90, 60), 1))
    index = (pd.Timestamp("2021-01-01") + pd.to_timedelta(np.repeat(days, 3) * 24 + [0, 1, 2] * 60, "h")).as_unit("ns")
    assert read(table(index, time=index)).frame.power.dropna().index.equals(index)


def test_when_sorting_moves_many_rows_of_an_ordered_file_then_it_warns(read_text):
    index = times("2022-03-01", 200)
    frame = table(index, time=index)
    reading = read_text(pd.concat([frame[:50], frame[90:], frame[50:90]]))
    assert_reads(reading, index)
    assert "moved 40 rows (lines 162, 163" in reading.warnings[0]
    by_day = frame.iloc[np.argsort(-index.day, kind="stable")]
    for harmless in (frame[::-1], by_day, frame.sample(frac=1, random_state=0), pd.concat([frame[:120], frame[80:]])):
        assert read_text(harmless).warnings == ()


@pytest.mark.parametrize(
    "shape", ["two columns", "one column", "newest first", "by clock", "hour numbers", "from 0:00"]
)
def test_when_midnight_closes_its_date_then_it_is_not_a_day_early(read_text, shape):
    index = times("2022-06-01" if shape == "from 0:00" else "2022-06-01 01:00", 72)
    dates, clocks = closing(index)
    frame = table(index, Date=dates, Time=clocks)
    frame = {
        "one column": table(index, time=dates + " " + clocks),
        "newest first": frame[::-1],
        "by clock": frame.iloc[np.argsort((index.hour - 1) % 24, kind="stable")],
        "hour numbers": table(index, Date=dates, Hour=index.hour),
    }.get(shape, frame)
    reading = read_text(frame)
    assert_reads(reading, index)
    assert reading.label == "end"


@pytest.mark.parametrize("closes", [True, False])
@pytest.mark.parametrize("grouped_by", [["site"], ["Date", "site"], ["power"]])
def test_when_sites_share_the_dates_then_each_midnight_is_placed_right(closes, grouped_by):
    index = times("2022-06-01 01:00" if closes else "2022-06-01", 72)
    dates, clocks = closing(index) if closes else (index.strftime("%Y-%m-%d"), index.strftime("%H:%M"))
    frame = pd.concat([table(index, Date=dates, Time=clocks, site=site) for site in "ABC"])
    for reading in read_sites(frame.sort_values(grouped_by, kind="stable"), ReadOptions(id="site")).values():
        assert_reads(reading, index)


@pytest.mark.parametrize(
    "write",
    [
        lambda t: {"Year": t.year, "DOY": t.day_of_year, "PST": t.hour * 100 + t.minute},
        lambda t: {"Year": t.year, "Day of Year": t.day_of_year, "MST": t.strftime("%H:%M")},
        lambda t: {"Year": t.year, "Day": t.day_of_year, "Hour": t.hour, "Minute": t.minute},
        lambda t: {"year": t.year, "doy": t.day_of_year + (t.hour * 60 + t.minute) / 1440},
        lambda t: {"DATE (MM/DD/YYYY)": t.strftime("%m/%d/%Y"), "CET": t.hour * 100 + t.minute},
        lambda t: {"년": t.year, "월": t.month, "일": t.day, "시": t.hour, "분": t.minute},
    ],
)
def test_when_the_time_comes_in_parts_then_they_are_put_together(read_text, write):
    index = times("2020-12-30", 432, "10min")
    first = read_text(table(index, **write(index)))
    assert_reads(first, index)
    assert_reads(read_text(table(index[:3], **write(index[:3])), stored(first)), index[:3])


def test_when_daily_rows_have_a_year_and_its_day_then_they_are_read(read_text):
    index = times("2020-11-04", 200, "D")
    assert_reads(read_text(table(index, YEAR=index.year, DOY=index.day_of_year)), index)


@pytest.mark.parametrize(
    ("options", "first"),
    [({"time": "Day,Clock"}, "1900-01-01"), ({}, "1900-01-01"), ({"start": "2020-05-01"}, "2020-05-01")],
)
def test_when_days_are_only_counted_then_day_one_is_the_start(read_text, options, first):
    index = times(first, 800, "12h")
    frame = table(index, Unit=1, Day=(index - index[0]).days + 1, Clock=index.strftime("%H:%M"))
    assert_reads(read_text(frame, **options), index)
    with pytest.raises(SettingError, match="needs --start"):
        read_text(frame, timezone="Europe/Paris")


def test_when_rows_have_no_times_then_start_and_step_give_them(read_text):
    index = times("2021-03-27", 60, tz="Europe/Paris")
    with pytest.raises(DataError, match=r"no time.*--start and --step"):
        read_text(table(index))
    first = read_text(table(index), start="2021-03-27", step="1h", timezone="Europe/Paris")
    assert_reads(first, index)
    assert "give --start" in read(table(index), first.options, like=stored(first)).warnings[0]
    later = times("2022-01-01", 5, tz="UTC")
    assert_reads(read(table(later, time=later), first.options, like=stored(first)), later)


@pytest.mark.parametrize(
    "text",
    [
        "power,state\n,Run\n1.5,Run\n,Stop\n3.5,Run\n4.5,Run\n",
        "power,speed\nBad,3\n1.5,3\n,4\n3.5,5\n4.5,6\n",
        "power\nNaN\n1.5\n\n3.5\n4.5\n\n",
        "power,speed\n,\n1.5,3\nBad,4\n# restarted\npower,speed\n3.5,5\n4.5,6\nTotal,18\n",
    ],
)
def test_when_rows_without_times_have_gaps_then_later_rows_keep_their_place(read_text, text):
    frame = read_text(text, target="power", start="2024-01-01T00:00", step="10min").frame
    assert frame.index.equals(times("2024-01-01", 5, "10min"))
    np.testing.assert_array_equal(frame.power, [np.nan, 1.5, np.nan, 3.5, 4.5])


def test_when_sites_have_no_times_then_each_begins_at_the_start():
    index = times("2024-01-01", 30)
    frame = pd.concat([table(index, site=site) for site in "AB"]).sort_values("power")
    for reading in read_sites(frame, ReadOptions(id="site", start="2024-01-01", step="1h")).values():
        assert_reads(reading, index)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": "1h"}, "needs --start"),
        ({"start": "2024-01-01"}, "has its times in 'time'"),
        ({"start": "01/02/2024", "step": "1h"}, "not one clear time"),
        ({"start": "2024-01-01", "step": "0s"}, "too short"),
        ({"start": "2021-03-28T02:30", "step": "1h", "timezone": "Europe/Paris"}, "skip or repeat"),
    ],
)
def test_when_start_or_step_is_wrong_then_the_cure_is_named(read_text, options, message):
    with pytest.raises(SettingError, match=message):
        read_text(table(SPRING, time=SPRING), **options)


@pytest.mark.parametrize(
    ("write", "zone"),
    [
        (lambda t: t.map(pd.Timestamp.isoformat), "America/New_York"),
        (lambda t: t.map(pd.Timestamp.isoformat), None),
        (lambda t: t.tz_convert("UTC").map(pd.Timestamp.isoformat), "America/New_York"),
        (lambda t: t.strftime("%Y-%m-%d"), "America/New_York"),
        (lambda t: t, None),
    ],
)
def test_when_daily_rows_cross_a_clock_change_then_they_keep_to_the_winter_clock(write, zone):
    local, winter = times("2021-06-01", 300, "D", "America/New_York"), times("2021-06-01 05:00", 300, "24h", "UTC")
    first = read(table(local, time=write(local)), ReadOptions(timezone=zone))
    assert_reads(first, winter)
    for summer in (write(local[:3]), winter[:3]):
        assert_reads(read(table(summer, time=summer), first.options, like=stored(first)), winter[:3])


@pytest.mark.parametrize(
    "write",
    [
        lambda t: {"time": t},
        lambda t: {"time": t + pd.offsets.MonthEnd()},
        *(lambda t, form=form: {"month": t.strftime(form)} for form in ("%Y-%m", "%b %Y", "%b-%y", "%Y%m", "%m/%Y")),
        lambda t: {"date": t.strftime("%Y%m")},
        lambda t: {"Year": t.year, "Month": t.month},
        lambda t: {"Year": 1950 + np.arange(len(t))},
    ],
)
def test_when_data_is_monthly_then_it_is_plainly_not_supported(read_text, write):
    index = times("2005-01-01", 40, "MS")
    with pytest.raises(DataError, match="Monthly and coarser data is not supported"):
        read_text(table(index, **write(index)))


@pytest.mark.parametrize("freq", ["7D", "28D"])
def test_when_steps_are_long_but_even_then_they_are_read(freq):
    index = times("2005-01-03", 40, freq)
    np.testing.assert_array_equal(read(table(index, time=index)).frame.power, counting(index))


@pytest.mark.parametrize("text", ["1M", "10 M", "1d6M", "1mo", "2 months", "1y"])
def test_when_a_duration_may_be_months_then_it_is_refused(text):
    with pytest.raises(SettingError, match=r"onths.* not supported"):
        parse_duration(text)
    assert parse_duration("1H30M") == parse_duration("90MIN") == pd.Timedelta(90, "min")
