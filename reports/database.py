"""A results folder as a DuckDB database: a view for every table and every report query."""

import glob
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from pmulab.errors import InputError, InputWarning, suggest
from pmulab.reports.queries import Query, bundled, lookup
from pmulab.reports.table import Table
from pmulab.study.results import Results, open_results
from pmulab.study.tables import SCHEMAS

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]

_RUN_OF_FILE = r"regexp_extract(filename, 'run=(\d+).\w+\.parquet$', 1)::BIGINT"
_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
}


class Database:
    def __init__(self, connection: duckdb.DuckDBPyConnection, results: Results) -> None:
        self.connection = connection
        self.results = results
        self.queries: list[Query] = []
        """Those that make the report's tables: the bundled ones, then the study's own."""
        self.failures: list[str] = []
        """Why a query of the study's own was left out."""

    def execute(self, sql: str) -> duckdb.DuckDBPyConnection:
        """Run a user's SQL, whose faults are bad input."""
        with self.explained():
            if not self.connection.extract_statements(sql):
                raise InputError("the query is empty", remedy='Try "FROM summary".')
            return self.connection.execute(sql)

    def table(self, sql: str, source: Query | None = None) -> Table:
        with self.explained():
            answer = self.execute(sql)
            columns = _distinct(column[0] for column in answer.description or ())
            return Table(columns, answer.fetchall() if columns else [], source)

    def report_tables(self) -> Iterator[Table]:
        for query in self.queries:
            if (table := self.table(f"FROM {_identifier(query.name)}", query)).rows:
                yield table

    def look_up(self, name: str, **parameters: object) -> list[Row]:
        answer = self.connection.execute(lookup(name), parameters)
        columns = [column[0] for column in answer.description]
        return [dict(zip(columns, row, strict=True)) for row in answer.fetchall()]

    def view_names(self) -> list[str]:
        return [name for (name,) in self.connection.execute("SHOW TABLES").fetchall()]

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn DuckDB's errors into bad input."""
        try:
            yield
        except duckdb.InterruptException:
            raise KeyboardInterrupt from None
        except duckdb.Error as error:
            cause = str(error).strip()
            if cause.startswith("Catalog Error: Table with name "):
                name = cause.split("with name ")[1].split(" does not exist")[0].strip('"')
                remedy = suggest(name, self.view_names())
                raise InputError(f"there is no table '{name}'", remedy=remedy) from error
            raise InputError(cause) from error


@contextmanager
def connect(results: Path | str | Results, *, for_report: bool = False) -> Iterator[Database]:
    """Open the latest run of a results folder.

    For a report, each query runs once and is kept, and none can reach any other file: results
    carry their study's SQL, and may have come from someone else.
    """
    results = results if isinstance(results, Results) else open_results(results)
    with duckdb.connect(config=_SETTINGS) as connection:
        connection.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
        database = Database(connection, results)
        if for_report:
            _confine(connection, results)
        _add_result_tables(database)
        kind = "TABLE" if for_report else "VIEW"
        for query in (*bundled("views"), *bundled("tables")):
            with database.explained():
                connection.execute(f"CREATE {kind} {query.name} AS {query.sql}")
        database.queries += bundled("tables")
        for name, sql in connection.execute("SELECT name, sql FROM queries").fetchall():
            _add_users_query(database, name, sql, kind)
        yield database


def query(results: Path | str, sql: str) -> "pd.DataFrame":
    """Answer SQL on the folder that a study wrote. It sees the same views as `pmulab sql`."""
    with connect(results) as database, database.explained():
        return database.execute(sql).df()


def _confine(connection: duckdb.DuckDBPyConnection, results: Results) -> None:
    paths = {*results.tables.values(), *(p for kept in results.history.values() for p in kept)}
    spellings = {spelling for path in paths for spelling in (str(path.absolute()), _pattern(path))}
    connection.execute(f"SET allowed_paths = {_list(spellings)}")
    connection.execute("SET enable_external_access = false")


def _add_result_tables(database: Database) -> None:
    connection, results = database.connection, database.results
    connection.execute("CREATE SCHEMA history")
    for name, schema in SCHEMAS.items():
        latest = [results.tables[name]] if name in results.tables else []
        run = "" if "run" in schema.names else f", {_RUN_OF_FILE} AS run"
        sources = {
            name: f"FROM {_scan(latest)}",
            f"history.{name}": f"SELECT *{run} FROM {_scan(results.history.get(name, []))}",
        }
        for view, source in sources.items():
            with database.explained():
                # What an earlier release did not store reads as null.
                if not set(schema.names) <= set(connection.sql(source).columns):
                    source = f"{_no_rows(connection, name)} UNION ALL BY NAME {source}"
                connection.execute(f"CREATE VIEW {view} AS {source}")


def _scan(paths: list[Path]) -> str:
    if not paths:
        return "(SELECT '' AS filename LIMIT 0)"
    # As a Hive partition, a parent folder named `network=x` would overwrite that column.
    options = "hive_partitioning = false, union_by_name = true"
    return f"read_parquet({_list(map(_pattern, paths))}, {options})"


def _no_rows(connection: duckdb.DuckDBPyConnection, table: str) -> str:
    empty = connection.from_arrow(SCHEMAS[table].empty_table())
    columns = zip(empty.columns, empty.types, strict=True)
    return f"(SELECT {', '.join(f'NULL::{k} AS {_identifier(n)}' for n, k in columns)} LIMIT 0)"


def _add_users_query(database: Database, name: str, sql: str, kind: str) -> None:
    """A faulty query costs its own table, not the whole report."""
    view = _distinct([*database.view_names(), name or "query"])[-1]
    try:
        with database.explained():
            _create_from_one_select(database.connection, _identifier(view), sql, kind)
    except InputError as error:
        database.failures.append(f"The query '{name}' is left out: {error}")
        warnings.warn(database.failures[-1], InputWarning, stacklevel=1)
    else:
        database.queries.append(Query(view, sql, is_users=True))


def _create_from_one_select(
    connection: duckdb.DuckDBPyConnection, name: str, sql: str, kind: str
) -> None:
    # CREATE takes nothing but a SELECT, so there is only a second statement to rule out.
    if len(connection.extract_statements(sql)) != 1:
        raise InputError("it must hold exactly one SELECT")
    try:
        connection.execute(f"CREATE {kind} {name} AS {sql}")
    except duckdb.ParserException:  # No view can hold a PIVOT whose columns come from the data.
        connection.execute(f"CREATE TABLE {name} AS {sql}")


def _distinct(names: Iterable[str]) -> list[str]:
    """Number each repeat. SQL ignores the case of names."""
    taken: dict[str, str] = {}
    for name in names:
        choice, count = name, 1
        while choice.lower() in taken:
            count += 1
            choice = f"{name}_{count}"
        taken[choice.lower()] = choice
    return list(taken.values())


def _pattern(path: Path) -> str:
    return glob.escape(str(path.absolute()))


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _list(texts: Iterable[str]) -> str:
    return "[" + ", ".join("'" + text.replace("'", "''") + "'" for text in texts) + "]"
