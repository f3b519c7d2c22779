"""LOBPCG without a preconditioner (Knyazev, 2001), which the paper's experiments use."""

import numpy as np

from incspec_dask.solvers.base import Aim, Solver
from incspec_dask.solvers.ritz import Ritz
from incspec_dask.solvers.space import SearchSpace


class Lobpcg(Solver):
    work_limit = 1_000
    footprint = 3
    space: SearchSpace | None = None

    def iterate(self, ritz: Ritz, aim: Aim) -> tuple[Ritz, int]:
        space = self.space = self.space or SearchSpace(ritz)
        ritz = space.extend(ritz.residuals)
        # Keep the new vectors and the old, which lead the basis. Orthonormalising the two in
        # coordinates stays stable as they converge to each other.
        new, old = space.rotation[:, : space.width], np.eye(space.basis.width, space.width)
        space.restart(np.linalg.qr(np.hstack([new, old]))[0])
        return ritz, 1
