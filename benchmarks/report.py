"""Processor time and peak memory of `pmulab report`, imports included.

python benchmarks/report.py DIR [DIR ...]     each DIR is a folder that `pmulab run` wrote
"""

import os
import subprocess
import sys
from pathlib import Path

REPEATS = 3
STEPS = {
    "write the report": "from pmulab import write_report as step",
    "print the tables": "from pmulab.cli.report import print_tables as step",
}


def measure(step: str, folder: str) -> tuple[float, float]:
    """Seconds of processor time and peak megabytes, in a new process."""
    command = [sys.executable, "-c", f"import sys; {step}; step(sys.argv[1])", folder]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed on {folder}")
    bytes_each = 1 if sys.platform == "darwin" else 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * bytes_each / 1e6


def main() -> None:
    for folder in sys.argv[1:] or sys.exit(__doc__):
        for name, step in STEPS.items():
            seconds, megabytes = min(measure(step, folder) for _ in range(REPEATS))
            print(f"{folder}: {name}: {seconds:.2f} s of CPU, {megabytes:.0f} MB at peak")
        page = Path(folder, "report", "index.html")
        print(f"{folder}: the page is {page.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
