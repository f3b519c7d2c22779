"""The local path: after a short slide, improve the wanted vectors alone.

Guards serve to find what lies below the subspace. While Weyl's inequality keeps all of that far
below, they are left as they are. The old vectors' product is patched with the columns that came
and went, so a step often costs fewer products than it has vectors.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from incspec_dask.engine.tall import Tall
from incspec_dask.problems.base import Change
from incspec_dask.problems.ssa.change import Slide
from incspec_dask.problems.ssa.operator import LagCovariance, Spectra, product
from incspec_dask.solvers.chebyshev import Chebyshev
from incspec_dask.solvers.goal import Goal, Subspace
from incspec_dask.solvers.ritz import small_eigenproblem
from incspec_dask.solvers.spectrum import Spectrum, rounding
from incspec_dask.theory.rank import candidate_rank
from incspec_dask.theory.residual import unguarded_bound

# The share of the gap that the lifted ceilings must leave. By then a solve will renew them.
LEAST_GAP_LEFT = 0.1
MOST_ROUNDS = 8
NEGLIGIBLE = 0.7  # the share of eps that may be left in residual directions without a product
MOST_ROUNDING = 0.01  # the share of eps that may pile up in a product before it is made afresh


@dataclass(frozen=True)
class _Outcome:
    values: np.ndarray
    residual_gram: np.ndarray
    noise: float
    bound: float
    matvecs: int


class Correction:
    def __init__(self) -> None:
        self._norm = math.inf
        self._noise = 0.0  # the rounding error of the product that the operator holds
        self._kept: tuple[Tall, Tall, float] | None = None  # vectors, their product, its noise

    def begin(self, operator: LagCovariance, change: Change) -> None:
        """The operator has just changed."""
        kept, self._kept, self._norm, self._noise = self._kept, None, change.norm, 0.0
        if kept and isinstance(change, Slide):
            vectors, image, self._noise = kept
            operator.hold(vectors, change.patch(vectors, image))

    def end(self, final: Tall) -> None:
        """The step's vectors are `final`: the driver may have turned some, or solved again."""
        if self._kept and self._kept[0] is not final:
            (vectors, image, noise), self._kept = self._kept, None
            ours, theirs = vectors.to_array(), final.to_array()
            if ours.shape == theirs.shape:
                signs = np.diag(np.sign(np.diag(ours.T @ theirs)))
                if np.array_equal(ours @ signs, theirs):
                    self._kept = final, image.times(signs), noise

    def follow(self, operator: LagCovariance, before: Subspace, goal: Goal) -> Subspace | None:
        """The new subspace, or None if the whole block should be solved."""
        if not _applies(before, goal):
            return None
        rank, old, start, runner = before.rank, before.spectrum, before.leading, operator.runner
        ceiling = float(before.ceilings[rank])
        arguments = start.blocks[0], operator.apply(start).blocks[0], operator.spectra
        result = runner.call(_descend, *arguments, ceiling=ceiling, noise=self._noise, eps=goal.eps)
        vectors, image, outcomes = runner.unzip([result], 3)
        outcome: _Outcome = runner.fetch(outcomes)[0]
        operator.matvecs += outcome.matvecs
        if not outcome.bound <= goal.eps:
            return None
        leading = start.holding(vectors)
        if outcome.noise < MOST_ROUNDING * goal.eps * old.gap(rank):
            self._kept = leading, start.holding(image), outcome.noise

        # The old estimates of the higher-order eigenvalues stand, each less sure by ‖E‖₂.
        gram = np.diag((old.residuals + self._norm) ** 2)
        gram[:rank, :rank] = outcome.residual_gram
        values = np.concatenate([outcome.values, np.minimum(old.values[rank:], ceiling)])
        spectrum = Spectrum(values, gram, outcome.noise)
        return replace(
            before, leading=leading, spectrum=spectrum, searched=False, error_bound=outcome.bound
        )


def _applies(before: Subspace, goal: Goal) -> bool:
    rank, spectrum = before.rank, before.spectrum
    return (
        goal.solver is Chebyshev
        and before.status == "converged"
        and not spectrum.complete
        and spectrum.values[rank - 1] - before.ceilings[rank] > LEAST_GAP_LEFT * spectrum.gap(rank)
        # Only fresh eigenvalues may vote for another rank.
        and (not goal.horizon or candidate_rank(spectrum.values[: goal.horizon]) == rank)
    )


def _descend(
    basis: np.ndarray, image: np.ndarray, spectra: Spectra, ceiling: float, noise: float, eps: float
) -> tuple[np.ndarray, np.ndarray, _Outcome]:
    """Block steepest descent. `image` is the operator times `basis`, and `ceiling` ≥ λ_(r+1)."""
    rank, matvecs = basis.shape[1], 0
    # NumPy is much faster on a few long rows. The images come first, then the space itself.
    rows, spare = np.empty((2, 4 * rank, len(basis)))
    rows[:rank], rows[rank : 2 * rank], size = image.T, basis.T, rank
    for remaining in reversed(range(MOST_ROUNDS + 1)):
        crossed = np.vecdot(rows[: 2 * size, None], rows[size : 2 * size])
        values, rotation = small_eigenproblem(crossed[:size], crossed[size:])
        values, rotation = values[:rank], rotation[:, :rank].T
        # Keeping each vector's direction nearly always spares the driver a pass to turn it.
        rotation = rotation * np.where(rotation.diagonal() < 0, -1, 1)[:, None]
        mixing = np.zeros((3, rank, 2, size))  # to the Ritz vectors' images, them, and residuals
        mixing[0, :, 0] = mixing[1, :, 1] = mixing[2, :, 0] = rotation
        mixing[2, :, 1] = -values[:, None] * rotation
        found = np.matmul(mixing.reshape(3 * rank, -1), rows[: 2 * size], out=spare[: 3 * rank])
        image, basis, residuals = found.reshape(3, rank, -1)
        gram = np.vecdot(residuals[:, None], residuals)
        noise += rounding(float) * values[0]
        gaps = values - ceiling
        bound = unguarded_bound(values, gram, ceiling) + (noise / gaps[-1] if gaps[-1] > 0 else 0.0)
        if not (remaining and eps < bound < 1 and noise < eps * gaps[-1] / 10):
            break
        directions = _worth_a_product(gram, gaps, eps) @ residuals
        size, matvecs = rank + len(directions), matvecs + len(directions)
        np.concatenate(
            [image, product(directions.T, spectra).T, basis, directions], out=rows[: 2 * size]
        )
    outcome = _Outcome(values, gram, float(noise), float(bound), matvecs)
    return basis.T.copy(), image.T.copy(), outcome


def _worth_a_product(gram: np.ndarray, gaps: np.ndarray, eps: float) -> np.ndarray:
    """Combinations of the residuals, of unit length. A slide leaves nearly all in one or two."""
    squares, axes = np.linalg.eigh(gram / np.outer(gaps, gaps))
    left_over = np.cumsum(squares.clip(0))
    clear = (left_over > (NEGLIGIBLE * eps) ** 2) & (squares > 1e-12 * squares[-1])
    count = max(int(clear.sum()), 1)
    if count % 2 and count < len(gaps) and squares[-count - 1] > 1e-12 * squares[-1]:
        count += 1  # the FFT takes two columns in the time of one
    return (axes[:, -count:] / np.sqrt(squares[-count:])).T / gaps
