"""From eigenvectors of [[0, A], [Aᵀ, 0]] to singular vectors of A. They are [U; V] / √2."""

import math
from dataclasses import dataclass

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.base import Side, Solution
from incspec_dask.problems.selection import Selection
from incspec_dask.solvers.spectrum import rounding

# A half has length 1 / √2, so its error is √2 times the whole's, and more while that is large.
TOLERANCE_FACTOR = 0.5
DEPENDENT = 0.01  # a half's least squared singular value, below which scaling would spoil it


@dataclass(frozen=True)
class SingularVectors:
    sides: tuple[Side, Side]  # orthonormal
    error_bound: float  # of both
    residual: float  # of both: ‖A v − σ u‖ and ‖Aᵀu − σ v‖, over ‖A‖₂


def singular_vectors(
    solution: Solution,
    operator: Operator,
    sides: tuple[Selection, Selection],
    first_gram: np.ndarray | None = None,
) -> SingularVectors:
    """`first_gram` is that of the vectors on the first side, if known."""
    vectors, certificate = solution.vectors, solution.certificate
    rank, spectrum = vectors.width, certificate.spectrum
    unit, values = np.eye(rank), np.diag(spectrum.values[:rank])
    if first_gram is None:
        first_gram = (unit + vectors.gram(operator.mirror(vectors))) / 2
    squares, axes = np.linalg.eigh(first_gram)
    least = float(min(squares[0], 1 - squares[-1]))
    if least <= DEPENDENT:
        return _completed(solution, operator, sides)

    # U = X₁ T₁ and V = X₂ T₂ are the nearest orthonormal columns to the halves. As A X₂ is
    # X₁ Θ + R₁, their residual A V − U Θ is X₁ (Θ T₂ − T₁ Θ) + R₁ T₂.
    mixings = [(axes / np.sqrt(lengths)) @ axes.T for lengths in (squares, 1 - squares)]
    residuals, norm, largest = spectrum.residuals[:rank], spectrum.residual_norm(rank), 0.0
    for gram, own, other in ((first_gram, *mixings), (unit - first_gram, *mixings[::-1])):
        lengths = _lengths(gram, values @ other - own @ values) + residuals * np.diag(other)
        lengths += norm * _lengths(unit, other * (1 - unit))
        largest = max(largest, float(lengths.max()) + 2 * spectrum.noise / math.sqrt(least))
    # What a half has outside the true singular subspace is part of the whole's error.
    bound = min(1.0, certificate.error_bound / math.sqrt(least) + rounding(vectors.dtype) / 5)
    halves = Side(sides[0], mixings[0]), Side(sides[1], mixings[1])
    return SingularVectors(halves, bound, largest / (spectrum.norm or 1.0))


def formed(side: Side, embedding: Tall) -> Tall:
    if isinstance(side.vectors, Tall):
        return side.vectors
    return embedding.kept(side.selection.rows).times(side.vectors)


def _lengths(gram: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", mixing, gram @ mixing).clip(0))


def _completed(
    solution: Solution, operator: Operator, sides: tuple[Selection, Selection]
) -> SingularVectors:
    """Singular values of zero leave the halves dependent, and then any completion is right."""
    runner, spectrum = operator.runner, solution.certificate.spectrum
    whole, rows = np.array(solution.vectors.to_array(), float), [side.rows for side in sides]
    for own in rows:
        basis, triangle = np.linalg.qr(whole[own])
        whole[own] = basis * np.where(np.diag(triangle) < 0, -1, 1)
    joined = Tall.from_array(runner, operator.bounds, whole)
    residuals = operator.apply(joined).to_array() - whole * spectrum.values[: joined.width]
    largest = max(float(np.linalg.norm(residuals[own], axis=0).max()) for own in rows)
    halves = Side(sides[0], joined.kept(rows[0])), Side(sides[1], joined.kept(rows[1]))
    return SingularVectors(halves, 1.0, (largest + spectrum.noise) / (spectrum.norm or 1.0))
