"""The recurrent SSA forecast."""

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.results.reconstruction import reconstruct

# The recurrence divides by the last lag's squared distance from the subspace.
LEAST_DISTANCE = 1e-6


def forecast(series: np.ndarray, vectors: np.ndarray, horizon: int) -> np.ndarray:
    """Continue the reconstruction by the linear recurrence that all of the subspace obeys."""
    window, last = len(vectors), vectors[-1]
    distance = 1 - last @ last
    if distance < LEAST_DISTANCE:
        raise InputError(
            "These components leave the next point free, so they give no forecast. "
            "Use fewer components or a longer window."
        )
    coefficients = vectors[:-1] @ last / distance
    # The last W − 1 reconstructed points depend on the last 2W − 2 points only.
    recent = reconstruct(series[2 - 2 * window :], vectors)[1 - window :]
    points = np.concatenate([recent, np.empty(horizon)])
    with np.errstate(over="ignore", invalid="ignore"):
        for i in range(horizon):
            points[i + window - 1] = coefficients @ points[i : i + window - 1]
    future = points[window - 1 :]
    if not np.isfinite(future[-1]):
        raise InputError(
            f"The forecast grows without limit, and overflows after {np.isfinite(future).sum():,} "
            "points. Use a shorter horizon or fewer components."
        )
    return future
