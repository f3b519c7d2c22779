"""Running incspec and its jobs as users do, in processes of their own."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[1]
PROGRAMS = Path(sys.executable).parent
INCSPEC = PROGRAMS / "incspec"


@contextmanager
def started(*command, **keywords):
    """A running process, which is killed at the end if it has not ended."""
    keywords = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | keywords
    with subprocess.Popen(list(map(os.fspath, command)), **keywords) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(*command, status=0, **keywords):
    """All that a process printed."""
    with started(*command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **keywords) as process:
        output = process.communicate(timeout=600)[0]
    assert process.returncode == status, output
    assert "Traceback" not in output, output
    return output


def wait_until(condition, process):
    deadline = time.monotonic() + 600
    while not condition():
        if (process.poll() is not None or time.monotonic() > deadline) and not condition():
            process.kill()
            pytest.fail(f"{process.args} did not get there: {process.communicate()}")
        time.sleep(0.002)
