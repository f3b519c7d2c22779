"""What a graph's edits do to its operator, known from the touched rows alone."""

import math
from dataclasses import dataclass

import numpy as np

from incspec_dask.certify.ceiling import Ceiling
from incspec_dask.certify.certificate import Certificate
from incspec_dask.certify.goal import Goal
from incspec_dask.engine.operator import Operator
from incspec_dask.engine.runner import Bounds
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.base import Change
from incspec_dask.problems.graph.drift import drifted, old_masses
from incspec_dask.problems.graph.graph import Edit, Graph
from incspec_dask.problems.graph.local.path import corrected
from incspec_dask.theory.perturbation import sparse_update_bound

LARGE_GRAPH = 10_000  # rows; below this, whole products cost less than bookkeeping by rows


@dataclass(frozen=True, kw_only=True)
class GraphChange(Change):
    graph: Graph
    edit: Edit
    operator: Operator  # the new one
    a_priori_norm: float  # the paper's bound for sparse updates

    @classmethod
    def of(cls, graph: Graph, edit: Edit, operator: Operator) -> "GraphChange":
        norm = a_priori = math.inf
        if edit.old_rows and edit.kept is None:
            norm, a_priori = _norms(graph, edit)
        return cls(
            norm=norm,
            kept=edit.kept,
            graph=graph,
            edit=edit,
            operator=operator,
            a_priori_norm=a_priori,
        )

    def move(self, vectors: Tall, bounds: Bounds) -> Tall:
        """On a large graph, u = D^(-1/2) x stays. Only the touched rows' residuals then change."""
        vectors = super().move(vectors, bounds)
        if self.graph.rows < LARGE_GRAPH or self.kept is not None:
            return vectors
        old, new = old_masses(self.graph, self.edit), self.graph.masses(self.edit.rows)
        squares = np.divide(new, old, out=np.ones(len(new)), where=(old > 0) & (new < 4 * old))
        return vectors.scaled(self.edit.rows, np.sqrt(squares))

    def lift(self, before: Certificate, operator: Operator) -> Ceiling | None:
        if before.ceiling is None or self.kept is not None:
            return None
        old, last = before.ceiling, float(before.spectrum.values[before.rank - 1])
        drift = drifted(old, self.graph, self.edit, last - old.level)
        return Ceiling(old.level, old.anchor, old.weights, drift) if drift else None

    def on_subspace(self, before: Certificate, operator: Operator) -> float:
        return (
            self.norm if self.graph.rows >= LARGE_GRAPH else super().on_subspace(before, operator)
        )

    def correct(
        self, before: Certificate, ceiling: Ceiling | None, goal: Goal
    ) -> Certificate | None:
        if self.graph.rows < LARGE_GRAPH:
            return None
        return corrected(self.graph, self.operator, self.edit, before, ceiling, goal)


def _norms(graph: Graph, edit: Edit) -> tuple[float, float]:
    """Our bound on ‖E‖₂, and the paper's, which needs the nodes to stay the same."""
    moved = edit.gained + edit.lost
    # A row left without any weight counts as having lost it many times over.
    new = np.maximum(graph.masses(edit.rows), 1e-9 * edit.lost)
    old = np.maximum(old_masses(graph, edit), 1e-9 * moved)
    rescaling = float(np.abs(np.sqrt(old / new) - 1).max(initial=0.0))
    new_share = 1 - edit.old_rows / graph.rows if graph.regular else 0.0
    # The edits themselves, the rescaling of the rest, and the wider τ term.
    norm = (
        float((moved / new).max(initial=0.0)) + rescaling * (2 + rescaling) + math.sqrt(new_share)
    )
    a_priori, alpha = math.inf, float((moved / old).max(initial=0.0))
    if graph.rows == edit.old_rows and alpha < 1:
        least, most = graph.mass_range
        ratio = max(most, old.max(initial=0.0)) / min(least, old.min(initial=np.inf))
        a_priori = sparse_update_bound(alpha, ratio, len(edit.rows))
    return min(norm, a_priori, 2.0), a_priori
