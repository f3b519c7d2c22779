"""The series that SSA components stand for, and how well they separate."""

from collections.abc import Sequence

import numpy as np

from incspec_dask.problems.ssa.hankel import multiplicity, projected_sums
from incspec_dask.problems.ssa.operator import product, spectra


def sharpened(series: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """One step of subspace iteration. It makes a series of finite rank exact, whatever `eps`."""
    return np.linalg.qr(product(vectors, spectra(series, len(vectors))))[0]


def reconstruct(series: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Project the trajectory matrix on `vectors`, and average its antidiagonals."""
    return projected_sums(series, vectors) / multiplicity(len(series), len(vectors))


def w_correlations(parts: Sequence[np.ndarray], window: int) -> np.ndarray:
    """The cosines between the trajectory matrices of `parts`. A part that is zero has 0."""
    weighted = np.array(parts) * np.sqrt(multiplicity(len(parts[0]), window))
    norms = np.linalg.norm(weighted, axis=1, keepdims=True)
    weighted /= np.where(norms > 0, norms, 1)
    cosines = np.clip(weighted @ weighted.T, -1, 1)
    np.fill_diagonal(cosines, 1)
    return cosines
