"""Graphs just large enough for float32 and the local path, and their answers from SciPy."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from tests.oracles import distance

NODES = 10_200


def communities(seed=0, nodes=NODES):
    """Three, of mean degree 10. With τ = 10 the eigenvalues are 1, 0.49, 0.49, and then 0.30."""
    rng = np.random.default_rng(seed)
    first = np.tile(np.arange(nodes), 5)
    inside = first % 3 + 3 * rng.integers(nodes // 3, size=len(first))
    second = np.where(rng.random(len(first)) < 0.95, inside, rng.integers(nodes, size=len(first)))
    return np.c_[first, second]


def clique(first, size, seed=0):
    return np.random.default_rng(seed).permutation(first + np.c_[np.triu_indices(size, 1)])


def scattered(rng, count, nodes=NODES):
    """Random edges, of which a few bring new nodes."""
    return np.c_[rng.integers(nodes, size=count), rng.integers(nodes + nodes // 10, size=count)]


class Edges:
    """The edges that a tracker has been given, by id."""

    def __init__(self, edges, directed=False):
        self.directed, self.pairs = directed, set()
        self.add(edges)

    def add(self, edges):
        self.pairs |= self._pairs(edges)
        return edges

    def remove(self, edges):
        self.pairs -= self._pairs(edges)
        return edges

    def _pairs(self, edges):
        rows = edges.tolist() if self.directed else np.sort(edges, axis=1).tolist()
        return {(u, v) for u, v in rows if u != v}

    def operator(self, ids, tau):
        """For a directed graph, the dilation, with the sending rows first."""
        row = np.zeros(ids.max() + 1, int)
        row[ids] = np.arange(len(ids))
        ends = row[np.array(list(self.pairs))].T
        half = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (len(ids),) * 2)
        matrix = (
            sparse.block_array([[None, half], [half.T, None]]) if self.directed else half + half.T
        )
        matrix, regular = sparse.csr_array(matrix), 0 if self.directed else tau / len(ids)
        scale = (matrix.sum(axis=1) + tau)[:, None] ** -0.5

        def product(block):
            block = scale * block.reshape(len(scale), -1)
            return scale * (matrix @ block + regular * block.sum(axis=0))

        return LinearOperator(matrix.shape, product, matmat=product, dtype=float)

    def check(self, step, tau, tol=None, solve=True):
        """Assert the step's claims. With `solve`, against eigenpairs from ARPACK too."""
        operator, values = self.operator(step.ids, tau), step.eigenvalues[: step.rank]
        sides = [step.embedding, step.right_vectors] if self.directed else [step.embedding]
        sides = [np.asarray(side, float) for side in sides]
        vectors = np.vstack(sides)
        assert step.status == "converged"
        for side, residuals in zip(
            sides, np.split(operator @ vectors - vectors * values, len(sides)), strict=True
        ):
            np.testing.assert_allclose(side.T @ side, np.eye(step.rank), atol=1e-5)
            assert np.linalg.norm(residuals, axis=0).max() <= step.residual * values[0] * 1.001
        assert step.residual <= tol if tol else step.error_bound <= 1e-3
        if solve:
            start, accuracy = np.ones(len(vectors)) + vectors.sum(axis=1), 1e-3 if tol else 1e-9
            start += np.random.default_rng(0).normal(size=len(vectors))
            exact, basis = eigsh(operator, step.rank, which="LA", tol=accuracy, v0=start, ncv=50)
            assert np.abs(exact[::-1] - values).max() <= (tol or 1e-5) * exact[-1]
            for side, own in zip(sides, np.split(basis, len(sides)), strict=True):
                assert tol or distance(side, own) <= step.error_bound
