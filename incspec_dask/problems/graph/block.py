"""One row block of the adjacency matrix, and the tasks that make one."""

from dataclasses import dataclass, replace

import numpy as np

from incspec_dask.engine.arena import empty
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
from incspec_dask.problems.graph.merge import NO_HORIZON, Touched, merge
from incspec_dask.store.draft import Draft


@dataclass(frozen=True)
class Block:
    """Rows from `first` on. A block that does not fit in memory is read again for each use."""

    first: int
    degrees: np.ndarray
    entries: int
    csr: Arrays  # in memory and up to date, or in the store and behind by `pending`
    pending: Arrays | None = None
    horizon: int = NO_HORIZON

    @property
    def stop(self) -> int:
        return self.first + len(self.degrees)

    def load(self) -> Arrays:
        csr = read_arrays(self.csr)
        if self.pending is None:
            return csr
        return merge(csr, self.first, self.stop, self.pending, self.horizon)[0]

    def __sizeof__(self) -> int:
        """What dask's workers count against their memory limit."""
        arrays = [self.degrees, *self.csr.values(), *(self.pending or {}).values()]
        return sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))


def open_block(
    stored: Arrays, first: int, stop: int, resident: bool, log: Arrays, horizon: int
) -> Block:
    """A block from its stored rows and the log since."""
    edits = in_order(within(directed(log), first, stop))
    csr = merge(read_arrays(stored), first, stop, edits, horizon)[0]
    block = Block(first, _degrees(csr), len(csr["indices"]), csr)
    return block if resident else replace(block, csr=stored, pending=edits, horizon=horizon)


def edit_block(block: Block, stop: int, log: Arrays, horizon: int) -> tuple[Block, Touched]:
    edits = in_order(within(directed(log), block.first, stop))
    csr, touched = merge(block.load(), block.first, stop, edits, horizon)
    degrees = empty((stop - block.first,), float)
    np.concatenate([block.degrees, np.zeros(stop - block.stop)], out=degrees)
    degrees[touched.rows - block.first] = touched.degrees
    edited = Block(block.first, degrees, len(csr["indices"]), csr)
    if isinstance(block.csr["indptr"], np.ndarray):
        return edited, touched
    pending = edits if block.pending is None else in_order(join_arrays([block.pending, edits]))
    return replace(edited, csr=block.csr, pending=pending, horizon=horizon), touched


def rebuild_block(
    old: list[Block],
    edits: list[Arrays],
    first: int,
    stop: int,
    resident: bool,
    edge_format: EdgeFormat,
    horizon: int,
    draft: Draft,
) -> tuple[Block, Touched, Arrays]:
    """A block cut anew from the old ones, edited, and written to the store."""
    rows = _cut(old, first, stop, edge_format)
    csr, touched = merge(rows, first, stop, in_order(join_arrays(edits)), horizon)
    stored = write_arrays(csr, draft.state, f"rows-{first}")
    block = Block(first, _degrees(csr), len(csr["indices"]), csr if resident else stored)
    return block, touched, stored


def row_lengths(block: Block) -> np.ndarray:
    return np.diff(block.load()["indptr"])


def _cut(blocks: list[Block], first: int, stop: int, edge_format: EdgeFormat) -> Arrays:
    lengths = [np.zeros(1, np.int64)]
    entries = [{"indices": np.empty(0, np.int32), **edge_format.values([], [])}]
    for block in blocks:
        csr = dict(block.load())
        indptr = csr.pop("indptr")[max(first - block.first, 0) : stop - block.first + 1]
        lengths.append(np.diff(indptr))
        entries.append({name: array[indptr[0] : indptr[-1]] for name, array in csr.items()})
    return {"indptr": np.cumsum(np.concatenate(lengths)), **join_arrays(entries)}


def _degrees(csr: Arrays) -> np.ndarray:
    lengths = np.diff(csr["indptr"])
    if "weights" not in csr:
        return lengths.astype(float)
    return np.bincount(np.repeat(np.arange(len(lengths)), lengths), csr["weights"], len(lengths))
