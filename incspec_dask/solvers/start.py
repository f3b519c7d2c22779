"""The block that a solve starts from."""

from collections.abc import Sequence

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.chebyshev import Chebyshev
from incspec_dask.solvers.goal import Goal, Subspace
from incspec_dask.solvers.ritz import Ritz
from incspec_dask.solvers.spectrum import rounding


def starting_block(
    operator: Operator, goal: Goal, before: Subspace | None, seed: Sequence[int]
) -> Tall:
    """The old vectors, cut down or filled up with random ones to the width that `goal` needs."""
    width, dtype = goal.width(operator), _precision(operator, goal, before)
    if before is None:
        return Tall.random(operator.runner, operator.bounds, width, seed, dtype)
    block = computed_vectors(before).astype(dtype)
    if block.width >= width:
        return block.columns(0, width)
    return block.beside(Tall.random(block.runner, block.bounds, width - block.width, seed, dtype))


def computed_vectors(subspace: Subspace) -> Tall:
    return subspace.leading.columns(subspace.known, subspace.rank).beside(subspace.guards)


def kept_rotation(ritz: Ritz, before: Subspace) -> tuple[np.ndarray, float]:
    """The rotation from Ritz vectors back to the old wanted subspace, and the sine between them.

    The old subspace lies in the block, as its first columns. Each part of the rotated block is
    again a set of Ritz vectors, largest first.
    """
    wanted = before.rank - before.known
    old = before.leading.astype(ritz.vectors.dtype)
    coordinates = ritz.vectors.gram(old)[:, before.known :]
    rotation = np.linalg.qr(coordinates, mode="complete")[0]
    for part in (rotation[:, :wanted], rotation[:, wanted:]):
        part[...] = part @ np.linalg.eigh((part.T * ritz.values) @ part)[1][:, ::-1]
    corner = rotation[wanted:, :wanted]
    return rotation, float(np.linalg.norm(corner, 2)) if corner.size else 0.0


def is_lost(ritz: Ritz, before: Subspace) -> bool:
    """Whether the change has left the old vectors no better than random ones."""
    wanted = before.rank - before.known
    if ritz.spectrum.complete or wanted == 0:
        return False
    sunk = before.spectrum.values[before.rank - 1] - ritz.values[0]
    least = min(ritz.residual_norms[:wanted].min(), sunk)
    return bool(least > np.ptp(ritz.values) + ritz.spectrum.noise)


def _precision(operator: Operator, goal: Goal, before: Subspace | None) -> type:
    """float32 where the operator gains from it and its rounding leaves most of eps."""
    if not (operator.single_precision and goal.solver is Chebyshev):
        return np.float64
    relative_gap = 0.1
    if before is not None and before.rank == goal.rank:
        relative_gap = before.spectrum.gap(goal.rank) / (np.abs(before.spectrum.values).max() or 1)
    return np.float32 if rounding(np.float32) < 0.45 * goal.eps * relative_gap else np.float64
