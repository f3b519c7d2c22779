"""What people do without incspec: SciPy to apply a batch, a stock eigensolver, and np.save."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, lobpcg

# From the operator, the rank, a tolerance and the last vectors, to the new vectors.
Peer = Callable[[LinearOperator, int, float, np.ndarray | None], np.ndarray]


@dataclass(frozen=True)
class SciPyGraph:
    adjacency: sparse.csr_array
    tau: float

    @classmethod
    def of(cls, edges: np.ndarray) -> "SciPyGraph":
        """From distinct edges between node numbers."""
        adjacency = _symmetric(edges, edges.max() + 1)
        return cls(adjacency, adjacency.nnz / adjacency.shape[0])

    def plus(self, edges: np.ndarray) -> "SciPyGraph":
        old, nodes = self.adjacency, max(self.adjacency.shape[0], edges.max() + 1)
        indptr = np.pad(old.indptr, (0, nodes - old.shape[0]), "edge")
        grown = sparse.csr_array((old.data, old.indices, indptr), shape=(nodes, nodes))
        return SciPyGraph(grown + _symmetric(edges, nodes), self.tau)

    def operator(self) -> LinearOperator:
        nodes = self.adjacency.shape[0]
        scale = 1 / np.sqrt(np.diff(self.adjacency.indptr) + self.tau)[:, None]

        def multiply(block: np.ndarray) -> np.ndarray:
            scaled = np.multiply(block.reshape(nodes, -1), scale, order="C")
            product = self.adjacency @ scaled
            product += self.tau / nodes * (scale.T @ block.reshape(nodes, -1))
            product *= scale
            return product

        return LinearOperator((nodes, nodes), matvec=multiply, matmat=multiply, dtype=float)


def distance(first: np.ndarray, orthonormal: np.ndarray) -> float:
    first = np.asarray(first, float)
    outside = first - orthonormal @ (orthonormal.T @ first)
    return float(np.sqrt(np.linalg.eigvalsh(outside.T @ outside)[-1]))


def reference(graph: SciPyGraph, rank: int) -> np.ndarray:
    return _cold_eigsh(graph.operator(), rank, 1e-9, None)


def peers(warm: bool = True) -> dict[str, Peer]:
    """Without `warm`, the solvers for a first solve, from random vectors."""
    found: dict[str, Peer] = {"eigsh, cold": _cold_eigsh}
    if warm:
        found["eigsh, warm"] = _warm_eigsh
    found["lobpcg"] = _lobpcg
    if find_spec("primme"):
        found["PRIMME"] = _primme
    return found


def _symmetric(edges: np.ndarray, nodes: int) -> sparse.csr_array:
    ends = np.hstack([edges.T, edges.T[::-1]]).astype(np.int32)
    return sparse.csr_array((np.ones(ends.shape[1]), ends), shape=(nodes, nodes))


def _start(operator: LinearOperator, rank: int, last: np.ndarray | None) -> np.ndarray:
    if last is None:
        return np.random.default_rng(0).normal(size=(operator.shape[0], rank))
    return np.pad(last, ((0, operator.shape[0] - len(last)), (0, 0)))


def _cold_eigsh(
    operator: LinearOperator, rank: int, tolerance: float, last: np.ndarray | None
) -> np.ndarray:
    return _warm_eigsh(operator, rank, tolerance, _start(operator, 1, None))


def _warm_eigsh(
    operator: LinearOperator, rank: int, tolerance: float, last: np.ndarray | None
) -> np.ndarray:
    start = _start(operator, rank, last).sum(axis=1)
    return eigsh(operator, rank, which="LA", tol=tolerance, v0=start)[1]


def _lobpcg(
    operator: LinearOperator, rank: int, tolerance: float, last: np.ndarray | None
) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return lobpcg(operator, _start(operator, rank, last), tol=tolerance, maxiter=1000)[1]


def _primme(
    operator: LinearOperator, rank: int, tolerance: float, last: np.ndarray | None
) -> np.ndarray:
    import primme

    start = None if last is None else _start(operator, rank, last)
    return primme.eigsh(operator, rank, which="LA", tol=tolerance, v0=start)[1]
