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
        with self._explained():
            if not self.connection.extract_statements(sql):
                raise InputError("the query is empty", remedy='Try "FROM summary".')
            return self.connection.execute(sql)

    def table(self, sql: str, source: Query | None = None) -> Table:
        with self._explained():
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

    def attach(self, results: Results, schema: str) -> None:
        """Show a run's tables as views in `schema`."""
        self.connection.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}")
        for name in SCHEMAS:
            files = [results.tables[name]] if name in results.tables else []
            _add_view(self, schema, name, _scan(files, "hive_partitioning = false"))

    def view_names(self) -> list[str]:
        return [name for (name,) in self.connection.execute("SHOW TABLES").fetchall()]

    @contextmanager
    def _explained(self) -> Iterator[None]:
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
            with database._explained():
                connection.execute(f"CREATE {kind} {query.name} AS {query.sql}")
        database.queries += bundled("tables")
        for name, sql in connection.execute("SELECT name, sql FROM queries").fetchall():
            _add_users_query(database, name, sql, kind)
        yield database


def query(results: Path | str, sql: str) -> "pd.DataFrame":
    """Answer SQL on the folder that a study wrote. It sees the same views as `pmulab sql`."""
    with connect(results) as database, database._explained():
        return database.execute(sql).df()


def _confine(connection: duckdb.DuckDBPyConnection, results: Results) -> None:
    paths = {*results.tables.values(), *(p for kept in results.history.values() for p in kept)}
    spellings = {spelling for path in paths for spelling in (str(path.absolute()), _pattern(path))}
    connection.execute(f"SET allowed_paths = {_list(spellings)}")
    connection.execute("SET enable_external_access = false")


def _add_result_tables(database: Database) -> None:
    database.attach(database.results, "main")
    database.connection.execute("CREATE SCHEMA history")
    for name in SCHEMAS:
        source = _scan(database.results.history.get(name, []), "hive_partitioning = true")
        _add_view(database, "history", name, source)


def _add_view(database: Database, schema: str, name: str, source: str) -> None:
    connection = database.connection
    with database._explained():
        found = connection.sql(source).columns
        # What an earlier release did not store reads as null.
        if not set(SCHEMAS[name].names) <= set(found):
            source = f"{_no_rows(connection, name)} UNION ALL BY NAME {source}"
        connection.execute(f"CREATE VIEW {schema}.{name} AS {source}")


def _scan(paths: list[Path], option: str) -> str:
    if not paths:
        return "(SELECT 0::BIGINT AS run LIMIT 0)"
    return f"FROM read_parquet({_list(map(_pattern, paths))}, {option}, union_by_name = true)"


def _no_rows(connection: duckdb.DuckDBPyConnection, table: str) -> str:
    empty = connection.from_arrow(SCHEMAS[table].empty_table())
    columns = zip(empty.columns, empty.types, strict=True)
    return f"(SELECT {', '.join(f'NULL::{k} AS {_identifier(n)}' for n, k in columns)} LIMIT 0)"


def _add_users_query(database: Database, name: str, sql: str, kind: str) -> None:
    """A faulty query costs its own table, not the whole report."""
    view = _distinct([*database.view_names(), name or "query"])[-1]
    try:
        with database._explained():
            statements = database.connection.extract_statements(sql)
            if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
                raise InputError("it must hold exactly one SELECT")
            database.connection.execute(f"CREATE {kind} {_identifier(view)} AS {sql}")
    except InputError as error:
        database.failures.append(f"The query '{name}' is left out: {error}")
        warnings.warn(database.failures[-1], InputWarning, stacklevel=1)
    else:
        database.queries.append(Query(view, sql, is_users=True))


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
