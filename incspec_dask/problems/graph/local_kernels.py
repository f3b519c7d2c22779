"""The passes and compiled loops of the local path."""

import numpy as np
from numba import njit

from incspec_dask.engine.lanes import load, store
from incspec_dask.engine.tall import frozen, strips

_EIGHT = (0,) * 8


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


def leave(vectors: np.ndarray, mass: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """D^(1/2) [U 1] mixing."""
    rank = mixing.shape[1]
    padded = np.pad(mixing, ((0, 0), (0, -rank % 8))).astype(np.float32)
    panels = np.ascontiguousarray(padded.reshape(len(mixing), -1, 8).transpose(1, 0, 2))
    # Rows are stored eight columns at a time, each spilling over into what is written next.
    out = np.empty(len(vectors) * rank + 8, np.float32)
    _mix_rows(out, rank, frozen(vectors), frozen(mass), panels, _EIGHT)
    return out[:-8].reshape(-1, rank)


@njit(nogil=True, cache=True, error_model="numpy")
def _mix_rows(
    out: np.ndarray,
    rank: int,
    vectors: np.ndarray,
    mass: np.ndarray,
    panels: np.ndarray,
    lanes: tuple[int, ...],
) -> None:
    width = vectors.shape[1]
    for row in range(len(vectors)):
        root = np.sqrt(np.float32(mass[row]))
        for panel in range(len(panels)):
            first = panel * (width + 1)
            even, odd = load(panels, first + width, lanes), load(panels, first, lanes) * 0
            for column in range(0, width, 2):
                even += load(panels, first + column, lanes) * vectors[row, column]
                odd += load(panels, first + column + 1, lanes) * vectors[row, column + 1]
            store(out[row * rank :], panel, (even + odd) * root)


@njit(nogil=True, cache=True, error_model="numpy")
def columns(
    rows: np.ndarray, mass: np.ndarray, vectors: np.ndarray, residuals: np.ndarray
) -> np.ndarray:
    width = vectors.shape[1]
    out = np.empty((len(rows), 2 * width + 2))
    for place, row in enumerate(rows):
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
