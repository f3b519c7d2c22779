"""The interface of a solver: one iteration, from Ritz pairs to better ones."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from incspec_dask.solvers.ritz import Ritz
from incspec_dask.theory.iterations import krylov_iterations


@dataclass(frozen=True)
class Aim:
    """What the next iteration should achieve. Counts leave out the operator's known vector."""

    wanted: int  # the leading pairs to improve; the rest are guards
    lower: float  # the unwanted part of the spectrum is thought to run from here ...
    edge: float  # ... to here
    target: float  # the residual to reach; infinite if `shortfall` alone counts
    shortfall: float = 1.0  # the least factor by which to shrink the last wanted residual
    budget: int = 1 << 30  # iterations left under the work limit
    locked: int = 0  # leading pairs that are to stay as they are
    after_change: bool = False  # whether the residuals are still those that a change has left


class Solver(ABC):
    """Made anew for each run of iterations, so it may remember earlier ones."""

    work_limit: ClassVar[int]  # iterations
    footprint: ClassVar[int]  # memory for vectors, relative to the default solver's

    @staticmethod
    def iteration_bound(start: float, rate: float, eps: float) -> int | None:
        """k_max from the starting tangent and the eigenvalue ratio."""
        return krylov_iterations(start, rate, eps)

    @abstractmethod
    def iterate(self, ritz: Ritz, aim: Aim) -> tuple[Ritz, int]:
        """Better pairs, and the iterations that they took, in the unit of `iteration_bound`."""
