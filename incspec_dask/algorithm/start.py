"""The block that a solve starts from, and whether the old subspace will do as it is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from incspec_dask.algorithm.state import State
from incspec_dask.certify.ceiling import Ceiling
from incspec_dask.certify.certificate import Certificate
from incspec_dask.certify.goal import Goal
from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.base import Change
from incspec_dask.solvers.chebyshev import Chebyshev
from incspec_dask.solvers.ritz import Ritz
from incspec_dask.solvers.spectrum import rounding


@dataclass(frozen=True)
class Start:
    state: State  # of the operator before `change`
    change: Change
    ceiling: Ceiling | None  # on the operator after it


def starting_block(
    operator: Operator, goal: Goal, start: Start | None, seed: Sequence[int]
) -> Tall:
    """The old vectors, cut down or filled up with random ones to the width that `goal` needs."""
    width, dtype = goal.width(operator), _precision(operator, goal, start)
    if start is None:
        return Tall.random(operator.runner, operator.bounds, width, seed, dtype)
    old, first = start.state.certificate.block, operator.known_count
    block = start.change.move(old.columns(first, first + width), operator.bounds).astype(dtype)
    if block.width == width:
        return block
    return block.beside(Tall.random(block.runner, block.bounds, width - block.width, seed, dtype))


def kept(found: Certificate, start: Start, goal: Goal) -> Certificate | None:
    """The old subspace, which lies in the block of `found`, if it is still within eps."""
    before, rank = start.state.certificate, goal.rank
    if goal.by_residual or before.rank != rank or not found.meets(goal):
        return None
    old = start.change.move(before.leading, found.block.bounds)
    rotation = np.linalg.qr(found.block.overlap(old), mode="complete")[0]
    for part in (rotation[:, :rank], rotation[:, rank:]):  # each becomes a set of Ritz vectors
        part[...] = part @ np.linalg.eigh((part.T * found.spectrum.values) @ part)[1][:, ::-1]
    corner = rotation[rank:, :rank]
    bound = found.error_bound + (float(np.linalg.norm(corner, 2)) if corner.size else 0.0)
    if bound > goal.accuracy:
        return None
    block, spectrum = found.block.times(rotation), found.spectrum.rotated(rotation)
    return Certificate(block, spectrum, rank, found.ceiling, proved=bound)


def is_lost(ritz: Ritz, before: Certificate) -> bool:
    """Whether the change has left the old vectors no better than random ones."""
    wanted = before.rank - ritz.operator.known_count
    if ritz.spectrum.complete or wanted == 0:
        return False
    sunk = before.spectrum.values[before.rank - 1] - ritz.values[0]
    least = min(ritz.residual_norms[:wanted].min(), sunk)
    return bool(least > np.ptp(ritz.values) + ritz.spectrum.noise)


def _precision(operator: Operator, goal: Goal, start: Start | None) -> type:
    """float32 where the operator gains from it and its rounding leaves most of the accuracy."""
    if not (operator.single_precision and goal.solver is Chebyshev):
        return np.float64
    scale = 0.1  # that of the gap, relative to the norm, until it is known
    if start is not None and start.state.rank == goal.rank and not goal.by_residual:
        spectrum = start.state.certificate.spectrum
        scale = spectrum.gap(goal.rank) / (spectrum.norm or 1)
    return np.float32 if rounding(np.float32) < 0.45 * goal.accuracy * scale else np.float64
