"""The rank rule: the smallest ratio of successive eigenvalues, once it has lasted."""

from dataclasses import dataclass

import numpy as np

PATIENCE = 3
NUMERICAL_ZERO = 1e-12


def candidate_rank(values: np.ndarray, least_ratio: float = 0.0) -> int:
    """The i ≥ 2 that minimises λ_(i+1) / λ_i over descending `values`.

    Ratios mean nothing near zero, so λ_i must be positive and above `least_ratio` × λ_2.
    """
    if len(values) < 3:
        return len(values)
    zero = NUMERICAL_ZERO * abs(values[0])
    above, below = values[1:-1], np.where(values[2:] > zero, values[2:], 0.0)
    eligible = above > max(least_ratio * values[1], zero)
    ratios = np.divide(below, above, out=np.full(len(above), np.inf), where=eligible)
    return 2 + int(np.argmin(ratios.round(9)))


@dataclass(frozen=True)
class RankVote:
    """The latest candidate, and how many solved steps in a row it has won."""

    candidate: int = 0
    streak: int = 0

    def cast(self, candidate: int) -> "RankVote":
        return RankVote(candidate, self.streak + 1 if candidate == self.candidate else 1)

    def decide(self, rank: int) -> int:
        return self.candidate if self.streak >= PATIENCE else rank


def nearby_clear_rank(values: np.ndarray, rank: int) -> int | None:
    """The closest other rank whose gap is at least a quarter of the widest in sight."""
    gaps = -np.diff(values)
    # The gap after a dominant first eigenvalue would hide every other.
    for widest in (gaps[1:].max(initial=0.0), gaps.max(initial=0.0)):
        if widest > 1e-6 * np.abs(values).max():
            clear = [int(i) + 1 for i in np.flatnonzero(gaps >= widest / 4) if i + 1 != rank]
            if clear:
                return min(clear, key=lambda other: abs(other - rank))
    return None
