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

# The limit on the degree starts here, and doubles in each pass that reaches it.
FIRST_DEGREE_LIMIT, LAST_DEGREE_LIMIT = 64, 512
# The log of the largest amplification in one filter. More would drown the guards in rounding
# errors along the top eigenvectors.
MOST_GROWTH = 20.0
# The cut stays so far below the wanted values that the longest filter amplifies them by e to
# this power. Otherwise a tie wider than the block would draw the cut up to itself, and stall.
LEAST_GROWTH = 4.0
GUARD_ROOM = 0.05  # the cut lies this share of the gap below the edge, so that guards converge too
OVERSHOOT = 2.0  # after a pass has fallen short, the next aims this many times beyond the target
# Below this rate the first pass after a change is tapered. On real graphs that gains
# TAPER_GAIN over the rate's square, or more. Where it gains less, plain passes follow.
NARROW, TAPER_GAIN, LEAST_TAPER_RATE = 0.7, 1.5, 0.25
PANEL = 16  # columns that a kernel takes in about the time of one
DOMINANT = 4  # a pair this many times further from the cut than the last wanted one is deflated


class Chebyshev(Solver):
    work_limit = 5_000
    footprint = 1

    def __init__(self) -> None:
        self._degree_limit = FIRST_DEGREE_LIMIT

    def iterate(self, ritz: Ritz, aim: Aim) -> tuple[Ritz, int]:
        last = float(ritz.spectrum.values[aim.wanted + ritz.operator.known_count - 1])
        deflated = max(aim.locked, _dominant_count(ritz, aim, last))
        shape = self._interval(ritz, aim, last, deflated)
        kind = Filter
        moving = _unconverged(ritz, aim)
        if aim.after_change and (rate := shape.rate(last)) < NARROW:
            kind = Tapered
            aim = replace(aim, target=aim.target * TAPER_GAIN / max(rate, LEAST_TAPER_RATE) ** 2)
        degree = min(_useful_degree(ritz, aim, shape, last), self._degree_limit, 2 * aim.budget)
        top = _top(ritz, deflated, last, shape.cut)
        degree = max(1, int(min(degree, MOST_GROWTH / max(shape.rate(top), 1e-9))))

        operator = _Deflated(ritz, deflated) if deflated else ritz.operator
        while True:
            terms = kind(shape.lower, shape.cut, degree).terms(ritz.values[moving])
            try:  # no name holds the filtered block, so Rayleigh–Ritz can free it early
                better = rayleigh_ritz(ritz.operator, _filtered(operator, ritz, moving, terms))
            except FloatingPointError:
                # An eigenvalue far outside the expected range; a shorter filter reveals it.
                if degree == 1:
                    raise
                degree = max(1, degree // 4)
            else:
                if degree == self._degree_limit:
                    self._degree_limit = min(2 * degree, LAST_DEGREE_LIMIT)
                return better, math.ceil(degree / 2)  # two degrees, as in block Krylov

    def _interval(self, ritz: Ritz, aim: Aim, last: float, deflated: int) -> Filter:
        lower = aim.lower
        if ritz.operator.mirrored and deflated:
            lower = max(lower, -1.1 * _top(ritz, deflated, last, 0.0))
        extent = max(last - lower, ritz.residual_norms[-1])
        least = max(extent * (LEAST_GROWTH / 2 / self._degree_limit) ** 2, ritz.spectrum.noise)
        edge = min(aim.edge, last - least)
        # Random vectors leave `lower` close to the cut; keep the interval open.
        lower = min(lower, edge - 0.1 * (last - edge))
        return Filter(lower, edge - GUARD_ROOM * min(last - edge, edge - lower))


def _filtered(operator: Operator, ritz: Ritz, columns: np.ndarray, terms: np.ndarray) -> Tall:
    vectors, residuals = ritz.vectors.chosen(columns), ritz.residuals.chosen(columns)
    return ritz.vectors.replaced(columns, operator.recur(vectors, residuals, terms))


def _unconverged(ritz: Ritz, aim: Aim) -> np.ndarray:
    """The columns to filter: the guards, and whole panels of the worst wanted ones."""
    columns = np.arange(aim.locked, len(ritz.values))
    need = np.where(columns < aim.wanted, ritz.residual_norms[columns], np.inf)
    done = np.count_nonzero(need * aim.shortfall <= aim.target / 2) if aim.target < np.inf else 0
    count = PANEL * max(math.ceil((len(columns) - done) / PANEL), 1)
    return np.sort(columns[np.argsort(-need)[:count]])


def _useful_degree(ritz: Ritz, aim: Aim, shape: Filter, last: float) -> int:
    def degree_for(factor: float, value: float) -> float:
        return math.acosh(max(factor, 1.0)) / max(shape.rate(value), 1e-9)

    wanted = zip(ritz.values[: aim.wanted], ritz.residual_norms, strict=False)
    degrees = [degree_for(residual / aim.target, value) for value, residual in wanted]
    return math.ceil(max([*degrees, degree_for(aim.shortfall * OVERSHOOT, last)]))


def _top(ritz: Ritz, deflated: int, last: float, cut: float) -> float:
    """An upper estimate of the largest eigenvalue that deflation leaves."""
    heights = np.maximum(np.maximum(ritz.values[:deflated], last) - cut, ritz.spectrum.noise)
    leak = ritz.residual_norms[:deflated] ** 2 / np.maximum(heights, np.finfo(float).tiny)
    return float(ritz.values[deflated] + ritz.residual_norms[deflated] + leak.sum())


def _dominant_count(ritz: Ritz, aim: Aim, last: float) -> int:
    """How many settled pairs stand so far above the rest that they would limit the degree."""
    # In a mirrored spectrum the lower end goes with the pairs that are deflated.
    centre = 0.0 if ritz.operator.mirrored else (aim.lower + min(aim.edge, last)) / 2
    far = ritz.values - centre > DOMINANT * abs(last - centre)
    settled = ritz.residual_norms < 0.1 * (ritz.values - aim.edge)
    if ritz.operator.mirrored:  # once deflated, their errors along each other's images would stay
        settled &= ritz.residual_norms <= max(aim.target, ritz.spectrum.noise)
    return int(np.argmin(far & settled))


class _Deflated(Operator):
    """(I − V Vᵀ) A, for V the leading Ritz vectors, and their mirror images if they have any."""

    def __init__(self, ritz: Ritz, count: int) -> None:
        operator, basis = ritz.operator, ritz.vectors.columns(0, count)
        super().__init__(operator.runner, operator.bounds)
        self._operator, self._mirrors = operator, None
        if operator.mirrored:
            positive = int(np.count_nonzero(ritz.values[:count] > 10 * ritz.residual_norms[:count]))
            self._mirrors = operator.mirror(basis.columns(0, positive)) if positive else None
        if operator.known is not None:
            basis = operator.known.astype(basis.dtype).beside(basis)
        self._basis = basis

    def multiply(self, block: Tall) -> Tall:
        # Rounding brings V back into the block, and A would amplify it before the projection.
        return self._outside(self._operator.apply(self._outside(block)))

    def recur(self, vectors: Tall, residuals: Tall, terms: np.ndarray) -> Tall:
        # Rayleigh–Ritz takes V out of the other vectors, but knows nothing of the mirror images.
        return self._unmirrored(super().recur(vectors, residuals, terms))

    def _outside(self, block: Tall) -> Tall:
        return self._unmirrored(project_out(block, self._basis))

    def _unmirrored(self, block: Tall) -> Tall:
        return block if self._mirrors is None else project_out(block, self._mirrors)
