"""One row block of the adjacency matrix, and the tasks that make one."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from incspec_dask.engine.runner import Bounds
from incspec_dask.problems.graph.edits import (
    Arrays,
    EdgeFormat,
    directed,
    in_order,
    join_arrays,
    read_arrays,
    within,
    write_arrays,
)
from incspec_dask.problems.graph.merge import (
    COUNTS,
    NO_CUTOFF,
    Delta,
    Touched,
    merge_range,
    row_sums,
    rows_between,
    stack,
    starts_group,
)
from incspec_dask.problems.graph.totals import Totals
from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.draft import Draft


@dataclass(frozen=True)
class Block:
    """Rows from `first` on. A block that does not fit in memory is read again for each use."""

    first: int
    degrees: np.ndarray
    entries: int
    csr: Arrays  # in memory and up to date, or in the store and behind by `pending`
    pending: Arrays | None = None
    cutoff: int = NO_CUTOFF

    @property
    def stop(self) -> int:
        return self.first + len(self.degrees)

    def load(self) -> Arrays:
        csr = read_arrays(self.csr)
        if self.pending is None:
            return csr
        return merge_range(csr, self.first, self.stop, self.pending, self.cutoff)[0]

    def __sizeof__(self) -> int:
        """What dask's workers count against their memory limit."""
        arrays = [self.degrees, *self.csr.values(), *(self.pending or {}).values()]
        return sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))


@dataclass(frozen=True)
class Written:
    """A block as it is in the store."""

    csr: Arrays
    degrees: StoredArray
    by_time: StoredArray | None  # under a window: (time, row << 32 | column), oldest first
    totals: Totals


def open_block(
    stored: Arrays, first: int, stop: int, resident: bool, log: Arrays, cutoff: int
) -> Block:
    """A block from its stored rows and the log since."""
    edits = in_order(within(directed(log), first, stop))
    csr = merge_range(read_arrays(stored), first, stop, edits, cutoff)[0]
    block = Block(first, row_sums(csr), len(csr["indices"]), csr)
    return block if resident else replace(block, csr=stored, pending=edits, cutoff=cutoff)


def edit_block(block: Block, stop: int, log: Arrays, cutoff: int) -> Block:
    edits = in_order(within(directed(log), block.first, stop))
    csr = merge_range(block.load(), block.first, stop, edits, cutoff)[0]
    edited = Block(block.first, row_sums(csr), len(csr["indices"]), csr)
    if isinstance(block.csr["indptr"], np.ndarray):
        return edited
    pending = edits if block.pending is None else in_order(join_arrays([block.pending, edits]))
    return replace(edited, csr=block.csr, pending=pending, cutoff=cutoff)


def rebuild_block(
    old: list[Block],
    edits: list[Arrays],
    first: int,
    stop: int,
    resident: bool,
    edge_format: EdgeFormat,
    cutoff: int,
    draft: Draft,
) -> tuple[Block, Touched, Written]:
    """A block cut anew from the old ones, edited, and written to the store."""
    rows = _cut(old, first, stop, edge_format)
    csr, touched = merge_range(rows, first, stop, in_order(join_arrays(edits)), cutoff)
    block, written = _write(csr, first, resident, draft)
    return block, touched, written


def compact_block(
    old: list[Block],
    first: int,
    old_rows: tuple[int, int],
    resident: bool,
    gone: np.ndarray,
    height: int,
    edge_format: EdgeFormat,
    draft: Draft,
) -> tuple[Block, Touched, Written]:
    """These old rows of a graph of `height`, without the rows and the columns that are `gone`."""
    csr = _cut(old, *old_rows, edge_format)
    stays = np.ones(height, bool)
    stays[gone] = False
    renumbered, own = np.cumsum(stays, dtype=np.int32) - 1, stays[slice(*old_rows)]
    lengths = np.diff(csr.pop("indptr"))
    in_own = np.repeat(own, lengths)
    kept = in_own & stays[csr["indices"]]

    cut = np.flatnonzero(in_own & ~kept)
    rows = np.searchsorted(np.cumsum(lengths), cut, "right")
    weights = csr["weights"][cut] if "weights" in csr else np.ones(len(cut))
    counts = np.zeros(len(COUNTS), np.int64)
    lost = Delta(renumbered[rows + old_rows[0]], csr["indices"][cut], -weights, counts)

    lengths -= np.bincount(rows, minlength=len(lengths))
    csr = {name: array[kept] for name, array in csr.items()}
    csr = {"indptr": np.r_[0, np.cumsum(lengths[own])], **csr}
    csr["indices"] = renumbered[csr["indices"]]
    block, written = _write(csr, first, resident, draft)
    return block, Touched.of(lost), written


def row_lengths(block: Block) -> np.ndarray:
    return np.diff(block.load()["indptr"])


def count_entries(lengths: list[np.ndarray], logs: list[Arrays], nodes: int) -> np.ndarray:
    """At most how many entries each row will have."""
    entries = np.zeros(nodes, np.int64)
    old = np.concatenate([entries[:0], *lengths])
    entries[: len(old)] = old
    for log in logs:
        ends = read_arrays({"ends": log["ends"]})["ends"]
        if len(ends) and ends[0, 1] >= 0:  # a piece holds additions or removals, never both
            entries += np.bincount(ends.ravel(), minlength=nodes)
    return entries


def split_by_block(log: Arrays, name: str, bounds: Bounds, spill: Draft | None) -> list[Arrays]:
    """The edits of a log, for each block."""
    edits = directed(log)
    home = np.repeat(np.arange(len(bounds) - 1, dtype=np.uint16), np.diff(bounds))
    homes = home[edits["keys"] >> 32]
    order = np.argsort(homes, kind="stable")
    limits = np.cumsum([0, *np.bincount(homes, minlength=len(bounds) - 1)])
    shares = []
    for block, (start, stop) in enumerate(pairwise(limits)):
        share = {key: array[order[start:stop]] for key, array in edits.items()}
        shares.append(write_arrays(share, spill.scratch, f"{name}-{block}") if spill else share)
    return shares


def _write(csr: Arrays, first: int, resident: bool, draft: Draft) -> tuple[Block, Written]:
    name, degrees, entries = f"rows-{first}", row_sums(csr), len(csr["indices"])
    stored, by_time, pairs = write_arrays(csr, draft.state, name), None, entries
    if "times" in csr:
        rows = np.repeat(np.arange(first, first + len(degrees)), np.diff(csr["indptr"]))
        keys, upper = rows << 32 | csr["indices"], np.flatnonzero(rows < csr["indices"])
        upper = upper[np.argsort(csr["times"][upper])]
        by_time = draft.state(f"{name}-by-time", np.c_[csr["times"][upper], keys[upper]])
        pairs = int(np.count_nonzero(starts_group(keys)))
    totals = Totals.of(degrees, entries, pairs)
    written = Written(stored, draft.state(f"{name}-degrees", degrees), by_time, totals)
    return Block(first, degrees, entries, csr if resident else stored), written


def _cut(blocks: list[Block], first: int, stop: int, edge_format: EdgeFormat) -> Arrays:
    parts = [
        rows_between(block.load(), max(first - block.first, 0), min(stop, block.stop) - block.first)
        for block in blocks
    ]
    return stack(parts or [edge_format.empty_rows()])
