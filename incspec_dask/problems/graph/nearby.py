"""Reading a few rows of a graph."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from incspec_dask.problems.graph.block import Block
from incspec_dask.problems.graph.operator import GraphOperator

POWERS = 3
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # each row's length; all columns, all weights
Edges = tuple[np.ndarray, np.ndarray, np.ndarray]  # each entry's place in the rows, column, weight


def sorted_union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """np.union1d, without the hashing that makes it ten times slower at these sizes."""
    joined = np.sort(np.concatenate([first, second]))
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
        return np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0)
    csr = block.load()
    starts = csr["indptr"][rows - block.first]
    lengths = csr["indptr"][rows - block.first + 1] - starts
    entries = np.repeat(starts - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())
    weights = csr["weights"][entries] if "weights" in csr else np.ones(len(entries))
    return lengths, csr["indices"][entries], weights


def _joined(parts: Sequence[Entries]) -> Edges:
    lengths, columns, weights = map(np.concatenate, zip(*parts, strict=True))
    return np.repeat(np.arange(len(lengths)), lengths), columns, weights


def scaled_norm(
    parts: Sequence[Entries],
    masses: list[np.ndarray],
    rows: np.ndarray,
    scales: np.ndarray,
    regular: float,
) -> float:
    """Bounds the 2-norm of these rows of the operator, each times its scale. `regular` is τ/n."""
    (places, columns, weights), mass = _joined(parts), np.concatenate(masses)
    scales = scales / np.sqrt(mass[rows])
    entries = weights * scales[places] / mass[columns]
    # Their Gram matrix has no negative entry, so for any positive vector the largest growth
    # of a component bounds its eigenvalues (Collatz and Wielandt). Powers tighten that.
    through_regular = np.bincount(places, entries, len(rows)) * regular
    regular_twice = regular**2 * np.reciprocal(mass, out=mass).sum()
    vector, least = np.ones(len(rows)), np.inf
    for _ in range(POWERS):
        scaled, total = scales * vector, scales @ vector
        reached = np.bincount(columns, weights * scaled[places])
        image = through_regular * total + scales * (through_regular @ vector)
        image += scales * (regular_twice * total)
        image += np.bincount(places, entries * reached[columns], len(rows))
        least, vector = min(least, (image / vector).max()), image / image.max()
    return float(np.sqrt(least))
