"""Signs and rotations that keep coordinates steady from step to step."""

import numpy as np

from incspec_dask.engine.tall import Tall


def fix_signs(vectors: Tall) -> Tall:
    """Turn each column so that its sum, weighted by a fixed hash of the row number, is positive.

    Unlike the sign of the largest entry, this has no ties in symmetric problems. It depends on
    neither blocks nor solver, and a positive vector stays positive.
    """
    signs = np.where(vectors.hashed_sums() < 0, -1.0, 1.0)
    return vectors if signs.min() > 0 else vectors.times(np.diag(signs))


def procrustes(overlap: np.ndarray) -> np.ndarray:
    """The orthogonal Q that brings V Q closest to a target T, from Vᵀ T.

    Column j is matched to column j. If V is wider, its spare directions come last.
    """
    rank = len(overlap)
    left, _, right = np.linalg.svd(overlap[:, :rank])
    rotation = np.hstack([left[:, : len(right)] @ right, left[:, len(right) :]])
    spare = rotation[:, len(right) :]
    spare *= np.where(spare[np.abs(spare).argmax(axis=0), range(spare.shape[1])] < 0, -1, 1)
    return rotation
