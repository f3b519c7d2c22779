"""Reading a few rows of a graph."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from incspec_dask.problems.graph.block import Block
from incspec_dask.problems.graph.operator import GraphOperator

POWERS = 3
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # each row's length; all columns, all weights
Edges = tuple[np.ndarray, np.ndarray, np.ndarray]  # each entry's place in the rows, column, weight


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
    mass = np.concatenate(masses)
    lengths, columns, weights = map(np.concatenate, zip(*parts, strict=True))
    starts = np.concatenate([[0], np.cumsum(lengths)])
    scales, reached = scales / np.sqrt(mass[rows]), np.zeros(len(mass))
    return math.sqrt(_largest_growth(starts, columns, weights, scales, mass, regular, reached))


@njit(nogil=True, cache=True, error_model="numpy")
def _largest_growth(
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    scales: np.ndarray,
    mass: np.ndarray,
    regular: float,
    reached: np.ndarray,
) -> float:
    """The rows' Gram matrix has no negative entry, so for any positive vector the largest growth
    of a component bounds its eigenvalues (Collatz and Wielandt). Powers tighten that."""
    shares = np.empty(len(columns))
    for entry, column in enumerate(columns):
        shares[entry] = weights[entry] / mass[column]
    vector, least = np.ones(len(scales)), np.inf
    for _ in range(POWERS):
        total = spread = growth = 0.0
        for column in columns:
            reached[column] = 0.0
        for row in range(len(scales)):
            scaled = scales[row] * vector[row]
            total += regular * scaled
            for entry in range(starts[row], starts[row + 1]):
                reached[columns[entry]] += weights[entry] * scaled
                spread += regular * shares[entry] * scaled
        for row in range(len(scales)):
            image = spread + total  # the second is at least its true value, as no mass is below τ
            for entry in range(starts[row], starts[row + 1]):
                image += shares[entry] * (reached[columns[entry]] + total)
            growth = max(growth, scales[row] * image / vector[row])
            vector[row] = scales[row] * image
        least = min(least, growth)
    return least
