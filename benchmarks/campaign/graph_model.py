"""A graph as the manual defines it, kept as a plain list of rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

ROW = np.dtype([("source", int), ("target", int), ("weight", float), ("hour", int)])


@dataclass
class GraphModel:
    """`nodes` has the ids of each side; they differ only in a bipartite graph."""

    directed: bool
    bipartite: bool
    weighted: bool
    drop_isolated: bool
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, ROW))
    nodes: list[np.ndarray] = field(default_factory=lambda: [np.empty(0, int)] * 2)

    @property
    def two_sided(self) -> bool:
        return self.directed or self.bipartite

    def add(self, rows: np.ndarray) -> None:
        self.nodes = [np.union1d(*pair) for pair in zip(self.nodes, self._ends(rows), strict=True)]
        kept = rows if self.bipartite else rows[rows["source"] != rows["target"]]
        self.rows = np.concatenate([self.rows, kept])

    def remove(self, pairs: np.ndarray) -> None:
        self._keep(~np.isin(self._keys(self.pairs), self._keys(pairs)))

    def expire(self, before: float) -> None:
        self._keep(self.rows["hour"] > before)

    def remove_nodes(self, ids: np.ndarray, side: int) -> None:
        sides = [side] if self.bipartite else [0, 1]
        self._keep(np.isin(self.pairs[:, sides], ids).sum(axis=1) == 0)
        for each in sides:
            self.nodes[each] = np.setdiff1d(self.nodes[each], ids)

    @property
    def pairs(self) -> np.ndarray:
        return np.c_[self.rows["source"], self.rows["target"]]

    def has(self, pairs: np.ndarray) -> np.ndarray:
        near = self.pairs[self.rows["source"] >= pairs.min()]
        return np.isin(self._keys(pairs), self._keys(near))

    def ids(self, step: Any) -> list[np.ndarray]:
        sides = (step.ids, step.right_ids if self.two_sided else step.ids)
        return [np.asarray(ids, int) for ids in sides]

    def wrong_ids(self, step: Any) -> Iterator[str]:
        for found, nodes in zip(self.ids(step), self.nodes, strict=True):
            if not np.array_equal(np.sort(found), nodes):
                yield f"wrong ids: {len(found)} for {len(nodes)}, as in {np.setxor1d(found, nodes)}"

    def operator(self, step: Any, tau: Any, dense: bool) -> Any:
        """With rows and columns in the step's order."""
        ids = self.ids(step)
        ends = [np.argsort(ids[s])[self.nodes[s].searchsorted(self.pairs[:, s])] for s in (0, 1)]
        matrix = sparse.csr_array((self.rows["weight"], ends), shape=tuple(map(len, ids)))
        if not self.two_sided:
            matrix = matrix + matrix.T
        if not self.weighted:
            matrix.data[:] = 1
        taus = np.broadcast_to(tau, 2)
        left, right = (_inverse_root(matrix.sum(axis=1 - s) + taus[s]) for s in (0, 1))
        matrix.data *= left.repeat(np.diff(matrix.indptr)) * right[matrix.indices]
        if self.two_sided:
            return matrix.toarray() if dense else matrix
        regular = left[:, None] * np.sqrt(tau / len(left))
        if dense:
            return matrix.toarray() + regular @ regular.T
        return aslinearoperator(matrix) + aslinearoperator(regular) @ aslinearoperator(regular.T)

    def _keep(self, kept: np.ndarray) -> None:
        self.rows = self.rows[kept]
        if self.drop_isolated:
            self.nodes = [np.unique(ends) for ends in self._ends(self.rows)]

    def _ends(self, rows: np.ndarray) -> list[np.ndarray]:
        ends = [rows["source"], rows["target"]]
        return ends if self.bipartite else [np.concatenate(ends)] * 2

    def _keys(self, pairs: np.ndarray) -> np.ndarray:
        first, second = pairs.T
        if not self.two_sided:
            first, second = np.minimum(first, second), np.maximum(first, second)
        return first << 32 | second


def _inverse_root(masses: np.ndarray) -> np.ndarray:
    return np.divide(1, np.sqrt(masses), out=np.zeros(len(masses)), where=masses > 0)
