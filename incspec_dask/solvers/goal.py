"""What a solve is asked for, what it starts from, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.base import Solver
from incspec_dask.solvers.spectrum import LOOKOUTS, Spectrum, Status

LANES = 8  # blocks come in multiples of the kernels' row width
DENSE_ORDER = 48  # up to here a block spans the whole space, and one Rayleigh–Ritz step is exact


@dataclass(frozen=True)
class Goal:
    rank: int
    eps: float
    solver: type[Solver]
    seed: tuple[int, ...]
    work_limit: int
    horizon: int = 0  # how many eigenvalues the rank rule needs to a few per cent
    certify: bool = True  # false when only those eigenvalues are needed

    @staticmethod
    def columns_for(count: int) -> int:
        """Columns to iterate on for `count` eigenvectors: those, guards and lookouts."""
        return -(-(count + max(LOOKOUTS + 1, count // 5)) // LANES) * LANES

    def width(self, operator: Operator) -> int:
        width = self.columns_for(max(self.rank, self.horizon) - operator.known_count)
        if operator.order <= max(DENSE_ORDER, 2 * width):
            return operator.order - operator.known_count
        return width


@dataclass(frozen=True)
class Subspace:
    """What one solve hands to the next."""

    leading: Tall  # the wanted eigenvectors, the known one included
    guards: Tall
    known: int  # how many of `leading` were known rather than computed
    spectrum: Spectrum
    ceilings: (
        np.ndarray
    )  # upper estimates of the eigenvalues, as of the last search, kept true since
    searched: bool  # whether that search was of this very matrix
    lower: float
    error_bound: float
    status: Status

    @property
    def rank(self) -> int:
        return self.leading.width


@dataclass(frozen=True)
class Probe:
    """Draws a random column from a space that holds part of any newcomer."""

    draw: Callable[[Sequence[int]], Tall]
    dimension: int
    ceiling: float  # of what lay outside the block before the change


@dataclass
class Work:
    path: str  # "cold", "warm", "local" or "skipped"
    iterations: int = 0
    higher_order_seconds: float = 0.0
    start: Spectrum | None = field(default=None, repr=False)  # of the start, on the new matrix
