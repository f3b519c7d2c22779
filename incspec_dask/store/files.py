"""The few file operations that a store needs, and their form on a local file system."""

import mmap
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from io import BufferedReader
from itertools import pairwise
from pathlib import Path
from typing import ClassVar

import numpy as np

from incspec_dask.errors import StoreError
from incspec_dask.store.background import Unflushed, flush_to_disk, freeing_later
from incspec_dask.store.direct import write_direct

UNFINISHED = ".unfinished-"
_PIECE = 1 << 20
_FEW_RUNS = 256  # are read one by one, since a page fault makes the system read far ahead


@dataclass(frozen=True)
class Files(ABC):
    """Keys are paths below `location`, with slashes. A failure is a StoreError."""

    location: str
    remote: ClassVar[bool]
    _failures: ClassVar[type[Exception]]

    def path(self, key: str) -> str:
        return f"{self.location}/{key}" if key else self.location

    @abstractmethod
    def read(self, key: str) -> np.ndarray | None:
        """The bytes of a file, or None if there is none."""

    @abstractmethod
    def gather(self, key: str, size: int, width: int, numbers: np.ndarray) -> np.ndarray | None:
        """Some pieces of a file, as `pieces_of` cuts them. None if it has not `size` bytes."""

    @abstractmethod
    def exists(self, key: str) -> bool:
        """Whether there is a file."""

    @abstractmethod
    def names(self, key: str) -> list[str]:
        """What is in a folder; nothing if there is none."""

    @abstractmethod
    def size(self, key: str) -> int:
        """The bytes held below a folder."""

    @abstractmethod
    def write_folder(
        self, key: str, contents: Mapping[str, memoryview], flush: bool | Unflushed
    ) -> None:
        """Write a folder. If it is there already, it has the same contents.

        `flush` says whether to make it durable, or is given the task of doing so.
        """

    @abstractmethod
    def write(self, key: str, data: bytes, later: Unflushed | None = None) -> None:
        """Write or replace a file, all at once. It is durable once `later` is flushed, or now."""

    @abstractmethod
    def create(self, key: str, data: bytes) -> bool:
        """Write a file all at once, and durably. False if there is one already."""

    @abstractmethod
    def flush(self, key: str) -> None:
        """Make a folder's list of names durable."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Delete a file or a folder as far as possible: what stays is only garbage."""

    def remove_arrays(self, keys: Sequence[str]) -> None:
        """Delete arrays that were committed, and so whose names nobody will write again."""
        for key in keys:
            self.remove(key)

    def complete(self, key: str, unflushed: Unflushed) -> None:
        """Wait until what was written into a folder is durable."""
        with self._reporting("write", key):
            unflushed.finish()

    @contextmanager
    def _reporting(self, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except self._failures as error:
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise StoreError(
                f"Could not {action} {self.path(key)}: {cause}. "
                "Committed steps are not affected; mend the cause and run this again."
            ) from error


class LocalFiles(Files):
    remote = False
    _failures = OSError

    def read(self, key: str) -> np.ndarray | None:
        with self._reporting("read", key):
            try:
                with open(self.path(key), "rb") as file:
                    data = np.empty(os.fstat(file.fileno()).st_size, np.uint8)
                    return data[: file.readinto(data.data)]
            except (FileNotFoundError, NotADirectoryError):
                return None

    def gather(self, key: str, size: int, width: int, numbers: np.ndarray) -> np.ndarray | None:
        with self._reporting("read", key):
            try:
                with open(self.path(key), "rb") as file:
                    if os.fstat(file.fileno()).st_size != size:
                        return None
                    breaks = np.flatnonzero(np.diff(numbers) != 1) + 1
                    if len(breaks) < _FEW_RUNS:
                        return _read_runs(file, width, numbers, breaks)
                    start, stop = int(numbers[0]) * width, min(size, (int(numbers[-1]) + 1) * width)
                    offset = start - start % mmap.ALLOCATIONGRANULARITY
                    mapped = mmap.mmap(
                        file.fileno(), stop - offset, access=mmap.ACCESS_READ, offset=offset
                    )
            except OSError:  # it is gone, or its file system cannot map files
                return None
            return pieces_of(
                np.frombuffer(mapped, np.uint8)[start - offset :], width, numbers - numbers[0]
            )

    def exists(self, key: str) -> bool:
        with self._reporting("read", key):
            return Path(self.path(key)).is_file()

    def names(self, key: str) -> list[str]:
        with self._reporting("list", key):
            try:
                return os.listdir(self.path(key))
            except (FileNotFoundError, NotADirectoryError):
                return []

    def size(self, key: str) -> int:
        total = 0
        for folder, _, names in os.walk(self.path(key)):
            for name in names:
                with suppress(FileNotFoundError):
                    total += os.path.getsize(f"{folder}/{name}")
        return total

    def write_folder(
        self, key: str, contents: Mapping[str, memoryview], flush: bool | Unflushed
    ) -> None:
        sync = _syncing(flush)
        with self._reporting("write", key), self._unfinished(key) as unfinished:
            os.mkdir(unfinished)
            paths = {f"{unfinished}/{name}": data for name, data in contents.items()}
            _write_files(paths, sync if flush else None, unfinished)
            try:
                os.rename(unfinished, self.path(key))
            except OSError:
                if not os.path.isdir(self.path(key)):
                    raise

    def write(self, key: str, data: bytes, later: Unflushed | None = None) -> None:
        with self._reporting("write", key), self._unfinished(key) as unfinished:
            _write_files({unfinished: memoryview(data)}, _syncing(later))
            os.replace(unfinished, self.path(key))

    def create(self, key: str, data: bytes) -> bool:
        with self._reporting("write", key):
            with self._unfinished(key) as unfinished:
                _write_files({unfinished: memoryview(data)}, flush_to_disk)
                try:
                    # Unlike a rename, a link fails if the name is taken, on NFS too.
                    os.link(unfinished, self.path(key))
                except FileExistsError:
                    return False
            _flush_folder(os.path.dirname(self.path(key)))
        return True

    def flush(self, key: str) -> None:
        # A folder above the store may be one that can be entered, but not opened.
        excused = [PermissionError] if key.startswith("..") else []
        with self._reporting("flush", key), suppress(*excused):
            _flush_folder(self.path(key))

    def remove(self, key: str) -> None:
        _remove(self.path(key))

    def remove_arrays(self, keys: Sequence[str]) -> None:
        with freeing_later([self.path(key) for key in keys]):
            super().remove_arrays(keys)

    @contextmanager
    def _unfinished(self, key: str) -> Iterator[str]:
        """A name of our own for what will become `key`, removed afterwards."""
        folder = os.path.dirname(self.path(key))
        if not os.path.isdir(folder):
            os.makedirs(folder, exist_ok=True)
        if key.count("/") == 1:
            folder = self.location  # to find leftovers among the steps would take a long listing
        unfinished = f"{folder}/{UNFINISHED}{uuid.uuid4().hex}"
        try:
            yield unfinished
        finally:
            if os.access(unfinished, os.F_OK):  # most have been renamed, and errors are slow
                _remove(unfinished)


def pieces_of(data: np.ndarray, width: int, numbers: np.ndarray) -> np.ndarray:
    """Cut bytes into rows of `width`, the last filled with zeros, and copy these ascending rows."""
    full, rest = divmod(data.size, width)
    whole = int(np.searchsorted(numbers, full))
    pieces = np.empty((len(numbers), width), np.uint8)
    data[: full * width].reshape(full, width).take(numbers[:whole], 0, pieces[:whole], "clip")
    pieces[whole:, :rest], pieces[whole:, rest:] = data[full * width :], 0
    return pieces


def _read_runs(
    file: BufferedReader, width: int, numbers: np.ndarray, breaks: np.ndarray
) -> np.ndarray:
    pieces = np.empty((len(numbers), width), np.uint8)
    for start, stop in pairwise([0, *breaks.tolist(), len(numbers)]):
        file.seek(int(numbers[start]) * width)
        run = pieces[start:stop].reshape(-1)
        run[file.readinto(run.data) :] = 0
    return pieces


def _syncing(flush: bool | Unflushed | None) -> Callable[..., None]:
    # Windows cannot rename what is open.
    return flush.add if isinstance(flush, Unflushed) and os.name == "posix" else flush_to_disk


def _write_files(
    contents: Mapping[str, memoryview], sync: Callable[..., None] | None, folder: str | None = None
) -> None:
    """With a `folder`, its list of names is flushed along with them."""
    with ExitStack() as stack:
        files = [stack.enter_context(open(path, "xb", buffering=0)) for path in contents]
        for file, data in zip(files, contents.values(), strict=True):
            done = write_direct(file.fileno(), data) if sync else 0
            while done < len(data):
                count = file.write(data[done : done + _PIECE])
                if sync and len(data) > _PIECE and hasattr(os, "posix_fadvise"):
                    # Starts the disk on this piece while the next is copied. Being dirty, it
                    # stays in the cache.
                    os.posix_fadvise(file.fileno(), done, count, os.POSIX_FADV_DONTNEED)
                done += count
        if sync:
            sync(*(file.fileno() for file in files), *stack.enter_context(_opened(folder)))


def _flush_folder(path: str) -> None:
    with _opened(path) as descriptors:
        flush_to_disk(*descriptors)


@contextmanager
def _opened(folder: str | None) -> Iterator[list[int]]:
    """Its descriptor, if it can have one: Windows cannot open a folder."""
    descriptors = [os.open(folder, os.O_RDONLY)] if folder and os.name == "posix" else []
    try:
        yield descriptors
    finally:
        for descriptor in descriptors:
            os.close(descriptor)


def _remove(path: str) -> None:
    if os.path.isdir(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            os.unlink(path)
