"""The class of each kind of step, loaded only when a store of that kind is met."""

from importlib import import_module
from typing import Any

_STEPS = {
    "graph": "graph_step.GraphStep",
    "pca": "pca_step.PcaStep",
    "matrix": "matrix_step.MatrixStep",
    "ssa": "ssa_step.SsaStep",
}


def step_type(kind: str) -> Any:
    module, name = _STEPS[kind].rsplit(".", 1)
    return getattr(import_module(f"incspec_dask.results.{module}"), name)
