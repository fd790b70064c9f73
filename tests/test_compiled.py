"""Compiled code is kept on disk, and light commands never wait for it."""

import os
import subprocess
import sys

import pytest

from support.results import made_up_tables, write_results

KERNEL = """
from pmulab.compiled import compiled

@compiled
def twice(x):
    return 2 * x

print(twice(21), sum(twice.stats.cache_hits.values()))
"""


@pytest.fixture
def run_kernel(tmp_path):
    """Run a kernel that cannot cache beside its source. It prints its answer and its cache hits."""
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "__pycache__").write_text("A file in the way stops root too.")

    def run(home):
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home / ".cache")}
        command = [sys.executable, tmp_path / "kernel.py"]
        return subprocess.check_output(command, env=environment, text=True).split()

    return run


def test_a_read_only_package_keeps_its_code_in_the_users_cache(run_kernel, tmp_path):
    assert [run_kernel(tmp_path / "home") for _ in range(2)] == [["42", "0"], ["42", "1"]]


def test_with_nowhere_to_write_a_kernel_still_runs(run_kernel, tmp_path):
    assert run_kernel(tmp_path / "__pycache__") == ["42", "0"]


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], "numba prefect numpy"), (["sql", ".", "FROM gain"], "numba prefect")],
)
def test_light_commands_load_no_compiler(tmp_path, arguments, unwanted):
    write_results(tmp_path, made_up_tables())
    script = (
        "import atexit, sys; from pmulab.cli.app import main;"
        "atexit.register(lambda: print(*sys.modules)); main()"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, *arguments], cwd=tmp_path, text=True
    )
    loaded = set(printed.splitlines()[-1].split())
    assert "typer" in loaded
    assert not loaded & set(unwanted.split())
