"""`pmulab sql`: query a study's results."""

import io
import sys
from enum import StrEnum
from typing import Annotated

import typer

from pmulab.cli import output
from pmulab.cli.options import JsonOption
from pmulab.cli.report import ResultsArgument, print_layout


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    MARKDOWN = "markdown"
    LATEX = "latex"


def sql(
    folder: ResultsArgument,
    query: Annotated[
        str,
        typer.Argument(metavar="QUERY", help="DuckDB SQL, or - to read it from standard input."),
    ] = "SHOW TABLES",
    form: Annotated[Format, typer.Option("--format", help="How to print it.")] = Format.TABLE,
    paper: Annotated[
        bool,
        typer.Option("--paper", help="Round, put units in headings, and fold in intervals."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Query a study's results. Every table and every report query is a view."""
    from pmulab.reports import export
    from pmulab.reports.database import connect
    from pmulab.reports.table import as_in_a_paper, as_queried

    with connect(folder) as database:
        table = database.table(sys.stdin.read().lstrip("\ufeff") if query == "-" else query)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows would pipe it in a code page.
        sys.stdout.reconfigure(encoding="utf-8")
    if as_json:
        output.print_json(export.to_json(table))
    elif form is Format.CSV:
        print(export.to_csv(table), end="")
    else:
        layout = as_in_a_paper(table, most_listed=None) if paper else as_queried(table)
        if form is Format.TABLE:
            print_layout(layout)
        else:
            write = export.to_latex if form is Format.LATEX else export.to_markdown
            print(write(layout), end="")
