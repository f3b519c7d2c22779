"""Chebyshev filtering, the default solver.

A pass applies a polynomial that is small on the unwanted part of the spectrum, with no dense
work between products. The recurrence runs on the residuals (Kodali, Ramakrishnan and Motamarri,
arXiv 2503.22652), so float32 products still converge to float64 accuracy.
"""

import math
from dataclasses import replace

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.orthogonalize import project_out
from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.base import Aim, Solver
from incspec_dask.solvers.filters import Filter, Tapered
from incspec_dask.solvers.ritz import Ritz, rayleigh_ritz
from incspec_dask.solvers.spectrum import LOOKOUTS

# The limit on the degree starts here, and doubles in each pass that reaches it.
FIRST_DEGREE_LIMIT, LAST_DEGREE_LIMIT = 64, 512
# The log of the largest amplification in one filter. More would drown the guards in rounding
# errors along the top eigenvectors.
MOST_GROWTH = 20.0
# The cut stays so far below the wanted values that the longest filter amplifies them by e to
# this power. Otherwise a tie wider than the block would draw the cut up to itself, and stall.
LEAST_GROWTH = 4.0
# The cut lies this share of the gap below the last guard, which keeps the guards converging.
# A search takes less, since amplifying the rest of the spectrum works against it.
GUARD_ROOM, GUARD_ROOM_IN_SEARCH = 0.05, 0.003
# After a pass has fallen short of eps, the next aims this many times beyond it.
OVERSHOOT = 2.0
# Below this rate the first pass after a change is tapered. On real graphs that gains
# TAPER_GAIN over the rate's square, or more. Where it gains less, plain passes follow.
NARROW, TAPER_GAIN, LEAST_TAPER_RATE = 0.7, 1.5, 0.25


class Chebyshev(Solver):
    work_limit = 5_000
    footprint = 1

    def __init__(self, guards_only: bool = False) -> None:
        """With `guards_only`, the wanted vectors are locked and deflated from the matrix."""
        self.guards_only = guards_only
        self.applied: list[Filter] = []
        self.degree_limit = FIRST_DEGREE_LIMIT

    def gain(self, ritz: Ritz, aim: Aim) -> float:
        """The log of how far the filters so far have favoured a wanted eigenvalue over the rest."""
        last, edge = self._separation(ritz, aim)
        if not ritz.spectrum.is_tied(aim.wanted + ritz.operator.known_count):
            edge = aim.reached
        if ritz.spectrum.upper_values[-LOOKOUTS] >= aim.reached:
            # The probe is still last, and what it has become is what a newcomer had to outgrow.
            edge = min(edge, ritz.values[-1] + ritz.residual_norms[-1])
        # An early filter may have amplified negative eigenvalues that were not yet known.
        places = (last, edge, min(ritz.values[-1], edge))
        wanted, *rest = (sum(f.gain(place) for f in self.applied) for place in places)
        return wanted - max(rest)

    def _separation(self, ritz: Ritz, aim: Aim) -> tuple[float, float]:
        """The last wanted value, and the value below which the block holds nothing lasting."""
        last = ritz.spectrum.values[(aim.focus or aim.wanted) + ritz.operator.known_count - 1]
        extent = max(last - aim.lower, ritz.residual_norms[-1])
        least = max(extent * (LEAST_GROWTH / 2 / self.degree_limit) ** 2, ritz.spectrum.noise)
        return last, min(aim.reached, last - least)

    def iterate(self, ritz: Ritz, aim: Aim) -> Ritz:
        last, edge = self._separation(ritz, aim)
        # A probe, or random vectors, leave `lower` close to the cut; keep the interval open.
        lower = min(aim.lower, edge - 0.1 * (last - edge))
        room = GUARD_ROOM_IN_SEARCH if aim.gain else GUARD_ROOM
        shape = Filter(lower, edge - room * min(last - edge, edge - lower))
        locked = aim.wanted if self.guards_only else 0
        deflated = max(locked, _dominant_count(ritz, shape, last))

        kind = Filter
        if aim.after_change and not aim.gain and (rate := shape.rate(last)) < NARROW:
            kind = Tapered
            aim = replace(aim, eps=aim.eps * TAPER_GAIN / max(rate, LEAST_TAPER_RATE) ** 2)
        degree = min(
            _useful_degree(ritz, aim, shape, last, edge), self.degree_limit, 2 * aim.budget
        )
        heights = np.maximum(ritz.values[:deflated], last) - shape.cut
        leak = ritz.residual_norms[:deflated] ** 2 / heights
        top = ritz.values[deflated] + ritz.residual_norms[deflated] + leak.sum()
        degree = max(1, int(min(degree, MOST_GROWTH / max(shape.rate(top), 1e-9))))

        operator = ritz.operator
        if deflated:
            operator = _Deflated(operator, ritz.vectors.columns(0, deflated))
        width = ritz.vectors.width
        moving = ritz.vectors.columns(locked, width), ritz.residuals.columns(locked, width)
        while True:
            chosen = kind(shape.lower, shape.cut, degree)
            block = operator.recur(*moving, chosen.terms(ritz.values[locked:]))
            if locked:
                block = ritz.vectors.columns(0, locked).beside(block)
            try:
                ritz = rayleigh_ritz(ritz.operator, block)
            except FloatingPointError:
                # An eigenvalue far outside the expected range; a shorter filter reveals it.
                if degree == 1:
                    raise
                degree = max(1, degree // 4)
            else:
                self.applied.append(chosen)
                self.last_iterations = math.ceil(degree / 2)  # two degrees, as in block Krylov
                if degree == self.degree_limit:
                    self.degree_limit = min(2 * degree, LAST_DEGREE_LIMIT)
                return ritz


def _useful_degree(ritz: Ritz, aim: Aim, shape: Filter, last: float, edge: float) -> int:
    def degree_for(factor: float, rate: float) -> float:
        return math.acosh(max(factor, 1.0)) / max(rate, 1e-9)

    target = aim.eps * (last - max(edge, aim.ceiling))
    wanted = zip(ritz.values[: aim.wanted], ritz.residual_norms, strict=False)
    degrees = [degree_for(residual / target, shape.rate(value)) for value, residual in wanted]
    degrees.append(degree_for(aim.shortfall * OVERSHOOT, shape.rate(last)))
    if aim.gain:
        # With a little to spare, since the last wanted value is still moving.
        degrees.append(degree_for(1.2 * math.exp(aim.gain), shape.rate(last) - shape.rate(edge)))
    return math.ceil(max(degrees))


def _dominant_count(ritz: Ritz, shape: Filter, last: float) -> int:
    """How many settled pairs stand so far above the rest that they would limit the degree."""
    far = shape.position(ritz.values) > 4 * shape.position(np.array(last))
    settled = ritz.residual_norms < 0.1 * (ritz.values - shape.cut)
    return int(np.argmin(far & settled))


class _Deflated(Operator):
    """(I − V Vᵀ) A, for blocks orthogonal to V."""

    def __init__(self, operator: Operator, basis: Tall) -> None:
        super().__init__(operator.runner, operator.bounds)
        self._operator = operator
        known = operator.known
        self._basis = basis if known is None else known.astype(basis.dtype).beside(basis)

    def multiply(self, block: Tall) -> Tall:
        # Rounding brings V back into the block, and A would amplify it before the projection.
        return project_out(self._operator.apply(project_out(block, self._basis)), self._basis)
