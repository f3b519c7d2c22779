"""Reading some rows of the adjacency matrix as it stands, without a pass over the others."""

import mmap
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Bounds
from incspec_dask.problems.graph.edits import Arrays, directed, each_array, in_order, join_arrays
from incspec_dask.problems.graph.merge import (
    NO_CUTOFF,
    distinct,
    merge,
    row_sums,
    rows_between,
    stack,
)
from incspec_dask.store.cached import CachedArray, run_positions

FEW = 32  # once one in this many rows lacks its degree, all degrees are read


def stored_bounds(state: dict[str, Any]) -> Bounds:
    heights = [block["indptr"].shape[0] - 1 for block in state["blocks"][:-1]]
    return (*np.cumsum([0, *heights]).tolist(), state["nodes"])


def stored_cutoff(state: dict[str, Any]) -> int:
    return NO_CUTOFF if state["horizon"] is None else state["horizon"]


class Rows:
    """Row blocks, in the store or in memory, under the edits made since."""

    def __init__(
        self,
        blocks: Sequence[Arrays],
        degrees: Sequence[Any] | None,
        cutoff: int,
        may_hold: bool = True,
    ) -> None:
        """`degrees` are the blocks' own. Without them, rows are summed when they are asked for."""
        self.cutoff = cutoff
        self._blocks = [each_array(b, lambda array: CachedArray(array, may_hold)) for b in blocks]
        self._bounds = np.cumsum([0, *(len(block["indptr"]) - 1 for block in self._blocks)])
        self._block_degrees = None if degrees is None else list(map(CachedArray, degrees))
        self._edits: Arrays | None = None  # in order
        self._logs: list[Arrays] = []  # not yet among `_edits`
        self._degrees, self._known = _untouched(0, float), _untouched(0, bool)
        self._complete = False  # whether all degrees are known
        self._height = 0
        self.grow(int(self._bounds[-1]))

    @classmethod
    def open(cls, state: dict[str, Any], may_hold: bool = True) -> "Rows":
        index = state.get("index")
        rows = cls(state["blocks"], index and index["degrees"], stored_cutoff(state), may_hold)
        rows.grow(state["nodes"])
        rows._logs = list(state["logs"])
        for part in index["new_degrees"] if index else []:
            changed, degrees = part["pairs"].read().T
            rows.set_degrees(changed.astype(np.int64), degrees)
        return rows

    def grow(self, height: int) -> None:
        if height > len(self._degrees):
            known = np.flatnonzero(self._known)
            degrees, room = self._degrees[known], 2 * height
            self._degrees, self._known = _untouched(room, float), _untouched(room, bool)
            self.set_degrees(known, degrees)
        self._height = height

    def add(self, log: Arrays) -> None:
        self._logs.append(log)

    def set_degrees(self, rows: np.ndarray, degrees: np.ndarray) -> None:
        """The last of a repeated row holds."""
        self._degrees[rows], self._known[rows] = degrees, True

    def degrees(self, rows: np.ndarray) -> np.ndarray:
        """Of rows in any order."""
        if not self._complete and len(missing := rows[~self._known.take(rows)]):
            if self._block_degrees is not None and FEW * len(missing) > self._height:
                missing, self._complete = np.flatnonzero(~self._known[: self._height]), True
            else:
                missing = distinct(missing)
            self.set_degrees(missing, self._read_degrees(missing))
        return self._degrees.take(rows)

    def csr(self, rows: np.ndarray) -> Arrays:
        """Of ascending rows without repeats. Columns ascend in each."""
        rows = np.asarray(rows, np.int64)
        parts = [_take_rows(self._blocks[i], places) for i, places in self._by_block(rows)]
        csr = rows_between(stack(parts), 0, len(rows))
        return merge(csr, edits_of(self._current_edits(csr), rows), self.cutoff)[0]

    def _by_block(self, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each block with any of these rows, or the first, and their places in it."""
        for i, (low, high) in enumerate(pairwise(np.searchsorted(rows, self._bounds))):
            if low < high or i == 0:
                yield i, rows[low:high] - self._bounds[i]

    def _read_degrees(self, rows: np.ndarray) -> np.ndarray:
        if self._block_degrees is None:
            groups = np.split(rows, np.searchsorted(rows, self._bounds[1:-1]))
            return np.concatenate([row_sums(self.csr(group)) for group in groups])
        found = np.concatenate([self._block_degrees[i].take(p) for i, p in self._by_block(rows)])
        return np.r_[found, np.zeros(len(rows) - len(found))]

    def _current_edits(self, csr: Arrays) -> Arrays:
        if self._edits is None:
            values = {name: csr[name][:0].copy() for name in csr.keys() - {"indptr", "indices"}}
            self._edits = {"keys": np.zeros(0, np.int64), **values}
        if self._logs:
            new, old = in_order(directed(join_arrays(self._logs))), self._edits
            if len(old["keys"]):
                places = np.searchsorted(old["keys"], new["keys"] | 1, "right")
                new = {name: np.insert(old[name], places, new[name]) for name in old}
            self._edits, self._logs = new, []
        return self._edits


def edits_of(edits: Arrays, rows: np.ndarray) -> Arrays:
    """The ordered edits of these ascending rows, which they then count from 0."""
    keys = edits["keys"]
    if len(keys) < len(rows):
        places = np.searchsorted(rows, keys >> 32)
        chosen = np.flatnonzero(rows.take(places, mode="clip") == keys >> 32)
        places = places[chosen]
    else:
        starts = np.searchsorted(keys, rows << 32)
        lengths = np.searchsorted(keys, (rows + 1) << 32) - starts
        chosen, places = run_positions(starts, lengths), np.repeat(np.arange(len(rows)), lengths)
    own = each_array(edits, lambda array: array[chosen])
    return own | {"keys": places << 32 | own["keys"] & 0xFFFFFFFF}


def _take_rows(block: Arrays, places: np.ndarray) -> Arrays:
    limits = block["indptr"].take(np.stack([places, places + 1], axis=1).ravel())
    lengths = limits[1::2] - limits[::2]
    positions = run_positions(limits[::2], lengths)
    entries = {name: array.take(positions) for name, array in block.items() if name != "indptr"}
    return {"indptr": np.concatenate([[0], np.cumsum(lengths)]), **entries}


def _untouched(length: int, dtype: type) -> np.ndarray:
    """Zeros that cost nothing until a page is used. NumPy's own come in pages of megabytes."""
    memory = mmap.mmap(-1, max(length, 1) * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY)
    return np.frombuffer(memory, dtype, length)
