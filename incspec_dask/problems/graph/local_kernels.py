"""The passes and compiled loops of the local path."""

import numpy as np
from numba import njit

from incspec_dask.engine.lanes import prefetch
from incspec_dask.engine.tall import strips

LOOKAHEAD = 16  # rows
_ONE = (0,)  # lane, so that a prefetch counts values


def times_rows(block: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Each row times its factor, where nearly all factors are 1."""
    block, rows = block.copy(), np.flatnonzero(factors != 1)
    block[rows] *= factors[rows, None]
    return block


def enter(
    vectors: np.ndarray,
    residuals: np.ndarray,
    mass: np.ndarray,
    scaled_vectors: np.ndarray,
    scaled_residuals: np.ndarray,
) -> np.ndarray:
    """Fill in the block's rows of U and F, and give its share of their Gram matrix."""
    size = 2 * vectors.shape[1] + 2
    gram = np.zeros((size, size))
    for strip in strips(vectors):
        root = np.sqrt(mass[strip])[:, None]
        np.divide(vectors[strip], root, out=scaled_vectors[strip])
        np.multiply(residuals[strip], root, out=scaled_residuals[strip])
        joined = np.hstack([vectors[strip], residuals[strip], 1 / root, root])
        gram += joined.T @ joined
    return gram


@njit(nogil=True, cache=True, error_model="numpy")
def columns(
    rows: np.ndarray, mass: np.ndarray, vectors: np.ndarray, residuals: np.ndarray
) -> np.ndarray:
    width = vectors.shape[1]
    out = np.empty((len(rows), 2 * width + 2))
    for place, row in enumerate(rows):
        ahead = rows[min(place + LOOKAHEAD, len(rows) - 1)]
        prefetch(mass, ahead, _ONE)
        prefetch(vectors, ahead * width, _ONE)
        prefetch(residuals, ahead * width, _ONE)
        root = np.sqrt(mass[row])
        inverse = 1 / root
        for j in range(width):
            out[place, j] = vectors[row, j] * root
            out[place, width + j] = residuals[row, j] * inverse
        out[place, -2], out[place, -1] = inverse, root
    return out


@njit(nogil=True, cache=True)
def gather(
    sums: np.ndarray,
    places: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    vectors: np.ndarray,
) -> None:
    for entry in range(len(places)):
        for j in range(vectors.shape[1]):
            sums[places[entry], j] += weights[entry] * vectors[neighbours[entry], j]


@njit(nogil=True, cache=True, error_model="numpy")
def relax(
    rows: np.ndarray,
    places: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    ignored: np.ndarray,
    mass: np.ndarray,
    values: np.ndarray,
    steps: np.ndarray,
    vectors: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """One Gauss–Seidel sweep over `rows`, which keeps every residual true."""
    moves, entry = np.empty(vectors.shape[1]), 0
    for place, row in enumerate(rows):
        for j in range(len(moves)):
            old = np.float64(vectors[row, j])
            vectors[row, j] = old + steps[j] * (residuals[row, j] - ignored[place, j]) / mass[row]
            moves[j] = vectors[row, j] - old  # as rounded, so that no error builds up
            residuals[row, j] -= values[j] * mass[row] * moves[j]
        while entry < len(places) and places[entry] == place:
            for j in range(len(moves)):
                residuals[neighbours[entry], j] += weights[entry] * moves[j]
            entry += 1
