"""The local path: after a short slide, improve the wanted vectors alone.

Guards serve to find what lies below the subspace. While Weyl's inequality keeps all of that far
below, they are left as they are. The old vectors' product is patched with the columns that came
and went, so a step often costs fewer products than it has vectors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from incspec_dask.certify.ceiling import Ceiling
from incspec_dask.certify.certificate import Certificate
from incspec_dask.certify.goal import Goal
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.ssa.operator import LagCovariance, Spectra, product
from incspec_dask.solvers.chebyshev import Chebyshev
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


class Image(NamedTuple):
    product: Tall  # of the operator with the wanted vectors
    noise: float  # the rounding error that patching has gathered in it


def applies(before: Certificate, ceiling: Ceiling, goal: Goal) -> bool:
    rank, spectrum = before.rank, before.spectrum
    room = spectrum.values[rank - 1] - ceiling.eigenvalues(rank + 1)[-1]
    return (
        goal.solver is Chebyshev
        and not spectrum.complete
        and room > LEAST_GAP_LEFT * spectrum.gap(rank)
        # Only fresh eigenvalues may vote for another rank.
        and (not goal.estimates or candidate_rank(spectrum.values[: goal.estimates]) == rank)
    )


def corrected(
    operator: LagCovariance,
    before: Certificate,
    image: Image,
    norm: float,
    ceiling: Ceiling,
    goal: Goal,
) -> Certificate | None:
    """The new certificate, or None if the whole block should be solved. `norm` bounds ‖E‖₂."""
    rank, old, start, runner = before.rank, before.spectrum, before.leading, operator.runner
    following = float(ceiling.eigenvalues(rank + 1)[-1])
    eps = goal.accuracy  # a residual is at most the bound times the norm, so this serves tol too
    arguments = start.blocks[0], image.product.blocks[0], operator.spectra
    result = runner.call(_descend, *arguments, ceiling=following, noise=image.noise, eps=eps)
    vectors, products, outcomes = runner.unzip([result], 3)
    outcome: _Outcome = runner.fetch(outcomes)[0]
    operator.matvecs += outcome.matvecs
    if not outcome.bound <= eps:
        return None

    # The old estimates of the higher-order eigenvalues stand, each less sure by ‖E‖₂.
    gram = np.diag((old.residuals + norm) ** 2)
    gram[:rank, :rank] = outcome.residual_gram
    spectrum = Spectrum(
        np.r_[outcome.values, np.minimum(old.values[rank:], following)], gram, outcome.noise
    )
    block = start.holding(vectors).beside(before.block.columns(rank, before.block.width))
    fresh = outcome.noise < MOST_ROUNDING * eps * old.gap(rank)
    local = Image(start.holding(products), outcome.noise) if fresh else None
    return Certificate(block, spectrum, rank, ceiling, outcome.bound, local=local)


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
