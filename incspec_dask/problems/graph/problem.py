"""An evolving graph, as the driver sees it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from incspec_dask.certify.certificate import Certificate
from incspec_dask.certify.goal import Goal
from incspec_dask.engine.runner import Runner
from incspec_dask.problems.base import Change, Problem, Published, Solution
from incspec_dask.problems.graph.batch import EdgeBatch
from incspec_dask.problems.graph.change import LARGE_GRAPH, GraphChange
from incspec_dask.problems.graph.graph import Graph
from incspec_dask.problems.graph.local.moments import Moments
from incspec_dask.problems.graph.local.path import Local, prepared
from incspec_dask.problems.graph.operator import GraphOperator
from incspec_dask.problems.stored import small_matrix
from incspec_dask.problems.two_sided import TOLERANCE_FACTOR, singular_vectors
from incspec_dask.store.draft import Draft


class GraphProblem(Problem):
    kind = "graph"
    least_ratio = 0.25  # the spectrum runs through zero, where ratios are small by accident
    operator: GraphOperator
    _a_priori_norm: float  # of the latest change

    def __init__(
        self, runner: Runner, options: dict[str, Any], state: dict[str, Any] | None, columns: int
    ) -> None:
        super().__init__(runner, options, state, columns)
        self.graph = Graph(runner, options, state, columns)
        self.tolerance_factor = TOLERANCE_FACTOR if self.graph.two_sided else 1.0
        if state is not None:
            self.operator = GraphOperator(self.graph)

    @property
    def largest_rank(self) -> int:
        return min(self.graph.layout.count(side) for side in (0, 1))

    def apply(self, batch: EdgeBatch, draft: Draft) -> Change:
        edit = self.graph.apply(batch, draft)
        self.operator, self.format = GraphOperator(self.graph), self.graph.format
        # Nodes that have left may come again, so a rank above their number can wait for them.
        self.may_grow = edit.old_rows > 0 or bool(self.options.get("drop_isolated"))
        change = GraphChange.of(self.graph, edit, self.operator)
        self._a_priori_norm = change.a_priori_norm
        return change

    def prepare(self, certificate: Certificate, goal: Goal) -> Certificate:
        if self.graph.rows < LARGE_GRAPH:
            return certificate
        return prepared(self.graph, self.operator, certificate, goal)

    def save_local(self, local: Local | None, small: Callable[[np.ndarray], Any]) -> Any:
        if local is None or not local.moments.rough:
            return None  # exact moments are not those of the rounded rows in the store
        stacked, rest = local.moments.packed()
        return {"stacked": small(stacked), "rest": rest, "waiting": local.waiting}

    def load_local(self, stored: Any) -> Local | None:
        if stored is None:
            return None
        moments = Moments.unpacked(small_matrix(stored["stacked"]), stored["rest"])
        return Local(moments, tuple(stored["waiting"]))

    def publish(self, solution: Solution, draft: Draft) -> Published:
        bound = self._a_priori_norm if np.isfinite(self._a_priori_norm) else None
        results, summary = self.graph.results(), self.graph.summary | {"sparse_update_bound": bound}
        if self.graph.sides is None:
            return Published.of(solution, results, summary)
        local = solution.certificate.local
        first_gram = local and local.first_gram(solution.vectors)
        found = singular_vectors(solution, self.operator, self.graph.sides, first_gram)
        summary["rows"] = len(self.graph.sides[0])
        return Published(
            solution.vectors, found.error_bound, found.residual, results, summary, found.sides
        )

    def save(self, draft: Draft) -> dict[str, Any]:
        return self.graph.save(draft)
