"""Memory for large arrays, used again from task to task and from step to step.

malloc gives a large block back to the system when it is freed, and faulting its pages in again
costs more than the dense pass that fills them.
"""

import math
import mmap
import threading
import weakref
from bisect import insort
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

CACHE_LINE, HUGE_PAGE = 64, 1 << 21
LEAST_BYTES = 1 << 20  # malloc reuses smaller blocks well
SLAB_ARRAYS = 8  # a slab has room for this many of the array that it is made for
MOST_SLAB_BYTES = 1 << 30  # unless one array needs more

_serving: ContextVar["Arena | None"] = ContextVar("arena", default=None)


def empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """np.empty, from the arena that is serving this task if there is one."""
    if _bytes(shape, dtype) < LEAST_BYTES:
        return np.empty(shape, dtype)
    arena = _serving.get()
    return arena.empty(shape, dtype) if arena else aligned_empty(shape, dtype)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, so that fetching one row touches as few as it can.

    A large one lies in whole huge pages: small pages at its ends would take most of the faults.
    """
    size = _bytes(shape, dtype)
    unit = HUGE_PAGE if size >= 2 * HUGE_PAGE else CACHE_LINE
    raw = np.empty(size + 2 * unit, np.uint8)
    start = -raw.ctypes.data % unit
    return raw[start : start + size].view(dtype).reshape(shape)


def _bytes(shape: tuple[int, ...], dtype: Any) -> int:
    return math.prod(shape) * np.dtype(dtype).itemsize


class Arena:
    """Gives out parts of a few slabs. A part is free again when no view of it is left."""

    def __init__(self) -> None:
        self._slabs: list[_Slab] = []
        self._lock = threading.Lock()

    def serve(self, task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        """Run a task whose calls of `empty` draw on this arena."""
        token = _serving.set(self)
        try:
            return task(*arguments, **keywords)
        finally:
            _serving.reset(token)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """It starts on a cache line, and a large one on a page, as a direct write needs."""
        size = _bytes(shape, dtype)
        if size < LEAST_BYTES:
            return aligned_empty(shape, dtype)
        with self._lock:
            gaps = [gap for slab in self._slabs for gap in slab.gaps(size)]
            if not gaps:
                # Pages that are never written cost nothing. Arrays grow a little with the data.
                slab = _Slab(max(min(SLAB_ARRAYS * size, MOST_SLAB_BYTES), size + size // 16))
                self._slabs.append(slab)
                gaps = list(slab.gaps(size))
            gap = min(gaps, key=lambda gap: (gap.fresh, gap.length))
            part = gap.slab.lend(gap.start, size)
        return part.view(dtype).reshape(shape)

    def trim(self) -> None:
        """Give back the slabs that have stood empty since the last call."""
        with self._lock:
            self._slabs = [slab for slab in self._slabs if slab.used]
            for slab in self._slabs:
                slab.used = any(loan.part() is not None for loan in slab.loans)

    def clear(self) -> None:
        """Give back each slab as soon as its arrays are gone."""
        with self._lock:
            self._slabs = []


class _Loan(NamedTuple):
    start: int
    stop: int
    part: "weakref.ref[np.ndarray]"


class _Gap(NamedTuple):
    slab: "_Slab"
    start: int
    length: int
    fresh: int  # the bytes that a loan here would be the first to write


class _Slab:
    def __init__(self, size: int) -> None:
        self.memory = aligned_empty((size,), np.uint8).data
        self.loans: list[_Loan] = []  # in the order of their addresses
        self.used, self._written = False, 0

    def gaps(self, size: int) -> Iterator[_Gap]:
        """Those that are long enough."""
        self.loans = [loan for loan in self.loans if loan.part() is not None]
        starts = [0, *(loan.stop + -loan.stop % mmap.PAGESIZE for loan in self.loans)]
        stops = [*(loan.start for loan in self.loans), len(self.memory)]
        for start, stop in zip(starts, stops, strict=True):
            if start + size <= stop:
                length = min(stop, self._written) - start
                yield _Gap(self, start, length, max(size - length, 0))

    def lend(self, start: int, size: int) -> np.ndarray:
        # Its base is no array, so NumPy makes this one the base of every view that follows.
        part = np.frombuffer(self.memory[start : start + size], np.uint8)
        insort(self.loans, _Loan(start, start + size, weakref.ref(part)))
        self.used, self._written = True, max(self._written, start + size)
        return part
