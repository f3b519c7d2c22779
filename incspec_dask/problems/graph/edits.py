"""Edge edits between node numbers: as they are logged, and as row blocks take them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.problems.stored import Writer
from incspec_dask.store.arrays import StoredArray

# A set of arrays by name, each in memory or in the store. Unused ones are left out.
Arrays = dict[str, Any]


def write_arrays(arrays: Arrays, write: Writer, prefix: str) -> Arrays:
    return {name: write(f"{prefix}-{name}", array) for name, array in read_arrays(arrays).items()}


def read_arrays(arrays: Arrays) -> Arrays:
    return {name: a.read() if isinstance(a, StoredArray) else a for name, a in arrays.items()}


def join_arrays(parts: Sequence[Arrays]) -> Arrays:
    loaded = [read_arrays(part) for part in parts]
    if len(loaded) == 1:
        return loaded[0]
    return {name: np.concatenate([part[name] for part in loaded]) for name in loaded[0]}


def each_array(arrays: Arrays, change: Callable[[Any], Any]) -> Arrays:
    return {name: change(array) for name, array in arrays.items()}


@dataclass(frozen=True)
class EdgeFormat:
    """Which values an edge carries.

    A *log* has `ends`, an (m, 2) array in which a removal has ~v for v, and those values. *Edits*
    have `keys` in its place, one for each direction: row << 32 | column << 1 | is an addition.
    """

    weighted: bool
    timed: bool

    @property
    def entry_bytes(self) -> int:
        return 4 + 8 * (self.weighted + self.timed)

    def values(self, weights: Any, times: Any) -> Arrays:
        named = {"weights": (self.weighted, weights, float), "times": (self.timed, times, np.int64)}
        return {name: np.asarray(a, kind) for name, (used, a, kind) in named.items() if used}

    def empty_log(self) -> Arrays:
        return {"ends": np.empty((0, 2), np.int32), **self.values([], [])}

    def empty_rows(self) -> Arrays:
        nothing = {"indptr": np.zeros(1, np.int64), "indices": np.empty(0, np.int32)}
        return nothing | self.values([], [])


def directed(log: Arrays) -> Arrays:
    """Edits for both directions of each logged edge, in the log's order."""
    log = dict(read_arrays(log))
    ends = log.pop("ends")
    added = ends[:, 1] >= 0
    first, second = ends[:, 0].astype(np.int64), np.where(added, ends[:, 1], ~ends[:, 1])
    second = second.astype(np.int64)
    keys = np.empty((len(ends), 2), np.int64)
    keys[:, 0] = first << 32 | second << 1 | added
    keys[:, 1] = second << 32 | first << 1 | added
    return {"keys": keys.ravel(), **each_array(log, lambda values: np.repeat(values, 2))}


def within(edits: Arrays, start: int, stop: int) -> Arrays:
    chosen = (edits["keys"] >= start << 32) & (edits["keys"] < stop << 32)
    return each_array(edits, lambda array: array[chosen])


def in_order(edits: Arrays) -> Arrays:
    """Sorted by row and column; edits of one edge stay in the order they were made."""
    keys = edits["keys"]
    if len(edits) == 1 and np.bitwise_and.reduce(keys, initial=1):
        return {"keys": np.sort(keys)}  # bare additions commute, and this sort is far faster
    order = np.argsort(keys >> 1, kind="stable")
    return each_array(edits, lambda array: array[order])
