"""Reading some rows of the adjacency matrix as it stands, without a pass over the others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from incspec_dask.engine.runner import Bounds
from incspec_dask.problems.graph.edits import Arrays, directed, each_array, in_order, join_arrays
from incspec_dask.problems.graph.held import HeldRows
from incspec_dask.problems.graph.merge import (
    NO_CUTOFF,
    Delta,
    distinct,
    merge,
    row_sums,
    rows_between,
    stack,
    starts_group,
)
from incspec_dask.store.cached import CachedArray, run_positions

# Once degrees have been asked for as often as one in this many rows, all are read and kept.
FEW = 16
# Likewise the rows themselves, unless they have more entries than this, once reading some has cost
# as much. A call, and a row, cost as much as this many entries do.
MOST_HELD, CALL_ENTRIES, ROW_ENTRIES = 1 << 23, 40_000, 3
_NO_DEGREES = np.zeros(0, np.int64), np.zeros(0)


def stored_bounds(state: dict[str, Any]) -> Bounds:
    heights = [block["indptr"].shape[0] - 1 for block in state["blocks"][:-1]]
    return (*np.cumsum([0, *heights]).tolist(), state["nodes"])


def stored_cutoff(state: dict[str, Any]) -> int:
    return NO_CUTOFF if state["horizon"] is None else state["horizon"]


class Edited(NamedTuple):
    delta: Delta
    pairs: np.ndarray  # each edited row, and its degree
    more_entries: int
    old_weight: float  # of those rows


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
        self._height, self._asked = int(self._bounds[-1]), 0
        entries = sum(len(block["indices"]) for block in self._blocks)
        may_hold = may_hold and entries <= MOST_HELD
        self._until_held = entries + ROW_ENTRIES * self._height if may_hold else np.inf
        self._held: HeldRows | None = None
        self._all_degrees: np.ndarray | None = None  # with room to grow
        self._changed = _NO_DEGREES  # those that neither it nor the blocks have
        self._new_degrees: list[Arrays] = []  # not yet among `_changed`, oldest first

    @classmethod
    def open(cls, state: dict[str, Any], may_hold: bool = True) -> "Rows":
        index = state.get("index")
        rows = cls(state["blocks"], index and index["degrees"], stored_cutoff(state), may_hold)
        rows._height, rows._logs = state["nodes"], list(state["logs"])
        rows._new_degrees = list(index["new_degrees"]) if index else []
        return rows

    def edit(
        self, rows: np.ndarray, log: Arrays, edits: Arrays, height: int, cutoff: int
    ) -> Edited:
        """Take in a log, whose `edits` are in order. It and `cutoff` change `rows` alone."""
        # Hubs hold most of a graph's entries, so a large graph's rows are read block by block.
        whole = self._until_held < np.inf
        groups = [rows] if whole else np.split(rows, np.searchsorted(rows, self._bounds[1:-1]))
        deltas, degrees, entries, weight = [], [], 0, 0.0
        for group in groups:
            old = self.csr(group)
            new, delta = merge(old, edits_of(edits, group), cutoff)
            deltas.append(replace(delta, rows=group[delta.rows]))
            degrees.append(row_sums(new))
            entries += len(new["indices"]) - len(old["indices"])
            weight += float(row_sums(old).sum())
        pairs = np.stack([rows, np.concatenate(degrees)], axis=1)
        if self._held is None:
            self._logs.append(log)
        else:
            self._held.replace(rows, new, height)
        self._new_degrees.append({"pairs": pairs})
        self._height, self.cutoff = height, cutoff
        return Edited(Delta.join(deltas), pairs, entries, weight)

    def degrees(self, rows: np.ndarray) -> np.ndarray:
        """Of rows in any order."""
        self._asked += len(rows)
        if self._all_degrees is None and FEW * self._asked > self._height:
            self._all_degrees = self._read_degrees(np.arange(self._height))
        changed, degrees = self._changed_degrees()
        if self._all_degrees is not None:
            if (missing := self._height - len(self._all_degrees)) > 0:
                self._all_degrees = np.pad(self._all_degrees, (0, missing + self._height // 8))
            self._all_degrees[changed], self._changed = degrees, _NO_DEGREES
            return self._all_degrees.take(rows)
        wanted = distinct(rows)
        found = self._read_degrees(wanted)
        if len(changed):
            places = np.searchsorted(changed[:-1], wanted)
            found = np.where(changed[places] == wanted, degrees[places], found)
        return found[np.searchsorted(wanted, rows)]

    def csr(self, rows: np.ndarray) -> Arrays:
        """Of ascending rows without repeats. Columns ascend in each."""
        if self._held is None and self._until_held < 0:
            self._held = HeldRows(self._merged(np.arange(self._height)))
        if self._held is not None:
            return self._held.csr(rows)
        csr = self._merged(np.asarray(rows, np.int64))
        self._until_held -= CALL_ENTRIES + len(csr["indices"])
        return csr

    def _merged(self, rows: np.ndarray) -> Arrays:
        parts = [_take_rows(self._blocks[i], places) for i, places in self._by_block(rows)]
        csr = rows_between(stack(parts), 0, len(rows))
        return merge(csr, edits_of(self._current_edits(csr), rows), self.cutoff)[0]

    def _by_block(self, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each block with any of these rows, or the first, and their places in it."""
        for i, (low, high) in enumerate(pairwise(np.searchsorted(rows, self._bounds))):
            if low < high or i == 0:
                yield i, rows[low:high] - self._bounds[i]

    def _changed_degrees(self) -> tuple[np.ndarray, np.ndarray]:
        """Ascending rows, each with its latest degree."""
        if self._new_degrees:
            pairs = join_arrays(self._new_degrees)["pairs"]
            rows = np.concatenate([self._changed[0], pairs[:, 0].astype(np.int64)])
            order = np.argsort(rows, kind="stable")
            latest = order[np.roll(starts_group(rows[order]), -1)]
            self._changed = rows[latest], np.concatenate([self._changed[1], pairs[:, 1]])[latest]
            self._new_degrees = []
        return self._changed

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
