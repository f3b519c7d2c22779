"""All rows of the adjacency matrix in memory, where an edit costs what its own rows do."""

import numpy as np

from incspec_dask.problems.graph.edits import Arrays, each_array
from incspec_dask.store.cached import run_positions


class HeldRows:
    """A row that changes is written after all others. When the room runs out, they close up."""

    _spans: np.ndarray  # each row's start and length
    _entries: Arrays
    _height: int
    _used: int

    def __init__(self, csr: Arrays) -> None:
        self._hold(csr, 0, 0)

    def csr(self, rows: np.ndarray) -> Arrays:
        """Rows beyond the last are empty, as the last span always is."""
        starts, lengths = self._spans.take(rows, axis=0, mode="clip").T.copy()
        positions = run_positions(starts, lengths)
        entries = each_array(self._entries, lambda array: array.take(positions))
        return {"indptr": np.concatenate([[0], np.cumsum(lengths)]), **entries}

    def replace(self, rows: np.ndarray, csr: Arrays, height: int) -> None:
        """Put in these rows. Any others that are new are empty."""
        indptr = csr["indptr"]
        if height >= len(self._spans) or self._used + indptr[-1] > len(self._entries["indices"]):
            self._hold(self.csr(np.arange(self._height)), height, indptr[-1])
        for name, array in self._entries.items():
            array[self._used : self._used + indptr[-1]] = csr[name]
        self._spans[rows] = np.stack([indptr[:-1] + self._used, np.diff(indptr)], axis=1)
        self._height, self._used = height, self._used + int(indptr[-1])

    def _hold(self, csr: Arrays, height: int, more_entries: int) -> None:
        entries = dict(csr)
        indptr = entries.pop("indptr")
        self._height, self._used = len(indptr) - 1, int(indptr[-1])
        self._spans = np.zeros((max(height, self._height) * 9 // 8 + 1, 2), np.int64)
        self._spans[: self._height] = np.stack([indptr[:-1], np.diff(indptr)], axis=1)
        room = 3 * self._used + more_entries  # pages that are never written cost nothing
        self._entries = each_array(entries, lambda array: np.empty(room, array.dtype))
        for name, array in self._entries.items():
            array[: self._used] = entries[name]
