"""The `pmulab` command in a process of its own, which can be made to hang at a chosen call.

As a script: processes.py MODULE:FUNCTION CALL_NUMBER FLAG_FILE ARGUMENTS...
"""

import importlib
import itertools
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

PATIENCE_S = 240
COMMAND = [sys.executable, "-c", "from pmulab.cli.app import main; main()"]


def wait_until(condition, process=None):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert process is None or process.poll() is None, f"it ended: {process.communicate()}"
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


@contextmanager
def started(command, **options):
    """Whatever the test does, the process and its children end with the block."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(list(map(str, command)), start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in [*descendants(process), process]:
                    with suppress(psutil.NoSuchProcess):
                        each.kill()


@contextmanager
def hanging_at(target, call, folder, *arguments, **options):
    flag = folder / "hanging"
    flag.unlink(missing_ok=True)
    with started(
        [sys.executable, "-P", __file__, target, call, flag, *arguments], **options
    ) as process:
        wait_until(flag.exists, process)
        yield process


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def have_ended(processes):
    def has_ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(has_ended, processes))


def _hang_at(target, call, flag):
    module_name, name = target.split(":")
    module, calls = importlib.import_module(module_name), itertools.count(1)
    function = getattr(module, name)

    def hanging(*arguments, **keywords):
        if next(calls) == call:
            flag.touch()
            time.sleep(PATIENCE_S)
            os._exit(99)
        return function(*arguments, **keywords)

    setattr(module, name, hanging)


if __name__ == "__main__":
    from pmulab.cli.app import main
    from pmulab.cli.running import quiet_prefect

    quiet_prefect()
    _hang_at(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))
    main(sys.argv[4:])
