"""Spectral embeddings that stay up to date as graphs, matrices and series change."""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

# Names load on first use, so that `incspec --help` and readers of checkpoints start fast.
_HOMES = {
    "track_graph": "api.graph",
    "track_pca": "api.pca",
    "track_matrix": "api.matrix",
    "track_ssa": "api.ssa",
    "resume": "api.resume",
    "branch": "api.branching",
    "Tracker": "api.tracker",
    "open_run": "results.run",
    "Run": "results.run",
    "Step": "results.step",
    "GraphEmbedding": "api.graph_estimators",
    "GraphClustering": "api.graph_estimators",
    "PCA": "api.estimators",
    "IncspecError": "errors",
    "InputError": "errors",
    "StoreError": "errors",
    "ConflictError": "errors",
    "ConvergenceError": "errors",
    "ConvergenceWarning": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
