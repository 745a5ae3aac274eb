"""Reading a table or a query from a database, by its SQLAlchemy URL."""

import datetime
import importlib.util
import os
import re
from itertools import accumulate
from typing import Any
from urllib.parse import unquote_plus

import pandas as pd

from wpf_models.data.tables.frames import column_of
from wpf_models.data.tables.limits import check_size, check_table
from wpf_models.data.tables.remote import usable_url
from wpf_models.data.tables.table import listing
from wpf_models.errors import DataError, WpfError, unknown
from wpf_models.paths import Address, split_query

_BATCH_ROWS = 10_000
_PATIENCE_SECONDS = 30  # to connect
_AS_TYPED = {"stream_results": True, "no_parameters": True}  # so that a % or a : in a query stands for itself
_INSTALL = "Install the extra `database` in wpf's clone: pip install '.[database]'."


def read_database(address: Address) -> pd.DataFrame:
    """Return the rows that `?table=` or `?query=` names. Nothing is ever committed."""
    try:
        import sqlalchemy
    except ImportError:
        raise DataError(f"Reading a database needs SQLAlchemy. {_INSTALL}") from None
    written, query = split_query(usable_url(address))
    try:
        url = sqlalchemy.make_url(written)
        table, schema = url.query.get("table"), url.query.get("schema")
        if (table and query) or isinstance(table, tuple) or isinstance(schema, tuple):
            raise DataError(f"{address} names more than one table or query. Give one.")
        with _engine(url.difference_update_query(["table", "schema"]), address).connect() as connection:
            if query:
                return _frame(connection.exec_driver_sql(_sql(query), execution_options=_AS_TYPED), address)
            select = _select(connection, table, schema, address)
            return _frame(connection.execute(select, execution_options={"stream_results": True}), address)
    except WpfError:
        raise
    except (ImportError, sqlalchemy.exc.NoSuchModuleError) as error:
        cure = _INSTALL if address.startswith("postgres") else "Install SQLAlchemy's driver for that database."
        raise DataError(f"Cannot read {address}: {address.gist(error)}. {cure}") from None
    except Exception as error:  # each driver has errors of its own
        said = address.gist(getattr(error, "orig", None) or error)
        raise DataError(f"Cannot read {address}: {said}. Check the URL, the password and the query.") from None


def _sql(parameter: str) -> str:
    """Return the query as typed, or decoded if it was encoded for a URL."""
    text = parameter.partition("=")[2]
    return text if re.search(r"\s", text) else unquote_plus(text)


def _engine(url: Any, address: Address) -> Any:
    import sqlalchemy

    if "@" in (url.host or "") + (url.database or "") and url.password:
        raise DataError(f"The password of {address} seems to hold an @. Write that as %40.")
    if url.drivername in ("postgres", "postgresql"):
        has_only_older = importlib.util.find_spec("psycopg2") and not importlib.util.find_spec("psycopg")
        url = url.set(drivername="postgresql+psycopg2" if has_only_older else "postgresql+psycopg")
    options: dict[str, Any] = {"poolclass": sqlalchemy.NullPool}
    if url.drivername.startswith("postgresql+psycopg"):
        url = url.set(query={"connect_timeout": str(_PATIENCE_SECONDS), **url.query})
        options["execution_options"] = {"postgresql_readonly": True}
    if url.get_backend_name() != "sqlite":
        return sqlalchemy.create_engine(url, **options)
    if not os.path.isfile(url.database or ""):  # SQLite would make it
        raise DataError(f"There is no database at {address}. An absolute path has four slashes after 'sqlite:'.")
    engine = sqlalchemy.create_engine(url, **options)
    sqlalchemy.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA query_only = ON"))
    return engine


def _select(connection: Any, name: str | None, schema: str | None, address: Address) -> Any:
    """Return the statement that reads a table or a view. SQLAlchemy quotes the names."""
    import sqlalchemy

    inspector = sqlalchemy.inspect(connection)
    if name and schema is None and "." in name and name.partition(".")[0] in inspector.get_schema_names():
        schema, _, name = name.partition(".")
    if schema is not None and schema not in (schemas := inspector.get_schema_names()):
        raise DataError(f"{address}: {unknown('schema', schema, schemas)}")
    names = [*inspector.get_table_names(schema), *inspector.get_view_names(schema)]
    if name is None:
        held = f" It has {listing(names)}." if names else ""
        raise DataError(f"Say what to read from {address}: add ?table=NAME or ?query=SELECT… to it.{held}")
    if name not in names and not inspector.has_table(name, schema):
        raise DataError(f"{address}: {unknown('table', name, names)}")
    # A table's rows have no order of their own, and the order of the sites can change a search.
    key = inspector.get_pk_constraint(name, schema)["constrained_columns"]
    select: Any = sqlalchemy.select(sqlalchemy.literal_column("*")).order_by(*map(sqlalchemy.column, key))
    return select.select_from(sqlalchemy.table(name, schema=schema))


def _frame(result: Any, address: Address) -> pd.DataFrame:
    if not result.returns_rows:
        raise DataError(f"The query of {address} gives no rows. Give a SELECT.")
    names, batches, rows, text = list(result.keys()), [], 0, 0
    for batch in result.partitions(_BATCH_ROWS):
        columns = [_column(cells) for cells in zip(*batch, strict=True)]
        rows += len(batch)
        text += sum(int(column.memory_usage(deep=True)) for column in columns)
        check_size(text, address.name)
        check_table(address.name, rows, len(names), text)
        batches.append(columns)
    if not batches:
        return pd.DataFrame(columns=names)
    return pd.concat([_joined(pieces) for pieces in zip(*batches, strict=True)], axis=1).set_axis(names, axis=1)


def _column(cells: tuple[Any, ...]) -> pd.Series:
    first = next((cell for cell in cells if cell is not None), None)
    if isinstance(first, datetime.datetime) and first.tzinfo is not None:
        # The driver gives them in the server's zone, which says nothing of the site's.
        return pd.Series(pd.to_datetime(cells, utc=True))
    return column_of(cells)


def _joined(pieces: tuple[pd.Series, ...]) -> pd.Series:
    """Join a column's batches. One that is all NULL does not decide the type."""
    starts = [0, *accumulate(map(len, pieces))]
    filled = [piece.set_axis(piece.index + at) for piece, at in zip(pieces, starts, strict=False) if piece.count()]
    return pd.concat(filled or pieces[:1]).reindex(range(starts[-1]))
