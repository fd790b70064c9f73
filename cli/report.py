"""`pmulab report`, and the report's tables in a terminal."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.cells import cell_len

from pmulab.cli import output
from pmulab.cli.options import JsonOption

if TYPE_CHECKING:
    from pmulab.reports.table import Column, Layout

ResultsArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="The folder that `pmulab run` wrote.")
]

_MOST_ROWS = 48
_MOST_LISTED = 8
_PROSE_WIDTH = 100


def report(folder: ResultsArgument, as_json: JsonOption = False) -> None:
    """Rewrite DIR/report (index.html, tables, figures) from the Parquet tables."""
    from pmulab.reports.writer import write_report

    page = write_report(folder)
    if as_json:
        output.print_json({"report": str(page)})
    else:
        print_tables(folder)
        print(f"\nReport: {page}")


def print_tables(folder: Path) -> None:
    """Print the report's tables, the long ones abridged."""
    from pmulab.reports.database import connect
    from pmulab.reports.table import as_in_a_paper

    with connect(folder, for_report=True) as database:
        for table in database.report_tables():
            print_layout(as_in_a_paper(table, most_rows=_MOST_ROWS, most_listed=_MOST_LISTED))
            if table.query and len(table.rows) > _MOST_ROWS:
                _print_prose(f"For all of them, query `{table.query.name}` with `pmulab sql`.")


def print_layout(layout: "Layout") -> None:
    """Padded by hand: no number is ever folded to fit, and a million rows print in seconds."""
    console = output.console()
    headings = [_heading_lines(column) for column in layout.columns]
    depth = max(map(len, headings), default=0)
    padded = []
    for column, heading in zip(layout.columns, headings, strict=True):
        texts = [*[""] * (depth - len(heading)), *heading, *column.cells]
        width = max(map(cell_len, texts))
        texts.insert(depth, "-" * width)
        gaps = ((" " * (width - cell_len(text)), text) for text in texts)
        padded.append([gap + text if column.is_numeric else text + gap for gap, text in gaps])
    lines = ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]
    if layout.title:
        console.print(f"\n{layout.title}", style="bold", soft_wrap=True)
    print("\n".join(lines))
    if layout.note:
        _print_prose(layout.note)


def _heading_lines(column: "Column") -> list[str]:
    width = max([len(column.heading) // 2 + 1, *map(len, column.cells)])
    return textwrap.wrap(column.heading, width, break_long_words=False) or [""]


def _print_prose(text: str) -> None:
    console = output.console()
    console.print(text, style="dim", width=min(console.width, _PROSE_WIDTH))
