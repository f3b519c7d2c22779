"""Flushing and freeing in the background, so that an update computes while the disk works."""

import errno
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

MOST_OPEN = 96


def flush_to_disk(*descriptors: int) -> None:
    for descriptor in descriptors:
        _flush_now(descriptor)


def _flush_now(descriptor: int) -> None:
    if sys.platform == "darwin":  # its fsync leaves the data in the drive's cache
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:  # network file systems lack it
            if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):
                raise
    os.fsync(descriptor)


class Unflushed:
    """Files and folders that are on their way to the disk, and that a commit must wait for.

    Its thread ends when it is dropped.
    """

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="incspec-flush")
        self._flushes: list[Future[None]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets None, and flushes each write by itself."""
        return type(None), ()

    def add(self, *descriptors: int) -> None:
        """Up to four, which are flushed in their order."""
        if len(self._flushes) >= MOST_OPEN // 4:
            wait([self._flushes[-(MOST_OPEN // 4)]])
        copies: list[int] = []
        try:
            copies.extend(map(os.dup, descriptors))
        finally:  # the task closes them
            self._flushes.append(self._pool.submit(_flush, copies))

    def finish(self) -> None:
        """Raises the error of any flush that failed."""
        for flush in self._flushes:
            flush.result()


@contextmanager
def freeing_later(folders: Sequence[str]) -> Iterator[None]:
    """Keep these folders and their files open while the body deletes them.

    Their names go at once. Their blocks are freed at the close, which takes milliseconds that an
    update need not wait for.
    """
    held: list[int] = []

    def release() -> None:
        _close(held)
        for folder in filter(os.path.isdir, folders):
            with suppress(OSError):
                os.rmdir(folder)  # NFS keeps a name for a deleted file while it is open

    try:
        for folder in folders[: MOST_OPEN // 4] if os.name == "posix" else []:
            with suppress(OSError), os.scandir(folder) as entries:
                for path in (folder, *(entry.path for entry in islice(entries, 3))):
                    held.append(os.open(path, os.O_RDONLY))
        yield
    finally:
        if held:
            threading.Thread(target=release, name="incspec-free").start()


def _flush(descriptors: list[int]) -> None:
    try:
        for descriptor in descriptors:
            os.fsync(descriptor)  # the commit's own flushes then empty the drive's cache
    finally:
        _close(descriptors)


def _close(descriptors: list[int]) -> None:
    while descriptors:
        with suppress(OSError):
            os.close(descriptors.pop())
