"""The figures that a paper prints, as a table with a row for each."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from pmulab.formats.tables import read_table

_BETTER = {"": "", "lower": "lower", "higher": "higher"}


def read_published_figures(path: Path) -> pa.Table:
    """Further columns are kept for the study's query: as numbers if they all are, blank as null."""
    table = read_table(path, ["item", "published"], ["tolerance", "better", "note"])
    item, tolerance = table.text("item"), table.numbers("tolerance", 0.0)
    columns = {
        "item": _text(item.tolist()),
        "published": pa.array(table.numbers("published")),
        "tolerance": pa.array(tolerance),
        "better": _text(table.choices("better", _BETTER, "").tolist()),
        "note": _text(table.text("note", "").tolist()),
    }
    is_first = np.isin(np.arange(len(table)), np.unique(item, return_index=True)[1])
    table.reject(~is_first, lambda row: f"an earlier item is also named '{item[row]}'")
    table.reject(tolerance < 0, "tolerance is negative")
    for name in [name for name in table.cells if name not in columns]:
        columns[name] = _text(table.text(name, "").tolist())
        with suppress(pa.ArrowInvalid):
            columns[name] = columns[name].cast(pa.float64())
    table.raise_faults()
    return pa.table(columns)


def _text(cells: list[str]) -> pa.Array:
    return pa.array([cell or None for cell in cells], pa.string())
