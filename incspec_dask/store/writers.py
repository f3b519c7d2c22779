"""Names for writers, from which a later one can tell that an earlier one has died."""

import os
import uuid
from functools import cache
from pathlib import Path

from incspec_dask.store.layout import checksum


def new_writer() -> str:
    return f"{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"


def writer_of(attempt: str) -> str:
    return attempt.rpartition("-")[0]


def has_died(attempt: str) -> bool:
    """True only when it is certain: nothing is known of processes on other machines."""
    machine, process, *_ = attempt.split("-")
    if machine != _machine() or int(process) == os.getpid():
        return False
    if os.name != "posix":
        import psutil

        return not psutil.pid_exists(int(process))
    try:
        os.kill(int(process), 0)  # sends nothing
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


@cache
def _machine() -> str:
    """The scope in which a process id means one process. Containers may share a host name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        scope = f"{boot} {os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    except OSError:
        import platform

        scope = f"{platform.node()} {uuid.getnode()}"
    return checksum(scope.encode())[:8]
