"""How much input pmulab accepts: far more than real use, and checked before the work starts."""

from pathlib import Path

from pmulab.errors import InputError

MAX_BUSES = 1_000_000
MAX_BRANCHES = 3_000_000
MAX_FILE_BYTES = 500_000_000
"""For a file that is read whole. Tables read in batches may be of any length."""
MAX_LINE_CHARACTERS = 10_000_000
MAX_CELL_CHARACTERS = 200
"""For a name or label that is kept; cells of unused columns may be longer."""
MAX_EXPRESSION_DEPTH = 100
MAX_MATRIX_ELEMENTS = 70_000_000
MAX_STUDY_CASES = 100_000
"""Networks times placements times estimators times sweep points."""
MAX_STUDY_TRIALS = 2_000_000_000
"""Over all cases."""
MAX_SIMULATED_FRAMES = 1_000_000
"""Of a tracked stream, or of the disturbances that test supervision."""


def check_file_size(path: Path, size_bytes: int | None = None) -> None:
    """Refuse a file that is too large, as stored or at the given unpacked size."""
    size_bytes = path.stat().st_size if size_bytes is None else size_bytes
    if size_bytes > MAX_FILE_BYTES:
        raise InputError(
            f"the file holds {size_bytes / 1e6:,.0f} MB, over the limit of "
            f"{MAX_FILE_BYTES / 1e6:,.0f} MB",
            file=path,
            remedy="Check that it is the file you meant, or split it.",
        )
