"""Compiled dense passes over float32 blocks of 8 or 16 columns, where BLAS is at its slowest."""

import numpy as np

from incspec_dask.engine.compiled import kernel
from incspec_dask.engine.kernels import RUN
from incspec_dask.engine.lanes import load, store, zeros


@kernel
def cross(left: np.ndarray, right: np.ndarray, lanes: tuple[int, ...]) -> np.ndarray:
    """leftᵀ right, for any left."""
    total, partial = np.zeros((left.shape[1], len(lanes))), np.empty((4, len(lanes)), np.float32)
    for first in range(0, len(left), RUN):
        _add_cross(total, partial, left, right, first, min(first + RUN, len(left)), lanes)
    return total


@kernel
def mix(out: np.ndarray, block: np.ndarray, matrix: np.ndarray, lanes: tuple[int, ...]) -> None:
    """out = block @ matrix, for a square matrix."""
    for row in range(len(block)):
        store(out, row, _mixed(block, row, matrix, lanes))


@kernel
def rotate(
    vectors: np.ndarray,
    residuals: np.ndarray,
    basis: np.ndarray,
    product: np.ndarray,
    known: np.ndarray,
    rotation: np.ndarray,
    terms: np.ndarray,
    lanes: tuple[int, ...],
) -> np.ndarray:
    """Ritz vectors and residuals in one pass. Gives the residuals' Gram matrix.

    `terms` holds the Ritz values, and what `known` adds to the vectors and to their product.
    """
    total, partial = np.zeros((len(lanes), len(lanes))), np.empty((4, len(lanes)), np.float32)
    for first in range(0, len(basis), RUN):
        stop = min(first + RUN, len(basis))
        for row in range(first, stop):
            vector = _mixed(basis, row, rotation, lanes) - load(terms, 1, lanes) * known[row]
            image = _mixed(product, row, rotation, lanes) - load(terms, 2, lanes) * known[row]
            store(vectors, row, vector)
            store(residuals, row, image - vector * load(terms, 0, lanes))
        _add_cross(total, partial, residuals, residuals, first, stop, lanes)
    return total


@kernel(inline="always")
def _mixed(block: np.ndarray, row: int, matrix: np.ndarray, lanes: tuple[int, ...]) -> np.ndarray:
    even = odd = zeros(matrix, lanes)
    for column in range(0, len(lanes), 2):
        even += load(matrix, column, lanes) * block[np.uint64(row), column]
        odd += load(matrix, column + 1, lanes) * block[np.uint64(row), column + 1]
    return even + odd


@kernel(inline="always")
def _add_cross(
    total: np.ndarray,
    partial: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    first: int,
    stop: int,
    lanes: tuple[int, ...],
) -> None:
    """Four rows of the result at a time, which is as many as stay in registers."""
    last = left.shape[1] - 1
    for j in range(0, left.shape[1], 4):
        a = b = c = d = zeros(partial, lanes)
        j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        for row in range(np.uint64(first), np.uint64(stop)):
            value = load(right, row, lanes)
            a += value * left[row, np.uint64(j)]
            b += value * left[row, np.uint64(j1)]
            c += value * left[row, np.uint64(j2)]
            d += value * left[row, np.uint64(j3)]
        store(partial, 0, a)
        store(partial, 1, b)
        store(partial, 2, c)
        store(partial, 3, d)
        for i in range(min(4, left.shape[1] - j)):
            for column in range(len(lanes)):
                total[j + i, column] += partial[i, column]


@kernel
def lanczos_rows(
    out: np.ndarray,
    image: np.ndarray,
    current: np.ndarray,
    before: np.ndarray,
    basis: np.ndarray,
    mixing: np.ndarray,
    factors: tuple[float, float, float],
    lanes: tuple[int, ...],
) -> np.ndarray:
    """out = factors · (image, current, before) + basis @ mixing, for a basis of any width.

    Gives basisᵀ out, with the columns' sums of squares as a last row.
    """
    width = basis.shape[1]
    total, partial = np.zeros((width + 1, len(lanes))), np.empty((4, len(lanes)), np.float32)
    for first in range(0, len(out), RUN):
        stop = min(first + RUN, len(out))
        squares = zeros(out, lanes)
        for row in range(np.uint64(first), np.uint64(stop)):
            a = load(image, row, lanes) * factors[0]
            b = load(current, row, lanes) * factors[1]
            c = load(before, row, lanes) * factors[2]
            d = zeros(out, lanes)
            for j in range(0, width - 3, 4):
                a += load(mixing, j, lanes) * basis[row, np.uint64(j)]
                b += load(mixing, j + 1, lanes) * basis[row, np.uint64(j + 1)]
                c += load(mixing, j + 2, lanes) * basis[row, np.uint64(j + 2)]
                d += load(mixing, j + 3, lanes) * basis[row, np.uint64(j + 3)]
            for j in range(width - width % 4, width):
                d += load(mixing, j, lanes) * basis[row, np.uint64(j)]
            value = (a + b) + (c + d)
            store(out, row, value)
            squares += value * value
        store(partial, 0, squares)
        for column in range(len(lanes)):
            total[width, column] += partial[0, column]
        _add_cross(total, partial, basis, out, first, stop, lanes)
    return total
