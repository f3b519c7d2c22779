"""What people do without incspec: SciPy to apply a batch, a stock eigensolver, and np.save."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, lobpcg, svds

# From the operator, the rank, a tolerance and the last vectors, to the new vectors.
# Singular vectors are a pair of arrays, left and right.
Peer = Callable[[LinearOperator, int, float, Any], Any]
WIDE = 48  # from this rank on, PRIMME is faster with blocks than with its default of one vector


@dataclass(frozen=True)
class SciPyGraph:
    adjacency: sparse.csr_array
    tau: float

    @classmethod
    def of(cls, edges: np.ndarray, tau: float | None = None, dtype: Any = float) -> "SciPyGraph":
        """From distinct edges between node numbers."""
        nodes = edges.max() + 1
        adjacency = _ones(np.vstack([edges, edges[:, ::-1]]), (nodes, nodes), dtype)
        return cls(adjacency, adjacency.nnz / int(nodes) if tau is None else tau)

    def plus(self, edges: np.ndarray) -> "SciPyGraph":
        nodes = max(self.adjacency.shape[0], edges.max() + 1)
        both_ways = np.vstack([edges, edges[:, ::-1]])
        return replace(self, adjacency=_plus(self.adjacency, both_ways, (nodes, nodes)))

    def operator(self) -> LinearOperator:
        nodes, dtype = self.adjacency.shape[0], self.adjacency.dtype
        scale = (1 / np.sqrt(np.diff(self.adjacency.indptr) + self.tau)[:, None]).astype(dtype)

        def multiply(block: np.ndarray) -> np.ndarray:
            scaled = np.multiply(block.reshape(nodes, -1), scale, order="C")
            product = self.adjacency @ scaled
            product += self.tau / nodes * (scale.T @ block.reshape(nodes, -1))
            product *= scale
            return product

        return LinearOperator((nodes, nodes), matvec=multiply, matmat=multiply, dtype=dtype)

    def residual(self, vectors: np.ndarray, values: np.ndarray | None = None) -> float:
        """The largest ‖A v − θ v‖ / ‖A‖, in float64; by default θ is the Rayleigh quotient."""
        operator = replace(self, adjacency=self.adjacency.astype(float)).operator()
        return _largest_residual(operator, vectors, vectors, values)


@dataclass(frozen=True)
class SciPyTwoSidedGraph:
    """A row for each source and a column for each target. A directed graph is `square`."""

    adjacency: sparse.csr_array
    tau: float
    square: bool

    @classmethod
    def of(cls, edges: np.ndarray, tau: float, square: bool, dtype: Any) -> "SciPyTwoSidedGraph":
        return cls(sparse.csr_array((1, 1), dtype=dtype), tau, square).plus(edges)

    def plus(self, edges: np.ndarray) -> "SciPyTwoSidedGraph":
        shape = np.maximum(self.adjacency.shape, edges.max(axis=None if self.square else 0) + 1)
        return replace(self, adjacency=_plus(self.adjacency, edges, tuple(shape)))

    def operator(self) -> LinearOperator:
        matrix = self.adjacency.copy()
        sent = np.diff(matrix.indptr)
        received = np.bincount(matrix.indices, minlength=matrix.shape[1])
        matrix.data /= np.sqrt(
            (sent + self.tau).repeat(sent) * (received + self.tau)[matrix.indices]
        )
        return _with_products(matrix.shape, matrix.dtype, matrix.__matmul__, matrix.T.__matmul__)

    def residual(self, vectors: Any, values: np.ndarray | None = None) -> float:
        """The largest of ‖A v − σ u‖ and ‖Aᵀ u − σ v‖, over ‖A‖."""
        operator = replace(self, adjacency=self.adjacency.astype(float)).operator()
        left, right = vectors
        norm = svds(operator, 1, tol=1e-4, return_singular_vectors=False, random_state=0)[0]
        sides = (operator, right, left), (operator.H, left, right)
        return max(_largest_residual(*side, values) for side in sides) / norm


def distance(first: np.ndarray, orthonormal: np.ndarray) -> float:
    first = np.asarray(first, float)
    outside = first - orthonormal @ (orthonormal.T @ first)
    return float(np.sqrt(np.linalg.eigvalsh(outside.T @ outside)[-1]))


def reference(graph: SciPyGraph, rank: int) -> np.ndarray:
    return _cold_eigsh(graph.operator(), rank, 1e-9, None)


def peers(warm: bool = True) -> dict[str, Peer]:
    """The likeliest to win comes first. Without `warm`, the solvers for a first solve."""
    found: dict[str, Peer] = {"PRIMME": _primme} if find_spec("primme") else {}
    if warm:
        return {**found, "lobpcg": _lobpcg, "eigsh": _warm_eigsh}
    return {"eigsh": _cold_eigsh, **found}


def singular_peers() -> dict[str, Peer]:
    found: dict[str, Peer] = {"PRIMME": _primme_svds} if find_spec("primme") else {}
    return {**found, "svds": _svds}


def watched(operator: LinearOperator, before_product: Callable[[], None]) -> LinearOperator:
    def multiply(factor: LinearOperator, block: np.ndarray) -> np.ndarray:
        before_product()
        return factor @ block

    products = partial(multiply, operator), partial(multiply, operator.H)
    return _with_products(operator.shape, operator.dtype, *products)


def _with_products(shape: Any, dtype: Any, forward: Any, backward: Any) -> LinearOperator:
    return LinearOperator(
        shape, matvec=forward, matmat=forward, rmatvec=backward, rmatmat=backward, dtype=dtype
    )


def _largest_residual(
    operator: LinearOperator, vectors: np.ndarray, images: np.ndarray, values: np.ndarray | None
) -> float:
    largest = []
    for start in range(0, vectors.shape[1], 16):  # a panel at a time, to spare memory
        panel = slice(start, start + 16)
        product, image = operator @ vectors[:, panel].astype(float), images[:, panel]
        product -= image * (
            np.einsum("ij,ij->j", image, product) if values is None else values[panel]
        )
        largest.append(np.einsum("ij,ij->j", product, product).max())
    return float(np.sqrt(np.max(largest)))


def _ones(entries: np.ndarray, shape: tuple, dtype: Any) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(entries), dtype), entries.T.astype(np.int32)), shape=shape)


def _plus(old: sparse.csr_array, entries: np.ndarray, shape: tuple) -> sparse.csr_array:
    indptr = np.pad(old.indptr, (0, shape[0] - old.shape[0]), "edge")
    grown = sparse.csr_array((old.data, old.indices, indptr), shape=shape)
    return grown + _ones(entries, shape, old.dtype)


def _start(operator: LinearOperator, rank: int, last: np.ndarray | None) -> np.ndarray:
    if last is None:
        last = np.random.default_rng(0).normal(size=(operator.shape[0], rank))
    padded = np.pad(last, ((0, operator.shape[0] - len(last)), (0, 0)))
    return padded.astype(operator.dtype, copy=False)


def _cold_eigsh(operator: LinearOperator, rank: int, tolerance: float, last: Any) -> np.ndarray:
    return _warm_eigsh(operator, rank, tolerance, _start(operator, 1, None))


def _warm_eigsh(operator: LinearOperator, rank: int, tolerance: float, last: Any) -> np.ndarray:
    start = _start(operator, rank, last).sum(axis=1)
    return eigsh(operator, rank, which="LA", tol=tolerance, v0=start)[1]


def _lobpcg(operator: LinearOperator, rank: int, tolerance: float, last: Any) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return lobpcg(operator, _start(operator, rank, last), tol=tolerance, maxiter=1000)[1]


def _primme(operator: LinearOperator, rank: int, tolerance: float, last: Any) -> np.ndarray:
    import primme

    start = None if last is None else _start(operator, rank, last)
    return primme.eigsh(operator, rank, which="LA", tol=tolerance, v0=start, **_blocks(rank))[1]


def _blocks(rank: int) -> dict[str, int]:
    return {"maxBlockSize": 8} if rank >= WIDE else {}


def _svds(operator: LinearOperator, rank: int, tolerance: float, last: Any) -> Any:
    """SciPy iterates on the shorter side, and squares the tolerance that it is given."""
    side = int(operator.shape[0] >= operator.shape[1])
    start = _start(operator.H if side else operator, rank, last[side]).sum(axis=1)
    left, _, right = svds(operator, rank, tol=tolerance**0.5, v0=start)
    return left, right.T


def _primme_svds(operator: LinearOperator, rank: int, tolerance: float, last: Any) -> Any:
    import primme

    u0, v0 = _start(operator, rank, last[0]), _start(operator.H, rank, last[1])
    left, _, right = primme.svds(operator, rank, tol=tolerance, u0=u0, v0=v0, **_blocks(rank))
    return left, right.T
