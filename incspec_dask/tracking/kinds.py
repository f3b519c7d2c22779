"""The class of each kind of problem, loaded only when a store of that kind is met."""

from importlib import import_module
from typing import Any

_PROBLEMS = {
    "graph": "graph.problem.GraphProblem",
    "pca": "pca.problem.PcaProblem",
    "matrix": "matrix.problem.MatrixProblem",
    "ssa": "ssa.problem.SsaProblem",
}


def problem_type(kind: str) -> Any:
    module, name = _PROBLEMS[kind].rsplit(".", 1)
    return getattr(import_module(f"incspec_dask.problems.{module}"), name)
