"""Signs and rotations that keep coordinates steady from step to step."""

from functools import lru_cache

import numpy as np

from incspec_dask.engine.tall import Tall, strips

_WEIGHT_STRIP = 1 << 16


def fix_signs(vectors: Tall) -> Tall:
    """Turn each column so that its sum, weighted by a fixed hash of the row number, is positive.

    Unlike the sign of the largest entry, this has no ties in symmetric problems. It depends on
    neither blocks nor solver, and a positive vector stays positive.
    """
    sums = vectors.runner.compute(_weighted_sums, vectors.blocks, vectors.bounds[:-1])
    signs = np.where(np.sum(sums, axis=0) < 0, -1.0, 1.0)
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


def _weighted_sums(block: np.ndarray, first: int) -> np.ndarray:
    start, stop = first // _WEIGHT_STRIP, (first + len(block)) // _WEIGHT_STRIP + 1
    weights = _weights(start, stop)[first % _WEIGHT_STRIP :][: len(block)]
    total = np.zeros(block.shape[1])
    for strip in strips(block):
        total += weights[strip] @ block[strip]
    return total


@lru_cache(maxsize=64)
def _weights(start: int, stop: int) -> np.ndarray:
    """In [0, 1), by multiply-and-shift mixing; the rule is part of the store's format."""
    mixed = np.arange(start * _WEIGHT_STRIP + 1, stop * _WEIGHT_STRIP + 1, dtype=np.uint32)
    for _ in range(3):
        mixed *= np.uint32(0x9E3779B1)
        mixed ^= mixed >> np.uint32(15)
    return (mixed >> np.uint32(8)).astype(np.float32) / np.float32(1 << 24)
