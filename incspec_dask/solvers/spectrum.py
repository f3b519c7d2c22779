"""Judging a block of Ritz pairs by its small matrices alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from incspec_dask.theory.residual import gram_norm, residual_bounds

Status = Literal["converged", "tied", "unconverged"]

# The last two pairs only ever estimate what lies outside the block; the very last may be a probe.
LOOKOUTS = 2
MOST_GUARDS = 32  # that the bound tries; more would cost more than they sharpen
# The lookouts' estimate is not a proof, so this share of the gap down to it is given away.
CEILING_MARGIN = 0.2
TIE_GAP = 30  # in units of rounding noise
# Relative to the largest eigenvalue. Within a tie, Rayleigh–Ritz cannot tell apart vectors whose
# residuals are below the square root of the rounding, so asking for less would never end.
TIE_RESIDUAL = 1e-7


def rounding(dtype: Any) -> float:
    """The allowance for rounding in a computed residual, relative to the operator's norm."""
    return float(np.finfo(dtype).eps) * (5 if np.dtype(dtype) == np.float32 else 100)


@dataclass(frozen=True)
class Spectrum:
    values: np.ndarray  # descending, with any known eigenvalue first
    residual_gram: np.ndarray
    noise: float  # how wrong the residuals may be
    complete: bool = False  # whether the block spans the whole space

    @cached_property
    def residuals(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.residual_gram), 0.0))

    @cached_property
    def upper_values(self) -> np.ndarray:
        """An upper estimate of each eigenvalue, if the block has missed none."""
        # The last vector is a probe, and keeps a large residual however long it is filtered.
        upper = self.values + np.append(self.residuals[:-1], 0.0)
        return np.maximum.accumulate(upper[::-1])[::-1]

    def ceilings(self, rank: int) -> np.ndarray:
        """`upper_values`, with room for what the block may have missed just above its lookouts."""
        if self.complete:
            return self.upper_values
        edge = self.upper_values[-LOOKOUTS]
        missed = edge + CEILING_MARGIN * max(self.values[rank - 1] - edge, 0.0)
        return np.maximum(self.upper_values, missed)

    def residual_norm(self, count: int) -> float:
        return gram_norm(self.residual_gram[:count, :count])

    def gap(self, rank: int) -> float:
        if rank >= len(self.values):
            return np.inf
        return float(self.values[rank - 1] - self.values[rank])

    def rotated(self, rotation: np.ndarray) -> "Spectrum":
        """The Rayleigh quotients and residuals after mixing the last columns by `rotation`."""
        whole = np.eye(len(self.values))
        whole[-len(rotation) :, -len(rotation) :] = rotation
        projected = (whole.T * self.values) @ whole
        coupling = projected - np.diag(np.diag(projected))
        gram = whole.T @ self.residual_gram @ whole + coupling.T @ coupling
        return Spectrum(np.diag(projected).copy(), gram, self.noise, self.complete)

    def error_bound(self, rank: int, inherited: np.ndarray | None = None) -> float:
        """The best residual bound over the choices of guards, with rounding, and at most 1.

        `inherited` are ceilings carried over from an earlier matrix, for a block that has not
        been searched for newcomers since.
        """
        if rank >= len(self.values):
            return self.noise / (np.abs(self.values).max() or 1.0)
        if not self.gap(rank) > self.noise:
            return 1.0
        ceilings = self.ceilings(rank)
        if inherited is not None and not self.complete:
            ceilings = np.maximum(ceilings, inherited)
        most = min(max(rank, len(self.values) - LOOKOUTS), rank + MOST_GUARDS)
        best = residual_bounds(
            self.values, self.residual_gram, rank, ceilings[rank : most + 1]
        ).min()
        return float(min(1.0, best + self.noise / self.gap(rank)))

    def is_tied(self, rank: int) -> bool:
        accurate = max(TIE_RESIDUAL * np.abs(self.values).max(), 2 * self.noise)
        return self.gap(rank) <= TIE_GAP * self.noise and self.residual_norm(rank + 1) <= accurate

    def is_exhausted(self, rank: int) -> bool:
        """Whether the residuals that matter are down to rounding, so that iterating cannot help."""
        return self.complete or self.residual_norm(rank + 1) <= 2 * self.noise

    def can_rely_on(self, inherited: np.ndarray, rank: int) -> bool:
        """Whether inherited ceilings leave enough of the gap to spare a search for newcomers."""
        last = self.values[rank - 1]
        edge = max(rank, len(self.values) - LOOKOUTS)
        if len(inherited) != len(self.values) or edge >= len(inherited):
            return False
        return bool(last - inherited[edge] > max(0.28 * (last - self.values[edge]), self.noise))
