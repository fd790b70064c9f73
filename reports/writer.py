"""Everything under `report/`, from the Parquet alone."""

from pathlib import Path

from pmulab.reports import export
from pmulab.reports.database import connect
from pmulab.reports.folder import file_stems, is_current, replace_files
from pmulab.reports.table import Table, as_in_a_paper
from pmulab.study.results import open_results


def write_report(results: Path | str) -> Path:
    """Rewrite the report of a results folder, and return the path of its page."""
    with connect(results, for_report=True) as database:
        tables = _by_stem(list(database.report_tables()))
        files = {}
        for stem, table in tables.items():
            layout = as_in_a_paper(table)
            files[f"tables/{stem}.csv"] = export.to_csv(table).encode()
            files[f"tables/{stem}.md"] = export.to_markdown(layout).encode()
            files[f"tables/{stem}.tex"] = export.to_latex(layout, stem).encode()
        return replace_files(database.results, files)


def ensure_report(results: Path | str) -> None:
    """Write the report unless it is there, whole, and of the latest run."""
    if not is_current(open_results(results)):
        write_report(results)


def _by_stem(tables: list[Table]) -> dict[str, Table]:
    stems = file_stems(table.query.name if table.query else "" for table in tables)
    return dict(zip(stems, tables, strict=True))
