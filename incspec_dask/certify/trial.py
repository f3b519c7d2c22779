"""The randomised test that gives a ceiling.

Let B = A − Z diag(weights) Zᵀ, u its top eigenvector, and G eight Gaussian columns. For every
polynomial p at once, ‖p(B) G‖_F ≥ |p(λ_max)| ‖uᵀG‖, and ‖uᵀG‖ is a χ variable with eight degrees
of freedom. So unless that one variable is unusually small, λ_max is below any level, above the
roots of p, at which p is large enough. Lanczos finds the p with the least ‖p(B) G‖_F.

A large graph is tested through a polynomial P that is convex above the block's values: A and the
weights then stand for P(A) and its own. P lies above its tangent at the level, so the statement
about P(A) gives one of the same form about A.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from incspec_dask.certify.ceiling import Ceiling
from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.folded import Folded
from incspec_dask.solvers.lanczos import COLUMNS, Term, lanczos, tridiagonal_eigenvalues
from incspec_dask.solvers.spectrum import Spectrum

# The chance of a false ceiling in one step. Its k-th trial takes 1 / (k (k + 1)) of that.
FAILURE = 1e-8
MOST_DEGREE = 20_000
# Shares of the room between the shift and the limit. An eigenvalue above the first is a newcomer.
# A ceiling that is not carried has only to get under the limit, and can bear a higher one.
NEWCOMER = {True: 0.5, False: 0.75}
CLOSE = 0.3  # a level this far above the top root is good enough to carry ...
WORTH_A_PRODUCT = 0.04  # ... once a further product lowers it by less than this
MOST_FOLDS = 12  # the degree of P
# P is this high at the shift. Were it 1, the bulk of the spectrum would fold up to there, and
# Lanczos would need more steps.
LIFT = 3.0
# How far P may raise the top of the block over the shift. The weights grow with that, and later
# steps pay for them. So does the rounding, which may take this share of the room.
MOST_GROWTH, ROUNDING_SHARE = {True: 30.0, False: 1000.0}, 0.02


@dataclass(frozen=True)
class Claim:
    """That with the block's values lowered to `shift`, no eigenvalue reaches `limit`."""

    shift: float
    limit: float
    carried: bool  # whether later steps will use the ceiling, so that a lower one is worth more


class _Estimate(NamedTuple):
    lower: float  # B has an eigenvalue this high
    upper: float  # and none above this
    diagonal: np.ndarray
    below: np.ndarray


