"""The rows of U and Φ that the local path has needed so far, in the order it needed them."""

import numpy as np
from scipy.sparse import csr_array

from incspec_dask.engine.patched import Patchwork
from incspec_dask.problems.graph.graph import Graph
from incspec_dask.problems.graph.local.moments import Moments
from incspec_dask.problems.graph.local.strips import by_strips, strip_product
from incspec_dask.problems.graph.merge import distinct

FIRST_ROWS = 1 << 19  # of room; pages that are never written cost nothing


class Rows:
    """A cache, which is changed in place. `work` is the basis that it agrees with, if any."""

    vectors: np.ndarray
    residuals: np.ndarray

    def __init__(self, work: Patchwork, moments: Moments, order: int) -> None:
        self.work: Patchwork | None = work
        self._source, self._shifts, self._offset = work, moments.shifts, moments.offset
        self._slots = np.zeros(order + order // 8, np.int32)  # 0 for a row that is not here
        self._places = np.zeros_like(self._slots)  # zero between calls of `places`
        self._count, room = 1, min(len(self._slots) + 1, FIRST_ROWS)
        self.vectors, self.residuals = np.empty((2, room, len(moments.shifts)), moments.dtype)
        self._has_residual = np.zeros(room, bool)

    @property
    def width(self) -> int:
        return len(self._shifts)

    def suits(self, work: Patchwork, order: int) -> bool:
        return self.work is work and order <= len(self._slots)

    def slots(self, graph: Graph, rows: np.ndarray) -> np.ndarray:
        """Where these rows of U are, once those that were missing have been read."""
        slots = self._slots[rows]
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
        np.multiply(self._source.take(rows), scales, out=self.vectors[start : self._count])
        self._slots[rows] = np.arange(start, self._count)

    def places(self, among: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Where each row is among those distinct ones, or -1. Searching would be far slower."""
        self._places[among] = np.arange(1, len(among) + 1)
        places = self._places.take(rows) - 1
        self._places[among] = 0
        return places

    def has_residual(self, slots: np.ndarray) -> np.ndarray:
        return self._has_residual[slots]

    def compute_residuals(self, graph: Graph, rows: np.ndarray) -> None:
        """Of these ascending rows, from the graph as it stands."""
        indptr, columns, weights = graph.entries(rows)
        neighbours, own = np.split(
            self.slots(graph, np.concatenate([columns, rows])), [len(columns)]
        )
        dtype = self.vectors.dtype
        weights = np.ones(len(columns), dtype) if weights is None else weights.astype(dtype)
        links = csr_array((weights, neighbours, indptr), (len(rows), len(self.vectors)))
        masses = graph.masses(rows).astype(dtype)[:, None]
        shifts, offset = self._shifts.astype(dtype), self._offset.astype(dtype)

        def compute(strip: slice) -> None:
            shifted = self.vectors[own[strip]]
            shifted *= masses[strip]
            shifted *= shifts
            shifted -= offset
            sums = strip_product(links, strip, self.vectors)
            self.residuals[own[strip]] = np.subtract(sums, shifted, out=shifted)

        by_strips(compute, len(rows), self.width)
        self._has_residual[own] = True

    def residual_moments(self, slots: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """These rows' share of Φᵀ D⁻¹ Φ, and in a last row, of 1ᵀ D⁻¹ Φ."""
        scales = (masses**-0.5).astype(self.residuals.dtype)

        def share(strip: slice) -> np.ndarray:
            scaled = self.residuals[slots[strip]]
            scaled *= scales[strip, None]
            return np.vstack([scaled.T @ scaled, scales[strip] @ scaled])

        return sum(by_strips(share, len(slots), self.width), np.zeros((self.width + 1, self.width)))

    def _grow(self, used: int) -> None:
        room, old = max(2 * len(self.vectors), self._count), (self.vectors, self.residuals)
        self.vectors, self.residuals = np.empty((2, room, old[0].shape[1]), old[0].dtype)
        self.vectors[:used], self.residuals[:used] = old[0][:used], old[1][:used]
        self._has_residual = np.pad(self._has_residual, (0, room - len(self._has_residual)))
