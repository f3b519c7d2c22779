"""One block of Ritz vectors, bound to its residuals and to the bounds that follow from them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from incspec_dask.certify.ceiling import Ceiling
from incspec_dask.certify.goal import Goal
from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.spectrum import Spectrum
from incspec_dask.theory.residual import bordered_eigenvalues, residual_bounds


@dataclass(frozen=True)
class Certificate:
    """Its bounds are worked out from its own block, so none can be left over from another."""

    block: Tall  # any known eigenvector, the other wanted ones, and then the guards
    spectrum: Spectrum
    rank: int
    ceiling: Ceiling | None  # on the operator; without one, nothing is known outside the block
    # A bound on the error that was found in another way, for this very block.
    proved: float | None = None
    # Whether newcomers were sought near a graph's edits, which stands in for a ceiling under tol.
    searched: bool = False
    # What a local path needs to go on from this block.
    local: Any = field(default=None, repr=False)

    @cached_property
    def leading(self) -> Tall:
        return self.block.columns(0, self.rank)

    @cached_property
    def outside(self) -> np.ndarray:
        """For each count of guards, the ceiling on the complement."""
        if self.spectrum.complete:
            return self.spectrum.values[self.rank :][:1] + self.spectrum.noise
        if self.ceiling is None:
            return np.array([math.inf])
        return self.ceiling.outside(self.block, self.spectrum, self.rank)

    @cached_property
    def error_bound(self) -> float:
        """At least ‖sin Θ‖₂ between the wanted vectors and the true leading subspace."""
        if self.proved is not None:
            return self.proved
        return error_bound(self.spectrum, self.rank, self.outside)

    @property
    def residual(self) -> float:
        """At least the largest ‖A v − θ v‖ / ‖A‖₂ of the wanted pairs."""
        return relative_residual(self.spectrum, self.rank)

    @cached_property
    def value_error(self) -> float:
        """At least λ_j − θ_j for every wanted pair. Rayleigh–Ritz keeps it from being negative."""
        spectrum, rank = self.spectrum, self.rank
        if spectrum.complete:
            return spectrum.noise
        if self.ceiling is None:
            return math.inf
        upper = self.ceiling.eigenvalues(rank)
        if self.proved is None:
            for guards in {0, len(self.outside) - 1}:
                count = rank + guards
                small = spectrum.values[:count], spectrum.residual_gram[:count, :count]
                upper = np.minimum(upper, bordered_eigenvalues(*small, self.outside[guards])[:rank])
        else:  # Ritz values are off by at most ‖R‖₂ tan Θ
            error = spectrum.residual_norm(rank) * math.tan(math.asin(min(self.proved, 1.0)))
            upper = np.minimum(upper, spectrum.values[:rank] + error if self.proved < 1 else np.inf)
        return float((upper - spectrum.values[:rank]).max()) + spectrum.noise

    def meets(self, goal: Goal) -> bool:
        if not goal.by_residual:
            return self.error_bound <= goal.accuracy
        if self.residual > goal.accuracy:
            return False
        allowed = goal.accuracy * self.spectrum.norm
        return self.searched or self.value_error <= max(allowed, np.finfo(float).tiny ** 0.5)


def error_bound(spectrum: Spectrum, rank: int, ceilings: np.ndarray) -> float:
    """The best residual bound over the counts of guards, with rounding, and at most 1."""
    if rank >= len(spectrum.values):
        return spectrum.noise / (spectrum.norm or 1.0) if spectrum.complete else 1.0
    if not spectrum.gap(rank) > spectrum.noise:
        return 1.0
    best = residual_bounds(spectrum.values, spectrum.residual_gram, rank, ceilings).min()
    return float(min(1.0, best + spectrum.noise / spectrum.gap(rank)))


def relative_residual(spectrum: Spectrum, rank: int) -> float:
    largest = float(spectrum.residuals[:rank].max()) + spectrum.noise
    return largest / spectrum.norm if spectrum.norm else 0.0
