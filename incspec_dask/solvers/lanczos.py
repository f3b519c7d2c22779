"""Lanczos on a panel of columns taken as one long vector, so that all share one polynomial."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from incspec_dask.engine.arena import empty
from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall, cross_product, frozen, strips, suits_kernels

COLUMNS = 8  # a kernel's narrowest panel


class Term(NamedTuple):
    """B q = diagonal · q + below · q_next + (the previous term's below) · q_previous."""

    vector: Tall  # q, times `length`
    length: float
    diagonal: float
    below: float


def lanczos(operator: Operator, start: Tall, basis: Tall, weights: np.ndarray) -> Iterator[Term]:
    """The terms for B = A − basis diag(weights) basisᵀ, until the space is exhausted."""
    runner, before, current = operator.runner, start, start
    along, length = basis.gram(start), math.sqrt(np.trace(start.gram(start)))
    back = 0.0  # the factor on `before`
    while length > 0:
        image, pushed = operator.apply(current), weights[:, None] * along
        # The tasks add up the diagonal themselves, which saves a cluster a trip to the driver.
        shares = runner.map(_inner_product, current.blocks, image.blocks)
        shared = {"pushed": pushed, "deflated": float(np.vdot(along, pushed)), "back": back}
        inputs = (tall.blocks for tall in (image, current, before, basis))
        advanced = runner.map(_advance, *inputs, shares=shares, length=length, **shared)
        blocks, found = runner.unzip(advanced, 2)
        diagonals, sums = zip(*runner.fetch(found), strict=True)
        diagonal, total = diagonals[0], np.sum(sums, axis=0)
        if not np.isfinite(total).all():
            raise FloatingPointError("the product has overflowed")
        along, below = total[:-1], math.sqrt(total[-1].sum())
        yield Term(current, length, diagonal, below)
        before, current, back, length = current, start.holding(blocks), -below / length, below


def tridiagonal_eigenvalues(diagonal: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Ascending. These are the roots of the polynomial that the terms so far have applied."""
    if len(diagonal) <= 128:  # which spares a short process the import
        return np.linalg.eigvalsh(np.diag(diagonal) + np.diag(below[:-1], -1))
    from scipy.linalg import eigvalsh_tridiagonal

    return eigvalsh_tridiagonal(diagonal, below[:-1], lapack_driver="sterf")


def _inner_product(left: np.ndarray, right: np.ndarray) -> float:
    return sum(float(np.vdot(left[strip], right[strip])) for strip in strips(left))


def _advance(
    image: np.ndarray,
    current: np.ndarray,
    before: np.ndarray,
    basis: np.ndarray,
    shares: list[float],
    length: float,
    pushed: np.ndarray,
    deflated: float,
    back: float,
) -> tuple[np.ndarray, tuple[float, np.ndarray]]:
    """The next vector; the diagonal; and the vector's products with the basis and with itself."""
    diagonal = (sum(shares) - deflated) / length**2
    factors = 1 / length, -diagonal / length, back
    out, mixing = empty(image.shape, image.dtype), (-pushed / length).astype(image.dtype)
    if suits_kernels(image):
        from incspec_dask.engine.dense_kernels import lanczos_rows

        inputs = map(frozen, (image, current, before, basis, mixing))
        return out, (diagonal, lanczos_rows(out, *inputs, factors, (0,) * image.shape[1]))
    np.matmul(basis, mixing, out=out)
    for part, factor in zip((image, current, before), factors, strict=True):
        out += part * factor
    return out, (diagonal, np.vstack([cross_product(basis, out), np.einsum("ij,ij->j", out, out)]))
