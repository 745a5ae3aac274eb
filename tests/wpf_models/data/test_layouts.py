import numpy as np
import pandas as pd
import pytest

from tests.wpf_models.data.making import assert_reads, closing, counting, says, table, times
from wpf_models.data import ReadOptions, read, read_sites
from wpf_models.errors import DataError

DAYS = times("2015-01-01", 60)


def workbook(path, sheets):
    with pd.ExcelWriter(path) as book:
        for title, frame in sheets.items():
            frame.to_excel(book, sheet_name=title, index=False)
    return path


@pytest.mark.parametrize(("last", "freq"), [("0:00", "15min"), ("24:00", "15min"), ("00:00:00", "1h")])
def test_when_the_last_column_is_midnight_then_it_ends_the_day(read_text, last, freq):
    index = pd.date_range("2022-06-01", "2022-06-04", freq=freq, unit="ns")[1:]
    names = [f"{time.hour}:{time:%M}" for time in index[: len(index) // 3 - 1]] + [last]
    wide = pd.DataFrame(counting(index).reshape(3, -1), columns=names)
    wide.insert(0, "Date", closing(index)[0].unique())
    reading = read_text(wide, target="value")
    assert_reads(reading, index)
    assert reading.label == "end"


@pytest.mark.parametrize(
    ("freq", "base", "repeat"),
    [("15min", "{}:{:02}", "{:02}:{:02} (DST)"), ("1h", "{}:{:02}", "{}:{:02}*"), ("1h", "HE{}", "HE{}X")],
)
def test_when_one_sheet_has_columns_for_the_repeated_hour_then_all_are_joined(tmp_path, freq, base, repeat):
    index = pd.date_range("2022-10-30", "2022-11-08", freq=freq, tz="America/Chicago", unit="ns")
    starts = index[:-1].tz_localize(None)
    days = {}
    for start, is_again, value in zip(starts, starts.duplicated(), counting(starts), strict=True):
        end = start + (index[1] - index[0])
        days.setdefault(start.normalize(), {})[(repeat if is_again else base).format(end.hour, end.minute)] = value
    wide = pd.DataFrame(days.values()).assign(Kind="Wind", Date=list(days))
    sheets = {"Oct": wide[:2].dropna(axis=1), "Nov": wide[2:], "Notes": pd.DataFrame({"About": ["Made up"]})}
    reading = read(workbook(tmp_path / "book.xlsx", sheets), ReadOptions(target="value", timezone="America/Chicago"))
    assert_reads(reading, index[1:])
    assert says(reading, "not 'Notes' (2 rows)")


def test_when_a_later_sheet_gains_a_column_then_it_is_joined_but_a_summary_is_not(tmp_path):
    frame = table(DAYS, time=DAYS, speed=5.5)
    sheets = {"1": frame[:40], "2": frame[40:].assign(pitch=2.5), "Daily": frame[["time", "power"]][:40:24]}
    reading = read(workbook(tmp_path / "book.xlsx", sheets), ReadOptions(target="power"))
    assert_reads(reading, DAYS)
    assert reading.frame.pitch.count() == 20
    assert says(reading, "not 'Daily' (3 rows)")


def test_when_sheets_with_unlike_columns_hold_other_sites_then_they_are_joined(tmp_path):
    sheets = {"1": table(DAYS, time=DAYS, turbine=1), "2": table(DAYS, time=DAYS, turbine=2, pitch=2.5)}
    sites = read_sites(workbook(tmp_path / "book.xlsx", sheets), ReadOptions(target="power", id="turbine"))
    assert_reads(sites["1"], DAYS)
    assert_reads(sites["2"], DAYS)


@pytest.mark.parametrize(
    "above",
    [
        "Provider,Site,Town,Latitude,Longitude,Pressure Units,power,Release\nMadeUp,4711,-,12.5,45.5,mbar,kW,x",
        "Site,Latitude,Longitude,Height,Year,power\n4711,12.5,45.5,10,2015,2000",
        "name,power\nT1,2000\nT2,2300\n",
    ],
)
@pytest.mark.parametrize("parts", [True, False])
def test_when_a_table_of_metadata_comes_first_then_the_real_header_is_found(read_text, above, parts):
    when = {"Year": DAYS.year, "Month": DAYS.month, "Day": DAYS.day, "Hour": DAYS.hour} if parts else {"time": DAYS}
    assert_reads(read_text(f"{above}\n" + table(DAYS, **when, speed=3.5).to_csv(index=False), target="power"), DAYS)


@pytest.mark.parametrize(
    "site", ["1,Nowhere,XX,Land,n/a,n/a,n/a,100,0,300", "1,Town,XX,Land,2012,39.1,-105.2,1800,1,60"]
)
def test_when_heights_stand_under_the_units_then_they_are_no_data(read_text, site):
    head = [site, "A made-up site", ",".join(["Temperature,Direction,Speed"] * 4), ",".join(["C,degrees,m/s"] * 4)]
    heights = ",".join(str(height) for height in (40, 60, 80, 100) for _ in range(3))
    text = "\n".join([*head, heights, *(",".join([f"9,200,{value}"] * 4) for value in counting(DAYS))])
    with pytest.raises(DataError, match="Found no time"):
        read_text(text, target="Speed (column 6)")
    assert_reads(read_text(text, target="Speed (column 6)", start="2015-01-01", step="1h"), DAYS)


def test_when_two_columns_name_a_series_then_both_are_suggested_and_taken():
    parts = [
        table(DAYS, time=DAYS, region=region, fuel=fuel) for region in ("east", "west") for fuel in ("wind", "sun")
    ]
    frame = pd.concat([part.assign(power=part.power + 100 * at) for at, part in enumerate(parts)])
    for options in ({}, {"id": "region", "select": "east"}):
        with pytest.raises(DataError, match=r"--id 'region,fuel'.*--select 'east,wind'"):
            read(frame, ReadOptions(**options))
    assert_reads(read(frame, ReadOptions(id="region,fuel", select="east, wind")), DAYS)
    sites = read_sites(frame, ReadOptions(id="region,fuel"))
    assert {site: one.frame.power.iloc[0] for site, one in sites.items()} == {
        "east,wind": 0.5,
        "east,sun": 100.5,
        "west,wind": 200.5,
        "west,sun": 300.5,
    }


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp949", "일시,풍속(m/s),발전량(kW)"),
        ("cp949", "측정,평균 바람 세기,누적 생산량"),
        ("cp932", "日時,風速,風力発電量"),
        ("cp932", "タイムスタンプ,ナセルの向き,タービン回転数"),
        ("euc_jp", "日時,風速,風力発電量"),
        ("gbk", "时间,风速(m/s),实际功率(MW)"),
        ("gbk", "统计周期,机舱位置,叶轮转速平均值"),
        ("big5", "時間,風速,發電量"),
        ("cp1251", "Дата,Скорость ветра,Мощность"),
        ("cp1252", "Zeit,Außentemperatur °C,Größe"),
        ("cp1252", "Fecha,Dirección,Producción eléctrica"),
    ],
)
def test_when_names_are_in_a_legacy_encoding_then_it_is_detected(read_text, encoding, names):
    frame = table(DAYS, time=DAYS, other=np.arange(60) % 7).set_axis(names.split(","), axis=1)
    with pytest.raises(DataError, match="--encoding") as refusal:
        read_text(frame.assign(more=np.arange(60) % 5, most=np.arange(60) % 3), written_in=encoding)
    assert repr(frame.columns[2]) in str(refusal.value)
    assert_reads(read_text(frame, written_in=encoding, target=frame.columns[2]), DAYS)


def test_when_names_were_garbled_before_saving_then_the_encoding_is_named(read_text):
    frame = table(DAYS, time=DAYS).rename(columns={"power": "Größe".encode().decode("latin-1")})
    with pytest.raises(DataError, match=r"garbled.*--encoding"):
        read_text(frame, target="Größe")
