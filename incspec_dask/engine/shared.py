"""Matrices that the workers of one machine fill together in shared memory, and so never send.

The memory has no name, so that nothing outlasts a killed job. It is used again and again, while
dask may repeat an old task at any time. So each block of rows carries the stamp of its last writer:
a task that is not the first with its stamp, or has read rows with another, raises LostWork.
"""

import mmap
import os
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from incspec_dask.engine.huge_pages import map_shared
from incspec_dask.engine.runner import Bounds, LostWork

MOST_BLOCKS, MOST_SLOTS = 512, 16
HEADER = 8 * MOST_BLOCKS  # bytes of stamps
GROWTH = 1.125  # a slot has room for later steps' new rows
_LOST = "A worker was lost with rows that it shared with the others."


@dataclass(frozen=True)
class Slot:
    path: str
    inode: int
    size: int


@dataclass(frozen=True)
class SharedMatrix:
    slot: Slot
    stamp: int
    bounds: Bounds
    width: int
    dtype: np.dtype

    @property
    def stamps(self) -> np.ndarray:
        return np.ndarray(len(self.bounds) - 1, np.int64, _mapped(self.slot))

    def rows(self, blocks: range) -> np.ndarray:
        whole = np.ndarray((self.bounds[-1], self.width), self.dtype, _mapped(self.slot), HEADER)
        return whole[self.bounds[blocks.start] : self.bounds[blocks.stop]]


@dataclass(frozen=True)
class SharedRows:
    """A task's result. Later tasks get it opened, and it is checked when they have read it."""

    matrix: SharedMatrix
    blocks: range
    totals: np.ndarray

    def open(self) -> tuple[np.ndarray, np.ndarray]:
        return self.matrix.rows(self.blocks), self.totals

    def check(self) -> None:
        if (self.matrix.stamps[self.blocks] != self.matrix.stamp).any():
            raise LostWork(_LOST)


def fill_block(
    task: Callable[..., Any], matrix: SharedMatrix, block: int, *row: Any, **shared: Any
) -> SharedRows:
    if matrix.stamps[block] >= matrix.stamp:
        raise LostWork(_LOST)
    matrix.stamps[block] = matrix.stamp
    blocks = range(block, block + 1)
    return SharedRows(matrix, blocks, task(matrix.rows(blocks), *row, **shared))


def join_blocks(parts: list[tuple[np.ndarray, np.ndarray]], matrix: SharedMatrix) -> SharedRows:
    return SharedRows(matrix, range(len(parts)), np.sum([totals for _, totals in parts], axis=0))


@lru_cache(maxsize=2 * MOST_SLOTS)
def _mapped(slot: Slot) -> memoryview:
    with suppress(OSError), open(slot.path, "r+b", buffering=0) as file:
        if os.fstat(file.fileno()).st_ino == slot.inode:  # the number may be another file's by now
            return map_shared(file.fileno(), slot.size)
    raise LostWork(_LOST)


class _Memory:
    """The driver's hold on a slot."""

    def __init__(self, size: int) -> None:
        descriptor = os.memfd_create("incspec")
        try:
            os.posix_fallocate(descriptor, 0, size)  # a lack of memory is an error, not SIGBUS
            map_shared(descriptor, size)  # makes its pages huge, before workers race to do so
        except OSError:
            os.close(descriptor)
            raise
        weakref.finalize(self, _give_back, descriptor, size)
        self.slot = Slot(f"/proc/{os.getpid()}/fd/{descriptor}", os.fstat(descriptor).st_ino, size)
        self.users: weakref.WeakSet[Any] = weakref.WeakSet()
        self.busy = False


def _give_back(descriptor: int, size: int) -> None:
    with suppress(OSError), mmap.mmap(descriptor, size) as pages:
        pages.madvise(mmap.MADV_REMOVE)  # workers still have it mapped
    os.close(descriptor)


class SharedPool:
    def __init__(self, budget: float) -> None:
        self._budget, self._stamps = budget, count(1)
        self._held: list[_Memory] = []

    def take(
        self, bounds: Bounds, width: int, dtype: Any, spent: Any = None
    ) -> SharedMatrix | None:
        """Room for a matrix, if there is any: that of the handle `spent`, or else idle room."""
        if len(bounds) - 1 > MOST_BLOCKS:
            return None
        size = HEADER + bounds[-1] * width * np.dtype(dtype).itemsize
        free = (m for m in self._held if m.slot.size >= size and (spent in m.users or not m.busy))
        memory = min(free, key=lambda m: (not m.busy, m.slot.size), default=None)
        if (memory := memory or self._grow(int(size * GROWTH))) is None:
            return None
        memory.busy = True
        memory.users.clear()
        return SharedMatrix(memory.slot, next(self._stamps), bounds, width, np.dtype(dtype))

    def lease(self, matrix: SharedMatrix, handles: Sequence[Any]) -> None:
        """Keep its room while any of these is alive."""
        next(memory for memory in self._held if memory.slot == matrix.slot).users.update(handles)

    def settle(self) -> None:
        """Every task so far has ended."""
        for memory in self._held:
            memory.busy = bool(memory.users)

    def abandon(self) -> None:
        """Tasks that nobody waits for may still write to the room in use."""
        self._held = [memory for memory in self._held if not memory.busy]

    def close(self) -> None:
        self._held = []

    def _grow(self, size: int) -> _Memory | None:
        """A new slot, in place of the idle ones, which are too small."""
        busy = [memory for memory in self._held if memory.busy]
        size += -size % mmap.PAGESIZE
        if len(busy) < MOST_SLOTS and sum(m.slot.size for m in busy) + size <= self._budget:
            self._held = busy
            with suppress(OSError):
                self._held.append(_Memory(size))
                return self._held[-1]
        return None
