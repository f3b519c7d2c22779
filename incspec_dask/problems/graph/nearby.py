"""Reading a few rows of a graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from incspec_dask.engine.arena import empty
from incspec_dask.engine.tall import frozen
from incspec_dask.problems.graph.block import Block
from incspec_dask.problems.graph.operator import GraphOperator

Edges = tuple[np.ndarray, np.ndarray, np.ndarray]  # each entry's place in the rows, column, weight


class Entries(NamedTuple):
    lengths: np.ndarray  # of each row
    columns: np.ndarray
    weights: np.ndarray | None


def sorted_union(*rows: np.ndarray) -> np.ndarray:
    """np.union1d, without the hashing that makes it ten times slower at these sizes."""
    joined = np.sort(np.concatenate(rows))
    return joined[np.diff(joined, prepend=-1) > 0]


@dataclass(frozen=True)
class Nearby:
    """For a graph that is all in this process's memory."""

    operator: GraphOperator
    mass: np.ndarray

    @classmethod
    def of(cls, operator: GraphOperator) -> "Nearby":
        return cls(operator, np.concatenate(operator.masses))

    def edges(self, rows: np.ndarray) -> Edges:
        """The entries of these ascending rows."""
        return _joined([row_entries(block, rows) for block in self.operator.blocks])


def row_entries(block: Block, rows: np.ndarray) -> Entries:
    """Of those ascending rows that are in the block."""
    rows = rows[slice(*np.searchsorted(rows, [block.first, block.stop]))]
    if not len(rows):
        return Entries(np.empty(0, np.int64), np.empty(0, np.int32), None)
    csr = block.load()
    starts = csr["indptr"][rows - block.first]
    lengths = csr["indptr"][rows - block.first + 1] - starts

    def taken(values: np.ndarray) -> np.ndarray:
        runs = empty((int(lengths.sum()),), values.dtype)
        _copy_runs(runs, frozen(values), starts, lengths)
        return runs

    weights = taken(csr["weights"]) if "weights" in csr else None
    return Entries(lengths, taken(csr["indices"]), weights)


def _joined(parts: Sequence[Entries]) -> Edges:
    lengths = np.concatenate([part.lengths for part in parts])
    columns = np.concatenate([part.columns for part in parts])
    weights = [np.ones(len(p.columns)) if p.weights is None else p.weights for p in parts]
    return np.repeat(np.arange(len(lengths)), lengths), columns, np.concatenate(weights)


@njit(nogil=True, cache=True)
def _copy_runs(
    out: np.ndarray, values: np.ndarray, starts: np.ndarray, lengths: np.ndarray
) -> None:
    place = np.uint64(0)
    for run in range(len(starts)):
        start, length = np.uint64(starts[run]), np.uint64(lengths[run])
        for i in range(length):
            out[place + i] = values[start + i]
        place += length
