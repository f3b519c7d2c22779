"""From eigenvectors of [[0, A], [Aᵀ, 0]] to singular vectors of A. They are [U; V] / √2."""

import math

import numpy as np

from incspec_dask.engine.orthogonalize import tsqr
from incspec_dask.engine.runner import Bounds
from incspec_dask.engine.tall import Tall, even_bounds
from incspec_dask.problems.blocks import ROUNDING

# A half has length 1 / √2, so its error is √2 times the whole's, and more while that is large.
TOLERANCE_FACTOR = 0.5


def singular_vectors(vectors: Tall, height: int, error: float) -> tuple[Tall, Tall, float]:
    """Orthonormal U and V, and a bound on the error of both, given that of `vectors`.

    The part of a half that lies outside the true singular subspace is part of the whole's error.
    So the half's sine is at most `error` over its smallest singular value.
    """
    count = len(vectors.bounds) - 1
    left, upper = _orthonormal(vectors.reblock(even_bounds(height, count)))
    right, lower = _orthonormal(vectors.reblock(even_bounds(vectors.rows - height, count), height))
    least = min(upper, lower)
    return left, right, min(1.0, error / least + 16 * ROUNDING) if least else 1.0


def regrown(vectors: Tall, before: tuple[int, int], after: tuple[int, int], bounds: Bounds) -> Tall:
    """Old vectors in the rows of a larger dilation, where the lower half starts further down."""
    return _moved_half(vectors, 0, before[0], 0, bounds).plus(
        _moved_half(vectors, before[0], sum(before), after[0], bounds), np.eye(vectors.width)
    )


def _moved_half(vectors: Tall, start: int, stop: int, target: int, bounds: Bounds) -> Tall:
    half = vectors.reblock(even_bounds(stop - start, len(bounds) - 1), start)
    return half.reblock(bounds, -target)


def _orthonormal(half: Tall) -> tuple[Tall, float]:
    """The nearest orthonormal columns, and the smallest singular value of `half`."""
    lengths, axes = np.linalg.eigh(half.gram(half))
    if lengths[0] > 0.01:
        return half.times((axes / np.sqrt(lengths)) @ axes.T), math.sqrt(lengths[0])
    # Singular values of zero leave the halves dependent, and any completion is right.
    basis = tsqr(half)
    return basis.times(np.diag(np.where(np.diag(basis.gram(half)) < 0, -1.0, 1.0))), 0.0
