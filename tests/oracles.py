"""Independent answers from dense LAPACK."""

import numpy as np


def distance(first, second):
    """‖sin Θ‖₂ between two column spaces."""
    first, second = (np.linalg.qr(np.asarray(basis, float))[0] for basis in (first, second))
    return np.linalg.norm(second - first @ (first.T @ second), 2)


def leading(matrix, rank):
    """All eigenvalues, descending, and the `rank` leading eigenvectors."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors[:, ::-1][:, :rank]


def graph_operator(ids, weights, tau):
    """The dense operator of {(id, id): weight}, with rows in the order of `ids`."""
    row = {node: i for i, node in enumerate(ids)}
    adjacency = np.zeros((len(ids), len(ids)))
    for (u, v), weight in weights.items():
        adjacency[row[u], row[v]] = adjacency[row[v], row[u]] = weight
    adjacency += tau / len(ids)
    degrees = adjacency.sum(axis=1)
    scale = np.divide(1, np.sqrt(degrees), out=np.zeros(len(ids)), where=degrees > 0)
    return adjacency * np.outer(scale, scale)


def planted(values, seed=0):
    """A symmetric matrix with these eigenvalues, and its eigenvectors."""
    vectors = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(values),) * 2))[0]
    return (vectors * values) @ vectors.T, vectors


def pair(u, v):
    return (u, v) if u <= v else (v, u)


def check_graph_step(step, weights, tau):
    """Assert a step against the dense answer, and return the dense operator."""
    matrix = graph_operator(step.ids.tolist(), weights, tau)
    values, vectors = leading(matrix, step.rank)
    embedding = np.asarray(step.embedding)
    assert distance(embedding, vectors) <= step.error_bound + 1e-14
    assert step.status != "converged" or step.error_bound <= 1e-3
    np.testing.assert_allclose(step.eigenvalues[: step.rank], values[: step.rank], atol=2e-6)
    np.testing.assert_allclose(embedding.T @ embedding, np.eye(step.rank), atol=1e-9)
    return matrix
