"""Folders, patterns, archives, URLs, standard input, and tables of other libraries."""

import base64
import copy
import gzip
import io
import json
import os
import pickle
import re
import shutil
import sqlite3
import threading
import zipfile
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest

from tests.wpf_models.data.making import assert_reads, says, stored, table, times
from wpf_models.data import ReadOptions, read, read_sites
from wpf_models.data.tables import limits
from wpf_models.data.tables.sources import opened
from wpf_models.errors import DataError, SettingError
from wpf_models.paths import Address

INDEX = times("2024-01-29", 24 * 12)
WHOLE = table(INDEX, time=INDEX)


@pytest.fixture
def days(tmp_path, monkeypatch):
    """A file for each day, whose names are not in order of time, beside what is no data."""
    monkeypatch.chdir(tmp_path)
    Path("days/old").mkdir(parents=True)
    for day, rows in WHOLE.groupby(INDEX.date):
        rows[["time", "power"][:: 1 if day.day % 2 else -1]].to_csv(f"days/{day:%d.%m.%Y}.csv", index=False)
    Path("days/old/29.01.2024.csv.gz").write_bytes(gzip.compress(Path("days/29.01.2024.csv").read_bytes()))
    Path("days/29.01.2024.csv").write_text("time,power\n")
    Path("days/README.txt").write_text("Power in kW.\n" * 500)
    Path("days/.DS_Store").write_bytes(bytes(range(256)))
    return Path("days")


def in_memory(folder):
    system = fsspec.filesystem("memory")
    system.put(str(folder), f"/{folder.resolve().parent.name}", recursive=True)
    return f"memory://{folder.resolve().parent.name}"


FORMS = {
    "folder": lambda days: days,
    "pattern": lambda days: "days/**/*.csv*",
    "zip": lambda days: shutil.make_archive("packed", "zip", days),
    "tar": lambda days: shutil.make_archive("packed", "gztar", days),
    "file URL": lambda days: days.resolve().as_uri(),
    "pattern in a zip": lambda days: f"zip://**/*.csv*::{shutil.make_archive('packed', 'zip', days)}",
    "folder at a URL": in_memory,
    "pattern at a URL": lambda days: f"{in_memory(days)}/**/*.csv*",
}


@pytest.mark.parametrize("form", FORMS)
def test_when_files_have_one_layout_then_they_are_one_table(days, form):
    reading = read(FORMS[form](days))
    assert_reads(reading, INDEX)
    assert says(reading, "Joined 12 files")
    assert says(reading, "without data rows: '29.01.2024.csv'")
    assert not reading.warnings


def test_when_a_row_is_bad_then_its_file_and_line_are_named(days):
    (days / "later.csv").write_text("time,power\n2024-02-10 00:00,1\n2204-02-10 01:00,2\n")
    with pytest.raises(DataError, match=r"line 3 in 'later\.csv' of days"):
        read(days)


def test_when_a_column_is_added_later_then_it_is_missing_before(days):
    (days / "later.csv").write_text("Time,power,wind\n2024-02-10 00:00,1,7.5\n")
    reading = read(days, ReadOptions(target="power"))
    assert (reading.frame.wind.count(), list(reading.frame.iloc[-1])) == (1, [1, 7.5])
    assert says(reading, "Only some of the files have 'wind'")
    assert not read(days, ReadOptions(target="power"), ["wind"]).warnings


def test_when_a_column_in_use_is_renamed_later_then_it_warns(tmp_path):
    whole = WHOLE.assign(wind=7.5, temperature=3.5)
    whole[:72].to_csv(tmp_path / "january.csv", index=False)
    whole[72:].rename(columns={"wind": "speed"}).to_csv(tmp_path / "february.csv", index=False)
    for target, columns in (("wind", None), ("power", ["wind"])):
        (warning,) = read(tmp_path, ReadOptions(target=target), columns).warnings
        assert re.match("'wind' is missing in .* that have 'speed' instead", warning)
    assert not read(tmp_path, ReadOptions(target="power"), ["temperature"]).warnings


@pytest.mark.parametrize("form", ["json", "parquet", "arrow", "polars", "sqlite"])
def test_when_ids_have_18_digits_and_one_is_null_then_the_sites_stay_apart(tmp_path, form):
    ids = [541448860012345671, 541448860012345672]
    columns = {"time": [*map(str, INDEX[:3])] * 2, "site": [ids[0]] * 3 + [ids[1]] * 2 + [None], "power": [*range(6)]}
    source = path = tmp_path / "farm"
    if form == "json":
        path.write_text(json.dumps(columns))
    elif form == "parquet":
        polars.DataFrame(columns).write_parquet(path)
    elif form == "sqlite":
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("CREATE TABLE farm (time, site, power)")
            database.executemany("INSERT INTO farm VALUES (?, ?, ?)", zip(*columns.values(), strict=True))
        source = f"sqlite:///{path}?table=farm"
    else:
        source = pa.table(columns) if form == "arrow" else polars.DataFrame(columns)
    sites = read_sites(source, ReadOptions(id="site", target="power"))
    assert {site: list(one.frame.power) for site, one in sites.items()} == {f"{ids[0]}": [0, 1, 2], f"{ids[1]}": [3, 4]}


