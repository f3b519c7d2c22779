"""The block Krylov method: the paper's Algorithm 2, in a stable form.

Ritz residuals span the next Krylov block, so the basis grows by them, fully reorthogonalised,
and powers of the matrix are never formed. A thick restart bounds the memory.
"""

from incspec_dask.solvers.base import Aim, Solver
from incspec_dask.solvers.ritz import Ritz
from incspec_dask.solvers.space import SearchSpace

MOST_BLOCKS, KEPT_BLOCKS = 7, 3


class BlockKrylov(Solver):
    work_limit = 500
    footprint = 5
    space: SearchSpace | None = None

    def iterate(self, ritz: Ritz, aim: Aim) -> tuple[Ritz, int]:
        space = self.space = self.space or SearchSpace(ritz)
        if space.basis.width > (MOST_BLOCKS - 2) * space.width:
            space.restart(space.rotation[:, : KEPT_BLOCKS * space.width])
        # One of the paper's iterations multiplies by A Aᵀ.
        return space.extend(space.extend(ritz.residuals).residuals), 1
