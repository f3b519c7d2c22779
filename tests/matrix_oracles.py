"""Checks of PCA and matrix steps against dense LAPACK."""

import numpy as np
import pytest

from tests.oracles import distance, leading

each_solver = pytest.mark.parametrize("solver", ["chebyshev", "subspace", "krylov", "lobpcg"])
LAPACK_ERROR = 1e-12  # of the reference itself


def covariance(rows, center=True):
    rows = np.asarray(rows, float)
    if not center:
        return rows.T @ rows
    rows = rows - rows[0]
    rows = rows - rows.mean(axis=0)
    return rows.T @ rows / max(len(rows) - 1, 1)


def check_eigenvectors(step, matrix, converged=True):
    values, vectors = leading(matrix, step.rank)
    embedding = np.asarray(step.embedding)
    assert embedding.T @ embedding == pytest.approx(np.eye(step.rank), abs=1e-9)
    assert distance(embedding, vectors) <= step.error_bound + LAPACK_ERROR
    assert step.status == "converged" or not converged
    allowed = np.ptp(values) * step.error_bound**2 + LAPACK_ERROR * np.abs(values).max()
    assert step.eigenvalues[: step.rank] == pytest.approx(values[: step.rank], abs=allowed, rel=0)


def check_singular_vectors(step, matrix):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    assert step.status == "converged"
    for found, true in ((step.embedding, left), (step.right_vectors, right.T)):
        found = np.asarray(found)
        assert found.T @ found == pytest.approx(np.eye(step.rank), abs=1e-9)
        assert distance(found, true[:, : step.rank]) <= step.error_bound + LAPACK_ERROR
    assert step.singular_values == pytest.approx(values[: step.rank], abs=1e-5 * values[0])
    paired = np.asarray(step.embedding).T @ matrix @ np.asarray(step.right_vectors)
    assert paired == pytest.approx(np.diag(step.singular_values), abs=1e-3 * values[0])


def spiked_rows(generator, count, width, offset=0.0):
    """Rows with three strong directions, the same in every call."""
    directions = np.linalg.qr(np.random.default_rng(7).normal(size=(width, 3)))[0].T
    signal = generator.normal(size=(count, 3)) * [9, 6, 4] @ directions
    return signal + 0.3 * generator.normal(size=(count, width)) + offset


def spiked_matrix(generator, height, width):
    left, right = (np.linalg.qr(generator.normal(size=(n, 3)))[0] for n in (height, width))
    noise = generator.normal(size=(height, width)) / np.sqrt(max(height, width))
    return left * [12, 9, 6] @ right.T + noise