@pytest.mark.parametrize(
    ("one", "other", "cause"),
    [
        ("time,power\n{},1", "time,speed\n{},1", "b.csv has 'time' and 'speed'"),
        ("time,power\n{},1", "time;power\n{};1", "separator"),
        ("time,power\n,kW\n{},1", "time,power\n,MW\n{},1", "in kW in a.csv, but in MW in b.csv"),
        ("{},1,2", "{},1,5,2", "has 3 columns and b.csv has 4"),
    ],
)
def test_when_layouts_differ_then_the_files_are_refused(tmp_path, one, other, cause):
    for name, text, time in (("a", one, INDEX[0]), ("b", other, INDEX[1])):
        (tmp_path / f"{name}.csv").write_text(text.format(time) + "\n")
    with pytest.raises(DataError, match=f"{cause}.*with a pattern"):
        read(tmp_path)


@pytest.mark.parametrize(("name", "path"), [("file", "2024/{}.csv.gz"), ("folder", "{}/2024.csv")])
def test_when_each_site_has_its_own_files_then_their_names_are_its_id(tmp_path, name, path):
    for factor, site in enumerate(("007", "T.2"), 1):
        (file := tmp_path / path.format(site)).parent.mkdir(exist_ok=True)
        WHOLE.assign(power=factor * WHOLE.power).to_csv(file, index=False)
    sites = read_sites(tmp_path, ReadOptions(id=name))
    np.testing.assert_array_equal([sites["007"].frame.power, sites["T.2"].frame.power / 2], [WHOLE.power] * 2)
    assert list(read_sites(file, ReadOptions(id=name))) == ["T.2"]
    with pytest.raises(DataError, match=f"--id {name} if each {name} is"):
        read(tmp_path)


def test_when_nothing_is_there_then_that_is_said(tmp_path):
    for place in (tmp_path, tmp_path / "*.csv", "memory://nothing/here.csv"):
        with pytest.raises(DataError, match="Found no file"):
            read(place)
    with pytest.raises(DataError, match="Protocol not known"):
        read("unheard://of.csv")


def test_when_files_pass_a_limit_together_then_none_is_read(days, monkeypatch):
    archive = shutil.make_archive("packed", "zip", days)
    monkeypatch.setattr("wpf_models.data.tables.sources._of_content", None)
    with monkeypatch.context() as patched:
        patched.setattr(limits, "MOST_FILES", 10)
        for place in (days, archive, in_memory(days)):
            with pytest.raises(DataError, match="limit of 10 files"):
                read(place)
    monkeypatch.setattr(limits, "MAX_BYTES", 6000)
    for place in (days, archive, in_memory(days)):
        with pytest.raises(DataError, match="more than the limit"):
            read(place)


def test_when_archives_hold_archives_then_they_share_one_limit(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "outer.zip", "w") as archive:
        for name in "abc":
            archive.writestr(f"{name}.gz", gzip.compress(content := WHOLE.to_csv(index=False).encode()))
    assert_reads(read(tmp_path / "outer.zip"), INDEX)
    monkeypatch.setattr(limits, "MAX_BYTES", 2.5 * len(content))
    with pytest.raises(DataError, match="unpacks to more than the limit"):
        read(tmp_path / "outer.zip")


def test_when_standard_input_or_a_pipe_is_read_twice_then_both_get_the_data(monkeypatch):
    content = gzip.compress(WHOLE.to_csv(index=False).encode())
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
    outlet, inlet = os.pipe()
    os.write(inlet, content)
    os.close(inlet)
    for source in ("-", opened(f"/dev/fd/{outlet}")) * 2:
        assert_reads(read(source), INDEX)
    os.close(outlet)


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        lambda frame: pa.Table.from_pandas(frame).to_reader(),
        polars.from_pandas,
        lambda frame: polars.from_pandas(frame).lazy(),
    ],
)
def test_when_a_table_is_of_polars_or_arrow_then_it_reads_as_pandas_does(convert):
    index = INDEX.tz_localize("Europe/Paris")
    frame = table(index, time=index, site=pd.Categorical(["a"] * len(index)), alarms=[[1, 2]] * len(index))
    reading = read(convert(frame), ReadOptions(id="site"))
    assert_reads(reading, index)
    assert reading.timezone == "Europe/Paris"


