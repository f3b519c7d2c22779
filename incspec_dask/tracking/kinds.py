"""The classes that serve each kind of problem, loaded only when a store of that kind is met."""

from importlib import import_module
from typing import Any

_PROBLEMS = {
    "graph": "graph.problem.GraphProblem",
    "pca": "pca.problem.PcaProblem",
    "matrix": "matrix.problem.MatrixProblem",
    "ssa": "ssa.problem.SsaProblem",
}
_STEPS = {
    "graph": "step.Step",
    "pca": "pca_step.PcaStep",
    "matrix": "matrix_step.MatrixStep",
    "ssa": "ssa_step.SsaStep",
}


def problem_type(kind: str) -> Any:
    return _load(f"incspec_dask.problems.{_PROBLEMS[kind]}")


def step_type(kind: str) -> Any:
    return _load(f"incspec_dask.tracking.{_STEPS[kind]}")


def _load(path: str) -> Any:
    module, name = path.rsplit(".", 1)
    return getattr(import_module(module), name)
