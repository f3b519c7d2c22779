"""A dense matrix as an operator, and solves of it."""

import numpy as np

from incspec_dask.algorithm.solve import solve
from incspec_dask.algorithm.start import Start
from incspec_dask.algorithm.state import Work
from incspec_dask.certify.goal import Goal
from incspec_dask.engine.operator import Operator
from incspec_dask.engine.runner import LocalRunner
from incspec_dask.engine.tall import Tall, even_bounds
from incspec_dask.problems.base import Change
from incspec_dask.solvers.registry import SOLVERS

RUNNER = LocalRunner()


class Dense(Operator):
    def __init__(self, matrix, blocks=1):
        super().__init__(RUNNER, even_bounds(len(matrix), blocks))
        self.matrix = matrix

    def multiply(self, block):
        return Tall.from_array(RUNNER, self.bounds, self.matrix @ block.to_array())


def run(
    matrix,
    rank,
    solver="chebyshev",
    before=None,
    norm=np.inf,
    eps=1e-3,
    tol=None,
    seed=0,
    limit=None,
    blocks=1,
):
    kind, operator, change = SOLVERS[solver], Dense(matrix, blocks), Change(norm)
    goal = Goal(
        rank, tol or eps, bool(tol), kind, (seed, before is not None), limit or kind.work_limit
    )
    start = before and Start(before, change, change.lift(before.certificate, operator))
    return solve(operator, goal, start, Work())
