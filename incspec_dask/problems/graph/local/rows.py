"""The rows of U and Φ that the local path has needed so far, in the order it needed them."""

import numpy as np

from incspec_dask.engine.patched import Patchwork
from incspec_dask.problems.graph.graph import Graph
from incspec_dask.problems.graph.local import kernels
from incspec_dask.problems.graph.local.edges import RowEdges
from incspec_dask.problems.graph.local.moments import Moments
from incspec_dask.problems.graph.merge import distinct

# Rows, of which reading makes several copies. Few stay in the cache; many are for where each read
# is a trip to workers or to spilled blocks.
READ_TOGETHER = {False: 1 << 12, True: 1 << 15}


def most_rows(graph: Graph, width: int, dtype: type) -> int:
    """How many fit in the driver's memory."""
    return int(graph.plan.local_bytes / (2 * width * np.dtype(dtype).itemsize))


class Rows:
    """A cache, which is changed in place. `work` is the basis that it agrees with, if any."""

    vectors: np.ndarray
    residuals: np.ndarray

    def __init__(self, work: Patchwork, moments: Moments, graph: Graph) -> None:
        self.work: Patchwork | None = work
        self.most = most_rows(graph, len(moments.shifts), moments.dtype)
        self._source, self._shifts, self._offset = work, *np.array([moments.shifts, moments.offset])
        self._slots = np.zeros(graph.rows * 9 // 8, np.int32)  # 0 for a row that is not here
        self._marks = np.zeros_like(self._slots)
        self._count, room = 1, min(len(self._slots) + 1, self.most)  # unwritten pages cost nothing
        self.vectors, self.residuals = (
            graph.runner.empty((room, len(moments.shifts)), moments.dtype) for _ in range(2)
        )
        self._has_residual = np.zeros(room, bool)

    def suits(self, work: Patchwork, order: int) -> bool:
        """Whether another step can go on with it."""
        return self.work is work and order <= len(self._slots) and self._count < self.most / 2

    def slots(self, graph: Graph, rows: np.ndarray) -> np.ndarray:
        """Where these rows of U are, once those that were missing have been read."""
        slots = self._slots.take(rows)
        if slots.all():
            return slots
        missing = distinct(rows[slots == 0])
        self.read(missing, graph.masses(missing))
        return self._slots[rows]

    def read(self, rows: np.ndarray, masses: np.ndarray) -> None:
        """Those of these ascending rows that are missing, stored when they had these masses."""
        absent = self._slots[rows] == 0
        rows, scales = rows[absent], (masses[absent, None] ** -0.5).astype(self.vectors.dtype)
        start, self._count = self._count, self._count + len(rows)
        if self._count > len(self.vectors):
            self._grow(start)
        runner = self._source.base.runner
        together = READ_TOGETHER[runner.remote or runner.spills]
        for first in range(0, len(rows), together):
            own = slice(first, first + together)
            out = self.vectors[start : self._count][own]
            np.multiply(self._source.take(rows[own]), scales[own], out=out)
        self._slots[rows] = np.arange(start, self._count)

    def among(self, links: RowEdges, rows: np.ndarray) -> RowEdges:
        """The links to `rows` alone, which are numbered by their places."""
        return RowEdges(*kernels.among(*links, rows.astype(np.int32), self._marks))

    def spread(
        self, links: RowEdges, rows: np.ndarray, amounts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`rows` and then their other neighbours, and Wᵀ amounts on all those."""
        return kernels.spread(*links, rows.astype(np.int32), amounts, self._marks)

    def neighbours(self, links: RowEdges, rows: np.ndarray) -> np.ndarray:
        """The rows that `rows` link to, apart from themselves."""
        return self.spread(links, rows, np.zeros(len(rows)))[0][len(rows) :]

    def has_residual(self, slots: np.ndarray) -> np.ndarray:
        return self._has_residual[slots]

    def compute_residuals(self, graph: Graph, rows: np.ndarray) -> None:
        """Those of these rows that are not held, from the graph as it stands."""
        slots = self.slots(graph, rows)
        if not len(rows := np.sort(rows[~self._has_residual[slots]])):
            return
        groups = (np.cumsum(graph.lengths(rows)) * (4 / self.most)).astype(int)
        for group in np.split(rows, np.flatnonzero(np.diff(groups)) + 1):
            self._sum_neighbours(graph, group)

    def _sum_neighbours(self, graph: Graph, rows: np.ndarray) -> None:
        (indptr, columns, weights), before = RowEdges.of(graph, rows), self._count
        neighbours, own = self.slots(graph, columns), self._slots[rows]
        links, terms = (indptr, neighbours, weights), (self._shifts, self._offset)
        kernels.residual_rows(self.residuals, self.vectors, own, graph.masses(rows), *links, *terms)
        self._has_residual[own] = True
        if self._count > self.most / 4:  # the rest of the room is for rows that change
            self._slots[columns[neighbours >= before]], self._count = 0, before

    def _grow(self, used: int) -> None:
        room, old = max(2 * len(self.vectors), self._count), (self.vectors, self.residuals)
        self.vectors, self.residuals = np.empty((2, room, old[0].shape[1]), old[0].dtype)
        self.vectors[:used], self.residuals[:used] = old[0][:used], old[1][:used]
        self._has_residual = np.pad(self._has_residual, (0, room - len(self._has_residual)))
