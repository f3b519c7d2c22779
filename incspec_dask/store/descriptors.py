"""Keeping files open, so that an update computes while the disk works."""

import os
import threading
import weakref
from contextlib import suppress
from typing import Any

MOST_OPEN = 96
FREED_IN_BACKGROUND = 1 << 16  # bytes


class Unflushed:
    """Files and folders that are on their way to the disk, and that a commit must wait for."""

    def __init__(self) -> None:
        self._open: list[int] = []
        self._lock = threading.Lock()
        weakref.finalize(self, _close, self._open)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets None, and flushes each write by itself."""
        return type(None), ()

    def add(self, descriptor: int) -> None:
        """A copy stays open, since a file opened anew may not report an earlier failed write."""
        with self._lock:
            self._open.append(os.dup(descriptor))
        if len(self._open) > MOST_OPEN:
            self.flush()

    def flush(self) -> None:
        with self._lock:
            for descriptor in self._open:
                os.fsync(descriptor)
            _close(self._open)

    def abandon(self) -> None:
        with self._lock:
            _close(self._open)


def hold_large_files(folder: str) -> list[int]:
    """Open a folder's large files, so that their blocks are freed at the close, not the unlink."""
    if os.name != "posix":
        return []
    held = []
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_file() and entry.stat().st_size >= FREED_IN_BACKGROUND:
                held.append(os.open(entry.path, os.O_RDONLY))
    return held


def release_later(held: list[int], folder: str) -> None:
    """Freeing takes milliseconds, which an update need not wait for."""

    def release() -> None:
        _close(held)
        with suppress(OSError):
            os.rmdir(folder)  # NFS keeps a name for a deleted file while it is open

    if held:
        threading.Thread(target=release, name="incspec-free").start()


def _close(descriptors: list[int]) -> None:
    while descriptors:
        with suppress(OSError):
            os.close(descriptors.pop())
