"""Polynomials that are small on the unwanted part of a spectrum."""

import math
from dataclasses import dataclass

import numpy as np

ALPHA, BETA = 1.5, -0.5  # of the Jacobi weight (1 − x)^α (1 + x)^β


@dataclass(frozen=True)
class Filter:
    """The Chebyshev polynomial that stays within ±1 from `lower` to `cut`."""

    lower: float
    cut: float
    degree: int = 1

    def position(self, values: np.ndarray) -> np.ndarray:
        return (2 * values - self.cut - self.lower) / (self.cut - self.lower)

    def rate(self, value: float) -> float:
        """The log of the amplification at `value`, for each degree."""
        return math.acosh(max(abs(2 * value - self.cut - self.lower) / (self.cut - self.lower), 1))

    def terms(self, values: np.ndarray) -> np.ndarray:
        """Coefficients for `Operator.recur`, with each column scaled to keep its length."""
        half, centre = (self.cut - self.lower) / 2, (self.cut + self.lower) / 2
        position = self.position(values)
        outside, angle = np.maximum(position, 1), np.arccos(np.clip(position, -1, 1))
        terms = np.zeros((self.degree + 1, 4, len(values)))
        ratio = 1 / outside  # T_j / T_(j+1), which cannot overflow as T_j could
        terms[0, 3] = ratio / half
        for j in range(1, self.degree):
            ratio, earlier = 1 / (2 * outside - ratio), ratio
            step = 2 * ratio / half
            terms[j] = step, -centre * step, -ratio * earlier * (j > 1), step * np.cos(j * angle)
        terms[-1, 0] = np.cos(self.degree * angle)
        return terms


@dataclass(frozen=True)
class Tapered(Filter):
    """A Jacobi polynomial, which is smaller than Chebyshev's everywhere but close to `cut`.

    A change leaves a residual all over the spectrum, of which little lies close to the cut.
    """

    def terms(self, values: np.ndarray) -> np.ndarray:
        half, centre = (self.cut - self.lower) / 2, (self.cut + self.lower) / 2
        position = self.position(values)
        outside, terms = np.maximum(position, 1), np.zeros((self.degree + 1, 4, len(values)))
        ratio = np.zeros(len(values))  # P_(j-1) / P_j at `outside`
        scaled, earlier = np.ones(len(values)), ratio  # P_j and P_(j-1), over those at `outside`
        for j in range(self.degree):
            slope, shift, back = _jacobi_recurrence(j)
            following = 1 / (slope * outside + shift - back * ratio)
            step, back_step = slope * following / half, -back * ratio * following
            terms[j] = step, shift * following - centre * step, back_step * (j > 1), step * scaled
            factor = (slope * position + shift) * following
            scaled, earlier, ratio = factor * scaled + back_step * earlier, scaled, following
        terms[-1, 0] = scaled
        return terms


def _jacobi_recurrence(j: int) -> tuple[float, float, float]:
    """(a, b, c) of P_(j+1) = (a x + b) P_j − c P_(j-1)."""
    total = 2 * j + ALPHA + BETA
    divisor = 2 * (j + 1) * (j + ALPHA + BETA + 1) * total
    return (
        (total + 1) * (total + 2) * total / divisor,
        (total + 1) * (ALPHA**2 - BETA**2) / divisor,
        2 * (j + ALPHA) * (j + BETA) * (total + 2) / divisor,
    )
