"""Reading a few rows of a graph that is all in this process's memory."""

from collections.abc import Sequence

import numpy as np

from incspec_dask.problems.graph.block import Block
from incspec_dask.problems.graph.operator import GraphOperator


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
        entries = weights * scales[places] / np.sqrt(self.mass[columns])
        # Gershgorin's circles for the rows' Gram matrix, whose entries are not negative.
        through = np.bincount(places, entries * np.bincount(columns, entries).take(columns))
        # The τ term has rank one, and the norm of its other factor is at most √(n / τ).
        regular = np.linalg.norm(scales) * np.sqrt(self.operator.tau / self.operator.order)
        return float(np.sqrt(through.max(initial=0.0)) + regular)