@pytest.mark.parametrize(
    ("url", "shown", "name"),
    [
        ("postgresql://me:hunter2@db:5432/farm?table=scada", "postgresql://me:***@db:5432/farm?table=scada", "scada"),
        ("postgresql://me:hun/ter2?@db/farm", "postgresql://me:***@db/farm", "farm"),
        ("postgresql://me:hun@ter2@db/farm", "postgresql://me:***@db/farm", "farm"),
        ("postgresql://me:h@un/ter2@db/farm?table=a@b", "postgresql://me:***@db/farm?table=a@b", "a@b"),
        ("postgresql://me:hun?x=ter2@db/farm", "postgresql://me:***@db/farm", "farm"),
        ("postgresql://me:12/hunter2@db/farm?table=t", "postgresql://me:***@db/farm?table=t", "t"),
        ("mysql://db/farm?password=hunter2&query=SELECT a@b", "mysql://db/farm?password=***&query=SELECT a@b", "farm"),
        ("mssql+pyodbc:///?odbc_connect=PWD%3Dhunter2&table=t", "mssql+pyodbc:///?odbc_connect=***&table=t", "t"),
        ("s3://KEY:hun/ter2@bucket/a.csv?region=eu", "s3://***@bucket/a.csv?region=eu", "a.csv"),
        ("zip://*.csv::sftp://me:hunter2@host/a.zip", "zip://*.csv::sftp://***@host/a.zip", "a.zip"),
        ("https://hunter2@host/a.csv?key=hunter2", "https://***@host/a.csv?key=***", "a.csv"),
        ("mysql://db/f?query=SELECT a&b=1&password=hunter2", "mysql://db/f?password=***&query=SELECT a&b=1", "f"),
        (
            "jdbc:sqlserver://db/f;user=me;password=hunter2;a=1",
            "jdbc:sqlserver://db/f;user=me;password=***;a=1",
            "f;user=me;password=***;a=1",
        ),
        ("https://host/a.csv#access_token=hunter2", "https://host/a.csv#access_token=***", "a.csv#access_token=***"),
        ("ftp://me::hunter2@host/a.csv", "ftp://***@host/a.csv", "a.csv"),
        ("https://host/a.csv?hunter2", "https://host/a.csv?***", "a.csv"),
        ("https://host:8080/v@1/a.csv", "https://host:8080/v@1/a.csv", "a.csv"),
    ],
)
def test_when_a_url_is_shown_copied_or_pickled_then_it_has_no_secret(url, shown, name):
    address = Address(url)
    assert (f"{address}", address.name, address.url) == (shown, name, url)
    assert (copy.deepcopy(address), Address(shown)) == (shown, shown)
    assert b"ter2" not in pickle.dumps(address)
    assert "ter2" not in address.gist(OSError(f"{url} has failed"))


@pytest.mark.server
def test_when_a_web_server_is_read_then_it_is_asked_once_and_its_failures_are_named():
    content, asked = WHOLE.to_json(orient="records", date_format="iso").encode(), []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            login = base64.b64decode(self.headers.get("Authorization", "Basic ").split(" ")[1])
            self.send_response(200 if login == b"me:hun@ter2" else 401)
            self.send_header("Content-Length", {"/cut": 10**6, "/huge": 10**12}.get(self.path, len(content)))
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        root = f"http://me:hun%40ter2@127.0.0.1:{server.server_port}"
        source = opened(f"{root}/power?key=ter2&day=1")
        for _ in range(2):
            assert_reads(read(source), INDEX)
        assert asked == ["/power?key=ter2&day=1"]
        failures = {f"{root}/cut": "broke off", f"{root}/huge": "limit of 2 GiB", root.replace("hun", "a"): "401"}
        for url, cause in (failures | {str(source): "Give the whole URL again"}).items():
            with pytest.raises(DataError, match=cause) as caught:
                read(url)
            assert "ter2" not in str(caught.value)
        server.shutdown()


@pytest.mark.parametrize(
    "text",
    [
        "postgresql:/me:hunter2@db/farm",
        "postgresql//me:hunter2@db/farm",
        " postgresql://me:hunter2@db/farm?table=t",
        "host=db user=me password=hunter2",
        "Server=db;Uid=me;Pwd=hunter2;",
    ],
)
def test_when_a_login_is_not_written_as_a_url_then_it_is_refused_without_being_shown(text):
    with pytest.raises(SettingError, match="is no URL") as caught:
        read(text)
    assert "ter2" not in str(caught.value)


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text if isinstance(text, str) else text.to_csv(index=False))
    return folder


