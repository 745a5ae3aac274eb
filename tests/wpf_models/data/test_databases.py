import sys
from urllib.parse import quote, urlencode

import numpy as np
import pytest
import sqlalchemy

from tests.postgres import PASSWORD, connect, postgres_server
from tests.wpf_models.data.making import assert_reads, counting, table, times
from wpf_models.data import ReadOptions, read, read_sites
from wpf_models.data.tables import databases, limits
from wpf_models.errors import DataError
from wpf_models.paths import Address

INDEX = times("2024-10-26", 60, tz="UTC")
ODD_NAME = 'Wind "A"; DROP TABLE scada; -- 100% :x'
POWER = ReadOptions(target="power", timezone="UTC")


@pytest.fixture(scope="module")
def postgres():
    with postgres_server() as url:
        yield _filled(url)


@pytest.fixture(scope="module")
def sqlite(tmp_path_factory):
    return _filled(f"sqlite:///{tmp_path_factory.mktemp('sqlite')}/farm.db")


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.server)])
def url(request):
    return request.getfixturevalue(request.param)


def _filled(url):
    rows = table(INDEX, time=INDEX, note="10% down: a&b+c", late=np.where(counting(INDEX) > 40, 1.0, np.nan))
    with connect(url) as connection:
        rows.iloc[np.r_[:10, 20:60, 10:20]].to_sql(
            "scada", connection, index=False, dtype={"power": sqlalchemy.Numeric}
        )
        connection.exec_driver_sql(
            'CREATE VIEW "{}" AS SELECT * FROM scada'.format(ODD_NAME.replace('"', '""')),
            execution_options={"no_parameters": True},
        )
    return url


QUERY = "SELECT time, power FROM scada WHERE note LIKE '10% down: a&b+%'"


@pytest.mark.parametrize(
    "what", ["table=scada", f"table={quote(ODD_NAME)}", f"query={QUERY}", urlencode({"query": QUERY})]
)
def test_when_a_table_or_a_query_is_named_then_its_rows_are_read_in_any_order(url, what):
    reading = read(f"{url}?{what}", POWER)
    assert_reads(reading, INDEX)
    assert not reading.warnings


@pytest.mark.server
def test_when_a_numeric_id_has_18_digits_then_it_keeps_them(postgres):
    query = "SELECT time, power, 541448860012345671::numeric AS site FROM scada"
    assert list(read_sites(f"{postgres}?query={query}", ReadOptions(id="site"))) == ["541448860012345671"]


def test_when_a_column_is_null_for_whole_batches_then_its_later_values_keep_their_rows(url, monkeypatch):
    monkeypatch.setattr(databases, "_BATCH_ROWS", 7)
    np.testing.assert_array_equal(read(f"{url}?table=scada", POWER).frame.late, [np.nan] * 40 + [1] * 20)


@pytest.mark.parametrize(
    ("what", "message"),
    [
        ("", "add [?]table=NAME.*It has 'scada'"),
        ("?table=skada", "Did you mean 'scada'"),
        ("?table=scada; DROP TABLE scada", "Unknown table"),
        ("?table=scada&schema=other", "Unknown schema"),
        ("?table=scada&query=SELECT 1", "Give one"),
        ("?query=SELECT absent FROM scada", "absent"),
        ("?query=SELECT * FROM scada WHERE power < 0", "no data rows"),
        ("?query=DELETE FROM scada", "Cannot read"),
        ("?query=DROP TABLE scada", "Cannot read"),
    ],
)
def test_when_the_request_is_wrong_then_the_cause_is_named_and_nothing_changes(url, what, message):
    with pytest.raises(DataError, match=message) as caught:
        read(url + what, POWER)
    assert PASSWORD not in str(caught.value)
    assert_reads(read(f"{url}?table=scada", POWER), INDEX)


@pytest.mark.server
def test_when_the_password_is_wrong_or_left_to_the_environment_then_it_is_never_shown(postgres, monkeypatch):
    for wrong, message in (("hunter2", "authentication failed"), ("hun@ter2", "%40")):
        with pytest.raises(DataError, match=message) as caught:
            read(f"{postgres.replace(PASSWORD, wrong)}?table=scada")
        assert "ter2" not in str(caught.value)
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    reading = read(str(Address(f"{postgres}?table=public.scada")), ReadOptions(target="power"))
    assert_reads(reading, INDEX)
    assert reading.timezone == "UTC"


@pytest.mark.server
def test_when_parameters_follow_the_query_then_they_are_not_run_as_sql(postgres):
    url = f"{postgres.replace(f':{PASSWORD}', '')}?query={QUERY}&password={PASSWORD}&sslmode=disable"
    assert_reads(read(url, POWER), INDEX)
    assert PASSWORD not in Address(url)


@pytest.mark.server
def test_when_a_query_gives_more_than_the_limit_then_it_is_cut_short(postgres, monkeypatch):
    monkeypatch.setattr(limits, "MOST_CELLS", 15_000)
    with pytest.raises(DataError, match="at least 20,000 rows"):
        read(f"{postgres}?query=SELECT generate_series(1, 1000000000)")


def test_when_the_database_or_the_extra_is_absent_then_the_cure_is_named(sqlite, tmp_path, monkeypatch):
    with pytest.raises(DataError, match="no database"):
        read(f"sqlite:///{tmp_path}/absent.db?table=scada")
    assert not list(tmp_path.iterdir())
    with pytest.raises(DataError, match="sqlite:///PATH"):
        read(sqlite.removeprefix("sqlite:///"))
    monkeypatch.setitem(sys.modules, "sqlalchemy", None)
    with pytest.raises(DataError, match="extra `database`"):
        read(f"{sqlite}?table=scada")
