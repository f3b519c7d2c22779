"""The solvers by name."""

from incspec_dask.solvers.base import Solver
from incspec_dask.solvers.chebyshev import Chebyshev
from incspec_dask.solvers.krylov import BlockKrylov
from incspec_dask.solvers.lobpcg import Lobpcg
from incspec_dask.solvers.subspace import SubspaceIteration

SOLVERS: dict[str, type[Solver]] = {
    "chebyshev": Chebyshev,
    "subspace": SubspaceIteration,
    "krylov": BlockKrylov,
    "lobpcg": Lobpcg,
}