def test_when_a_file_is_named_like_a_description_then_its_content_decides(tmp_path):
    about = {"meta.csv": "from,to,height\n2020-01-01,2024-01-01,80\n", "info.txt": "<a>", "Thumbs.db": "\0" * 9}
    copy = {"Alpha.json": WHOLE[:9].to_json(date_format="iso")}
    reading = read(write_files(tmp_path, {"Alpha.csv": WHOLE[:200], "Metaponto.csv": WHOLE[200:], **about, **copy}))
    assert_reads(reading, INDEX)
    assert says(reading, "describes the data: 'Alpha.json', 'info.txt' and 'meta.csv'")
    with pytest.raises(DataError, match="differ in their format"):
        read(write_files(tmp_path, {"later.json": copy["Alpha.json"]}))


def test_when_files_state_different_offsets_then_each_is_read_with_its_own(tmp_path):
    for hours, rows in ((1, WHOLE[:100]), (2, WHOLE[100:])):
        text = rows.assign(time=rows.time + pd.Timedelta(hours, "h")).to_csv(index=False)
        write_files(tmp_path, {f"{hours}.csv": f"Time sync: UTC +{hours},0 hrs\n{text}"})
    for zone in (None, "Europe/Berlin"):
        assert_reads(first := read(tmp_path, ReadOptions(timezone=zone)), INDEX.tz_localize("UTC"))
        assert read(tmp_path / "2.csv", first.options, like=stored(first)).frame.equals(first.frame[100:])


def test_when_a_later_file_renames_its_time_then_its_rows_are_not_dropped(tmp_path):
    whole = WHOLE.assign(a=1, b=2)
    write_files(tmp_path, {"a.csv": whole[:200], "b.csv": whole[200:].rename(columns={"time": "stamp"})})
    with pytest.raises(DataError, match=r"'b\.csv' in .* has no time in 'time'"):
        read(tmp_path, ReadOptions(target="power"))


@pytest.mark.parametrize("footer", ["C,END OF REPORT,7", "24 rows,,"])
def test_when_each_file_has_a_footer_then_none_is_taken_for_a_faulty_row(tmp_path, footer):
    days = table(INDEX, kind="D", time=INDEX).groupby(INDEX.date)
    order = ["time", "kind", "power"] if footer[0].isdigit() else ["kind", "power", "time"]
    write_files(tmp_path, {f"{day}.csv": f"{rows[order].to_csv(index=False)}{footer}\n" for day, rows in days})
    assert_reads(read(tmp_path, ReadOptions(target="power")), INDEX)


@pytest.mark.parametrize("path", ["%Y%m%d_daily.txt", "%Y/%m/%d/power.csv", "wind-%Y-%m-%d.csv"])
@pytest.mark.parametrize("clock", [INDEX.hour, INDEX.strftime("%H:%M")], ids=["hours", "clock"])
def test_when_only_their_paths_date_the_files_then_the_rows_get_those_dates(tmp_path, path, clock):
    write_files(tmp_path, dict(list(table(INDEX, Hour=clock).groupby(INDEX.strftime(path)))))
    assert_reads(first := read(tmp_path), INDEX)
    assert says(first, "from 'date of file' and 'Hour'")
    assert_reads(read(tmp_path, ReadOptions(id="column")), INDEX)
    if "/" not in path:
        later = read(tmp_path / INDEX[-1].strftime(path), first.options, like=stored(first))
        assert later.frame.equals(first.frame[-24:])
    assert (
        "absent or out of order"
        in read(tmp_path, ReadOptions(target="power", start="2024-01-29", step="1h")).warnings[0]
    )


def test_when_hours_run_past_one_day_then_the_date_in_the_name_is_not_theirs(tmp_path):
    write_files(tmp_path, {"made_20240301.csv": table(INDEX[:48], Hour=np.arange(48))})
    with pytest.raises(DataError, match="Found no time"):
        read(tmp_path)


def test_when_folders_are_partitions_then_their_key_is_a_column(tmp_path):
    write_files(tmp_path, {"site=A%20B/year=2024/0.csv": WHOLE, "site=C/year=2024/0.csv": WHOLE.assign(power=1)})
    sites = read_sites(tmp_path, ReadOptions(id="site"))
    assert list(sites) == ["A B", "C"]
    assert_reads(sites["A B"], INDEX)


def test_when_each_reply_holds_one_reading_then_the_replies_are_rows(tmp_path):
    write_files(tmp_path, {f"{at}.json": WHOLE.iloc[at].to_json(date_format="iso") for at in range(30)})
    assert_reads(read(tmp_path, ReadOptions(target="power")), INDEX[:30])


def test_when_files_name_different_zones_then_they_are_not_read_in_one(tmp_path):
    files = {f"{city}.csv": f"# Time zone: Europe/{city}\n{WHOLE.to_csv(index=False)}" for city in ("London", "Riga")}
    with pytest.raises(DataError, match="different zones: 'Europe/London' and 'Europe/Riga'"):
        read_sites(write_files(tmp_path, files), ReadOptions(id="file"))
