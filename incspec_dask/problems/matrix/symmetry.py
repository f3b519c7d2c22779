"""Telling a symmetric matrix from another by products alone, since its rows may be anywhere."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

PROBES = 8


@dataclass(frozen=True)
class Asymmetry:
    """Estimates, from random vectors, of Frobenius norms."""

    size: float  # of A
    skew: float  # of A − Aᵀ

    @classmethod
    def of(cls, product: Callable[[np.ndarray], np.ndarray], order: int) -> "Asymmetry":
        """Over pairs of random vectors, the variance of xᵀAy − yᵀAx is the squared skew."""
        vectors = np.random.default_rng(0).standard_normal((order, PROBES))
        images = product(vectors)
        projected = vectors.T @ images
        skew = float(np.linalg.norm(projected - projected.T)) / math.sqrt(PROBES * (PROBES - 1))
        return cls(float(np.linalg.norm(images)) / math.sqrt(PROBES), skew)

    def is_rounding(self, precision: float, background: float = 0.0) -> bool:
        """A difference of two matrices of norm `background` inherits their rounding."""
        return self.skew <= skew_tolerance(precision) * self.size + 1e-14 * background

    @property
    def noise(self) -> float:
        """Bounds the distance to the symmetric part, with ample room for the estimate's error."""
        return 2 * self.skew


def skew_tolerance(precision: float) -> float:
    """Products such as Q Λ Qᵀ are symmetric only up to rounding, and still count as symmetric."""
    return max(1e-10, 16 * precision)
