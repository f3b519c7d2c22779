"""The edges of a few rows, as a sparse matrix."""

from typing import NamedTuple

import numpy as np

from incspec_dask.problems.graph.graph import Graph
from incspec_dask.problems.graph.local import kernels
from incspec_dask.store.cached import run_positions


class RowEdges(NamedTuple):
    """CSR, always in the same types, so that each kernel is compiled once."""

    indptr: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, graph: Graph, rows: np.ndarray) -> "RowEdges":
        """Of ascending, distinct rows."""
        indptr, columns, weights = graph.entries(rows)
        return cls(indptr, columns, np.ones(len(columns)) if weights is None else weights)

    @classmethod
    def of_entries(cls, rows: np.ndarray, lines: np.ndarray, *entries: np.ndarray) -> "RowEdges":
        """From the ascending lines, columns and values of a matrix among these ascending rows."""
        indptr = np.append(np.searchsorted(lines, rows), len(lines))
        return cls(indptr, np.searchsorted(rows, entries[0]).astype(np.int32), entries[1])

    def of_lines(self, lines: np.ndarray) -> "RowEdges":
        lengths = np.diff(self.indptr)[lines]
        entries = run_positions(self.indptr[lines], lengths)
        return RowEdges(np.append(0, lengths.cumsum()), *(part.take(entries) for part in self[1:]))

    def transposed_times(self, vector: np.ndarray, width: int) -> np.ndarray:
        return kernels.transposed_times(*self, vector, width)

    def __matmul__(self, dense: np.ndarray) -> np.ndarray:
        return (kernels.times_vector if dense.ndim == 1 else kernels.times_block)(*self, dense)

    @property
    def sums(self) -> np.ndarray:
        return kernels.row_sums(self.indptr, self.weights)
