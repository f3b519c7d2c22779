"""The randomised test that gives a ceiling.

Let B = A − Z diag(weights) Zᵀ, u its top eigenvector, and G eight Gaussian columns. For every
polynomial p at once, ‖p(B) G‖_F ≥ |p(λ_max)| ‖uᵀG‖, and ‖uᵀG‖ is a χ variable with eight degrees
of freedom. So unless that one variable is unusually small, λ_max is below any level, above the
roots of p, at which p is large enough. Lanczos finds the p with the least ‖p(B) G‖_F.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from incspec_dask.certify.ceiling import Ceiling
from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall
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
        shift, limit = self.claim.shift, self.claim.limit
        newcomers, before = None, math.inf
        for found in self._estimates():
            gain, before = before - found.upper, found.upper
            if found.lower > shift + NEWCOMER[self.claim.carried] * (limit - shift):
                mixture = _top_eigenvector(found)
                # Until the Ritz vector has settled, it is mostly made of the rest.
                if abs(mixture[-1]) * found.below[-1] < CLOSE * (found.lower - shift):
                    newcomers = self._combination(mixture)
                    break
            elif _suffices(found, self.claim, gain):
                break
        return Ceiling(before, self.block, self._weights), newcomers

    @property
    def _weights(self) -> np.ndarray:
        return np.maximum(self.spectrum.values - self.claim.shift, 0.0)

    def _terms(self) -> Iterator[Term]:
        block = self.block
        start = Tall.random(block.runner, block.bounds, COLUMNS, self.seed, block.dtype)
        return lanczos(self.operator, start, block, self._weights)

    def _estimates(self) -> Iterator[_Estimate]:
        noise, diagonal, below, due = self.spectrum.noise, [], [], 2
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
                yield _Estimate(float(roots[-1]), _level(roots, needed) + noise, *terms)
                due = degree + 1 + degree // 16
            if over:
                return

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
