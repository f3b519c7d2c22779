"""The interface of a solver: one iteration, from Ritz pairs to better ones."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from incspec_dask.solvers.ritz import Ritz
from incspec_dask.theory.iterations import krylov_iterations


@dataclass(frozen=True)
class Aim:
    wanted: int  # the leading pairs that are asked for; the rest are guards
    lower: float  # an estimate from below of the smallest eigenvalue
    reached: float  # the first lookout's highest value so far, so at most its eigenvalue
    eps: float
    shortfall: float = 1.0  # by what factor the last iteration missed `eps`
    gain: float = 0.0  # the log of the amplification that a search for newcomers still needs
    ceiling: float = -math.inf  # an inherited one, if the bound will have to rest on it
    budget: int = 1 << 30  # iterations left under the work limit
    after_change: bool = False  # whether the residuals are still those that a change has left
    focus: int = 0  # if set, `shortfall` is of this many leading pairs instead of the wanted ones


class Solver(ABC):
    """Made anew for each run of iterations, so it may remember earlier ones."""

    work_limit: ClassVar[int]  # iterations
    footprint: ClassVar[int]  # memory for vectors, relative to the default solver's
    last_iterations = 1  # what the latest call counts as, in the unit of `iteration_bound`

    @staticmethod
    def iteration_bound(start: float, rate: float, eps: float) -> int | None:
        """k_max from the starting tangent and the eigenvalue ratio."""
        return krylov_iterations(start, rate, eps)

    @abstractmethod
    def iterate(self, ritz: Ritz, aim: Aim) -> Ritz: ...
