"""What a solve is asked for."""

from dataclasses import dataclass

from incspec_dask.engine.operator import Operator
from incspec_dask.solvers.base import Solver

LANES = 8  # blocks come in multiples of the kernels' row width
DENSE_ORDER = 48  # up to here a block spans the whole space, and one Rayleigh–Ritz step is exact


@dataclass(frozen=True)
class Goal:
    rank: int
    accuracy: float  # eps, or tol
    by_residual: bool  # whether it is tol
    solver: type[Solver]
    seed: tuple[int, ...]
    work_limit: int
    estimates: int = 0  # how many eigenvalues the rank rule needs to a few per cent
    certify: bool = True  # false when only those eigenvalues are needed

    def width(self, operator: Operator) -> int:
        """The columns to iterate on."""
        count = max(self.rank, self.estimates) - operator.known_count
        width = columns_for(count, self.by_residual)
        if operator.order <= max(DENSE_ORDER, 2 * width):
            return operator.order - operator.known_count
        return width


def columns_for(count: int, by_residual: bool) -> int:
    """For `count` eigenvectors and their guards. A gap has to be bought with more of them."""
    guards = max(3, count // (8 if by_residual else 5))
    return -(-(count + guards) // LANES) * LANES
