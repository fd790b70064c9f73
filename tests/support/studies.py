"""Small studies on disk, and their results as plain data."""

from pathlib import Path

import pyarrow.parquet as pq

STUDY = """
trials = 40
networks = ["ring.m"]
estimators = ["wls", "hybrid"]

[[placement]]
name = "minimum"

[[placement]]
name = "mine"
buses = [10]
"""


def write_network(path, load_mw=20):
    """Five buses in a ring, of which 30 has no injection."""
    loads = {10: 0, 20: load_mw, 30: 0, 40: 15, 50: 10}
    buses = [
        f"{bus} {3 if bus == 10 else 1} {load} {load / 4} 0 0 1 1 0 110 1 1.1 0.9;"
        for bus, load in loads.items()
    ]
    branches = [f"{bus} {bus % 50 + 10} 0.01 0.08 0.02 0 0 0 0 0 1 -360 360;" for bus in loads]
    lines = [
        *("function mpc = ring", "mpc.version = '2';", "mpc.baseMVA = 100;"),
        *("mpc.bus = [", *buses, "];"),
        "mpc.gen = [10 0 0 100 -100 1.02 100 1 200 0];",
        *("mpc.branch = [", *branches, "];"),
    ]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_study(folder, text=STUDY, name="study"):
    if not (folder / "ring.m").exists():
        write_network(folder / "ring.m")
    path = folder / f"{name}.toml"
    path.write_text(text, encoding="utf-8")
    return path


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def rows_of(out, table):
    return pq.read_table(Path(out, "tables", f"{table}.parquet")).to_pylist()


def results_of(out):
    """Every table but `runs`, which holds times."""
    paths = Path(out, "tables").glob("*.parquet")
    tables = {path.stem: pq.read_table(path) for path in paths if path.stem != "runs"}
    assert tables
    return tables


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
