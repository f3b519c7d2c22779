"""Reading a few rows of a graph that is all in this process's memory."""

from collections.abc import Sequence

import numpy as np

from incspec_dask.problems.graph.block import Block
from incspec_dask.problems.graph.operator import GraphOperator

POWERS = 3


def sorted_union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """np.union1d, without the hashing that makes it ten times slower at these sizes."""
    joined = np.sort(np.concatenate([first, second]))
    return joined[np.diff(joined, prepend=-1) > 0]


class Nearby:
    def __init__(self, operator: GraphOperator) -> None:
        self.operator = operator
        self.mass = np.concatenate(operator.masses)
        self._blocks: Sequence[Block] = operator.blocks

    def edges(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each entry of these ascending rows: its place in `rows`, its column and weight."""
        lengths, columns, weights = [], [], []
        shares = np.split(rows, np.searchsorted(rows, self.operator.bounds[1:-1]))
        for block, share in zip(self._blocks, shares, strict=True):
            starts = block.csr["indptr"][share - block.first]
            length = block.csr["indptr"][share - block.first + 1] - starts
            entries = np.repeat(starts - length.cumsum() + length, length) + np.arange(length.sum())
            lengths.append(length)
            columns.append(block.csr["indices"][entries])
            stored = block.csr.get("weights")
            weights.append(np.ones(len(entries)) if stored is None else stored[entries])
        places = np.repeat(np.arange(len(rows)), np.concatenate(lengths))
        return places, np.concatenate(columns), np.concatenate(weights)

    def scaled_norm(self, rows: np.ndarray, scales: np.ndarray) -> float:
        """Bounds the 2-norm of these rows of the operator, each times its scale."""
        places, columns, weights = self.edges(rows)
        scales = scales / np.sqrt(self.mass[rows])
        entries = weights * scales[places] / self.mass[columns]
        regular = self.operator.tau / self.operator.order
        # Their Gram matrix has no negative entry, so for any positive vector the largest growth
        # of a component bounds its eigenvalues (Collatz and Wielandt). Powers tighten that.
        through_regular = np.bincount(places, entries, len(rows)) * regular
        regular_twice = regular**2 * np.reciprocal(self.mass).sum()
        vector, least = np.ones(len(rows)), np.inf
        for _ in range(POWERS):
            scaled, total = scales * vector, scales @ vector
            reached = np.bincount(columns, weights * scaled[places])
            image = through_regular * total + scales * (through_regular @ vector)
            image += scales * (regular_twice * total)
            image += np.bincount(places, entries * reached[columns], len(rows))
            least, vector = min(least, (image / vector).max()), image / image.max()
        return float(np.sqrt(least))
