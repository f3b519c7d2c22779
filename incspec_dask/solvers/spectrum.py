"""The small matrices of a block of Ritz pairs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from incspec_dask.theory.residual import gram_norm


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
    def norm(self) -> float:
        """At most ‖A‖₂. A guard's residual may be a mere upper bound, so it cannot serve here."""
        return max(
            float(np.hypot(self.values[0], self.residuals[0])), float(abs(self.values).max())
        )

    @property
    def edge(self) -> float:
        """Where the block ends. Its very last value converges too slowly to tell."""
        return float(self.values[-2:][0])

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
