"""Subspace iteration with Rayleigh–Ritz: the paper's Algorithm 1."""

import numpy as np

from incspec_dask.solvers.base import Aim, Solver
from incspec_dask.solvers.ritz import Ritz, orthonormalize, rayleigh_ritz
from incspec_dask.theory.iterations import subspace_iterations


class SubspaceIteration(Solver):
    work_limit = 10_000
    footprint = 2
    iteration_bound = staticmethod(subspace_iterations)

    def iterate(self, ritz: Ritz, aim: Aim) -> tuple[Ritz, int]:
        # Powers favour the largest magnitudes, so the matrix is shifted to be semidefinite.
        shifted = ritz.residuals.plus(ritz.vectors, np.diag(ritz.values - aim.lower))
        return rayleigh_ritz(ritz.operator, orthonormalize(ritz.operator, shifted)), 1
