"""An upper bound on the 2-norm of some rows of a graph's operator."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from incspec_dask.engine.arena import empty
from incspec_dask.engine.kernels import LOOKAHEAD
from incspec_dask.engine.lanes import prefetch
from incspec_dask.engine.tall import frozen
from incspec_dask.problems.graph.nearby import Entries

POWERS = 3


def scaled_norm(
    parts: Sequence[Entries],
    masses: Sequence[np.ndarray],
    scales: Sequence[np.ndarray],
    regular: float,
    enough: float = 0.0,
) -> float:
    """Bounds ‖S (W + regular 11ᵀ) D^(-1/2)‖₂ for these rows of W, and S their `scales`.

    The lists go by block. The rows' Gram matrix has no negative entry, so for any positive vector
    the largest growth of a component bounds its eigenvalues (Collatz and Wielandt). Powers tighten
    that, until the bound is down to `enough`.
    """
    rows = [
        (
            frozen(part.lengths),
            frozen(part.columns),
            None if part.weights is None else frozen(part.weights),
        )
        for part in parts
    ]
    bounds = np.cumsum([0, *map(len, masses)])
    reached = empty((int(bounds[-1]),), float)
    vectors, least = [np.ones(len(scale)) for scale in scales], math.inf
    for _ in range(POWERS):
        reached[:] = 0
        pushed = [scale * vector for scale, vector in zip(scales, vectors, strict=True)]
        for entries, values in zip(rows, pushed, strict=True):
            _push(reached, values, *entries)
        everywhere = regular * sum(values.sum() for values in pushed)
        by_block = zip(np.split(reached, bounds[1:-1]), masses, strict=True)
        total = sum(_divide(own, everywhere, frozen(mass)) for own, mass in by_block)
        images = [
            scale * (_pull(reached, *entries) + regular * total)
            for scale, entries in zip(scales, rows, strict=True)
        ]
        growths = zip(images, vectors, strict=True)
        least = min(least, max((image / vector).max(initial=0.0) for image, vector in growths))
        if least <= enough**2:
            break
        vectors = images
    return math.sqrt(least)


@njit(nogil=True, cache=True)
def _push(
    reached: np.ndarray,
    values: np.ndarray,
    lengths: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray | None,
) -> None:
    """reached += Wᵀ values."""
    start, last = np.uint64(0), np.uint64(len(columns) - 1)
    for row, value in enumerate(values):
        stop = start + np.uint64(lengths[row])
        for entry in range(start, stop):
            prefetch(reached, columns[min(entry + np.uint64(LOOKAHEAD), last)], (0,))
            term = value if weights is None else value * weights[entry]
            reached[np.uint32(columns[entry])] += term
        start = stop


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"reassoc"})
def _divide(reached: np.ndarray, everywhere: float, mass: np.ndarray) -> float:
    """reached = (reached + everywhere) / mass. Gives its sum."""
    total = 0.0
    for node in range(len(reached)):
        reached[node] = (reached[node] + everywhere) / mass[node]
        total += reached[node]
    return total


@njit(nogil=True, cache=True)
def _pull(
    reached: np.ndarray, lengths: np.ndarray, columns: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    """W reached."""
    sums = np.empty(len(lengths))
    start, last = np.uint64(0), np.uint64(len(columns) - 1)
    for row in range(len(lengths)):
        stop, total = start + np.uint64(lengths[row]), 0.0
        for entry in range(start, stop):
            prefetch(reached, columns[min(entry + np.uint64(LOOKAHEAD), last)], (0,))
            value = reached[np.uint32(columns[entry])]
            total += value if weights is None else value * weights[entry]
        sums[row], start = total, stop
    return sums
