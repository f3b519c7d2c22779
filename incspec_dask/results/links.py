"""What link scores need of a step's graph: its nodes' masses, and their edges."""

import numpy as np

from incspec_dask.problems.graph.stored_graph import StoredGraph
from incspec_dask.results.step import reading_data
from incspec_dask.store.record import Record


class Links:
    def __init__(self, record: Record) -> None:
        self._index = record.index
        with reading_data(self._index):
            self._graph = StoredGraph(record.settings, record.state["problem"])

    def roots(self, rows: np.ndarray, side: str) -> np.ndarray:
        """The square root of degree plus τ."""
        with reading_data(self._index):
            return np.sqrt(self._graph.masses(int(side == "right"), rows))

    def edges(self, rows: np.ndarray, side: str) -> tuple[np.ndarray, np.ndarray]:
        """For each edge of these rows: the place in `rows`, and the row of its other end."""
        with reading_data(self._index):
            ends = [self._graph.linked(row, int(side == "right")) for row in rows.tolist()]
        return np.repeat(np.arange(len(rows)), list(map(len, ends))), np.concatenate(ends)
