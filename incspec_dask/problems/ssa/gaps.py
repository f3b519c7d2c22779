"""Estimates for missing points: a straight line first, then the best fit to the subspace."""

import numpy as np

from incspec_dask.problems.ssa.hankel import multiplicity, projected_sums

# Stopping early also keeps a long gap, which the subspace says little about, near its last fill.
FIT_ITERATIONS = 20
FIT_TOLERANCE = 1e-4


def interpolated(values: np.ndarray) -> np.ndarray:
    """NaNs replaced by a line between their neighbours, or at an end by the nearest value."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    values = values.copy()
    values[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), values[~missing])
    return values


def due(filled: np.ndarray, arrived: int, window: int) -> np.ndarray:
    """The positions to fit, now that `arrived` points have come.

    Later points say more about a gap, until a window of them follows it. Fitting whenever their
    number has doubled takes O(log W) fits a gap, in place of one a step.
    """
    recent = max(len(filled) - arrived - window, 0)
    positions = recent + np.flatnonzero(filled[recent:])
    if len(positions) == 0:
        return positions
    ends = positions[np.diff(positions, append=len(filled) + 1) > 1]
    after = len(filled) - 1 - ends
    before = after - arrived
    doubled = (before < 0) | (np.frexp(after)[1] > np.frexp(before)[1]) | (after >= window)
    return positions if doubled.any() else positions[:0]


def fitted(series: np.ndarray, positions: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The series with the values at `positions` moved to make ‖(I − U Uᵀ) H‖_F least.

    The usual iteration, which replaces missing points by their reconstruction again and again,
    has the same limit. Conjugate gradients reach it much sooner.
    """
    window = len(vectors)
    first = max(positions[0] - window + 1, 0)  # earlier columns of H hold no gap
    tail, where = series[first:], positions - first
    weights = multiplicity(len(tail), window)[where]

    def gradient(points: np.ndarray) -> np.ndarray:
        return weights * points[where] - projected_sums(points, vectors)[where]

    result = series.copy()
    residual = -gradient(tail)
    size = residual @ (residual / weights)
    # Below the second term a residual is the rounding of a float32 basis.
    enough = max(FIT_TOLERANCE**2 * size, 1e-14 * (weights @ np.square(tail[where])))
    direction = np.zeros(len(tail))
    direction[where] = residual / weights
    for _ in range(FIT_ITERATIONS):
        if size <= enough:
            break
        moving, image = direction[where], gradient(direction)
        curvature = moving @ image
        if curvature <= 1e-6 * (weights @ np.square(moving)):
            break  # the subspace holds any value of these points
        result[positions] += size / curvature * moving
        residual -= size / curvature * image
        size, previous = residual @ (residual / weights), size
        direction[where] = residual / weights + size / previous * moving
    return result