@dataclass(frozen=True)
class Trial:
    operator: Operator
    block: Tall
    spectrum: Spectrum
    claim: Claim
    seed: Sequence[int]
    number: int = 1  # among the trials of its step

    def run(self) -> tuple[Ceiling, Tall | None]:
        """A true ceiling, and if the claim fails, columns that hold the eigenvectors at fault."""
        shift, limit, folded = self.claim.shift, self.claim.limit, self._folded
        newcomers, before = None, math.inf
        for found in self._estimates():
            gain, before = (before - found.upper) / folded.degree, found.upper
            high = found.lower > shift + NEWCOMER[self.claim.carried] * (limit - shift)
            if _suffices(found, self.claim, gain) and not (high and self.claim.carried):
                break
            if high:
                mixture = _top_eigenvector(found)
                # Until the Ritz vector has settled, it is mostly made of the rest.
                height = folded.at(found.lower) - folded.at(shift)
                if abs(mixture[-1]) * found.below[-1] < CLOSE * height:
                    newcomers = self._combination(mixture)
                    break
        return self._ceiling(before), newcomers

    def _ceiling(self, level: float) -> Ceiling:
        folded, known = self._folded, self.operator.known_count
        if folded.degree == 1:
            return Ceiling(level, self.block, self._weights)
        weights = self._weights / folded.slope(level)
        weights[:known] += self.operator.known_value
        tops = [folded.inverse(folded.at(level) + w) for w in np.sort(self._weights)[::-1]]
        return Ceiling(level, self.block, weights, tops=np.r_[self.spectrum.values[:known], tops])

    @cached_property
    def _folded(self) -> Folded:
        """Only large graphs have float32 blocks, and no eigenvalue below the floor."""
        (shift, limit, carried), floor = astuple(self.claim), self.operator.floor
        if self.block.dtype == np.float32 and shift > floor > -math.inf:
            bearable = ROUNDING_SHARE * (limit - shift) / self.spectrum.noise
            for degree in range(MOST_FOLDS, 1, -1):
                cut = floor + 2 * (shift - floor) / (1 + math.cosh(math.acosh(LIFT) / degree))
                folded = Folded(self.operator, floor, cut, degree)
                if folded.at(self._top) <= LIFT * min(MOST_GROWTH[carried], bearable):
                    return folded
        return Folded(self.operator, floor, shift, 1)

    @property
    def _top(self) -> float:
        """Of the block, apart from the known eigenvalue."""
        return float(self.spectrum.values[self.operator.known_count])

    @cached_property
    def _weights(self) -> np.ndarray:
        folded, (shift, limit, carried) = self._folded, astuple(self.claim)
        values = self.spectrum.values.copy()
        if folded.degree > 1:
            values[: self.operator.known_count] = 0
        values = np.maximum(values, shift)
        if folded.degree == 1 or carried:
            return (folded.at(values) - folded.at(shift)).clip(0)
        # P magnifies the residuals of high values. Lowering those as far as their bounds allow
        # keeps them from raising the top of B.
        allowed = folded.at(values + (limit - shift)) - folded.at(limit)
        return np.minimum(allowed, folded.at(values) + 1).clip(0)

    def _terms(self) -> Iterator[Term]:
        block = self.block
        start = Tall.random(block.runner, block.bounds, COLUMNS, self.seed, block.dtype)
        return lanczos(self._folded, start, block, self._weights)

    def _estimates(self) -> Iterator[_Estimate]:
        folded, diagonal, below, due = self._folded, [], [], 2
        noise = self._noise(self.claim.shift)
        for degree, term in enumerate(self._terms(), 1):
            if degree == 1:
                needed = math.log(
                    term.length / least_overlap(FAILURE / self.number / (self.number + 1))
                )
            # Below the noise, what is left of the columns says nothing of their true length.
            below.append(max(term.below, noise, np.finfo(float).tiny))
            diagonal.append(term.diagonal)
            needed += math.log(below[-1])
            if (over := term.below <= noise or degree == MOST_DEGREE) or degree >= due:
                terms = np.array(diagonal), np.array(below)
                roots = tridiagonal_eigenvalues(*terms)
                lower, level = folded.inverse(float(roots[-1])), _level(roots, needed)
                yield _Estimate(lower, folded.inverse(level + self._noise(lower)), *terms)
                due = degree + 1 + degree // 16
            if over:
                return

    def _noise(self, reached: float) -> float:
        """P amplifies the rounding of a product by its slope at the top of the spectrum."""
        return self.spectrum.noise * float(self._folded.slope(max(self._top, reached)))

    def _combination(self, mixture: np.ndarray) -> Tall:
        """Of the Lanczos vectors, which are made again rather than kept."""
        total, unit = None, np.eye(COLUMNS)
        for share, term in zip(mixture, self._terms(), strict=False):
            factor = unit * share / term.length
            total = term.vector.times(factor) if total is None else total.plus(term.vector, factor)
        assert total is not None
        return total


def least_overlap(failure: float) -> float:
    """‖uᵀG‖ is below this with at most that probability, as P(χ²₈ < x) ≤ (x / 2)⁴ / 24."""
    return math.sqrt(2 * (24 * failure) ** 0.25)


def _suffices(found: _Estimate, claim: Claim, gain: float) -> bool:
    """`gain` is how far the latest products have lowered the level."""
    if not claim.carried:
        return found.upper <= claim.limit
    room = claim.limit - found.lower
    return found.upper <= found.lower + CLOSE * room and gain < WORTH_A_PRODUCT * room


def _level(roots: np.ndarray, needed: float) -> float:
    """The level, above all roots, at which Σ log(level − root) has reached `needed`."""
    distances = roots[-1] - roots
    # In the log of the height over the top root, the sum is convex: Newton's steps stay above.
    height = needed / len(roots)
    for _ in range(50):
        above = math.exp(max(height, -700.0))
        excess = float(np.log(distances + above).sum()) - needed
        if excess < 0.01 or height < -700:
            break
        height -= excess / float((above / (distances + above)).sum())
    return float(roots[-1]) + above


def _top_eigenvector(found: _Estimate) -> np.ndarray:
    from scipy.linalg import eigh_tridiagonal

    last, scale = len(found.diagonal) - 1, np.abs([found.diagonal, found.below]).max()
    scaled = found.diagonal / scale, found.below[:-1] / scale
    return eigh_tridiagonal(*scaled, select="i", select_range=(last, last))[1][:, 0]
