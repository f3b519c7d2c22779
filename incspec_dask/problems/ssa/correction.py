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
from incspec_dask.solvers.spectrum import CEILING_MARGIN, Spectrum, rounding
from incspec_dask.theory.rank import candidate_rank
from incspec_dask.theory.residual import gram_norm

# The share of the gap that the lifted ceilings must leave. By then a solve will renew them.
LEAST_GAP_LEFT = 0.1
MOST_ROUNDS = 8
NEGLIGIBLE = 0.5  # a residual direction below this share of what eps allows gets no product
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
            operator.hold(vectors, vectors.map(change.patch, image))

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
        leading = replace(start, blocks=vectors)
        if outcome.noise < MOST_ROUNDING * goal.eps * old.gap(rank):
            self._kept = leading, replace(start, blocks=image), outcome.noise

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
    basis, image = basis.T.copy(), image.T.copy()  # NumPy is much faster on a few long rows
    for remaining in reversed(range(MOST_ROUNDS + 1)):
        values, rotation = small_eigenproblem(basis @ image.T, basis @ basis.T)
        values, rotation = values[:rank], rotation[:, :rank].T
        basis, image = rotation @ basis, rotation @ image
        residuals = image - values[:, None] * basis
        gram = residuals @ residuals.T
        noise += rounding(float) * values[0]
        # Davis and Kahan's ‖R‖ / gap, with the solvers' allowances.
        gap = (1 - CEILING_MARGIN) * (values[-1] - ceiling)
        bound = (gram_norm(gram) + noise) / gap if gap > 0 else math.inf
        if not (remaining and eps < bound < 1 and noise < eps * gap / 10):
            break
        squares, axes = np.linalg.eigh(gram)
        # A slide leaves nearly all of the residual along a direction or two.
        clear = squares > max(1e-12 * squares[-1], (NEGLIGIBLE * eps * gap) ** 2)
        directions = (axes[:, clear] / np.sqrt(squares[clear])).T @ residuals
        basis = np.concatenate([basis, directions])
        image = np.concatenate([image, product(directions.T, spectra).T])
        matvecs += len(directions)
    outcome = _Outcome(values, gram, float(noise), float(bound), matvecs)
    return np.ascontiguousarray(basis.T), np.ascontiguousarray(image.T), outcome
