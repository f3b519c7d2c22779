"""An evolving graph, as the driver sees it."""

from typing import Any

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.problems.base import Change, Problem, Published, Solution
from incspec_dask.problems.graph.batch import EdgeBatch
from incspec_dask.problems.graph.change import GraphChange
from incspec_dask.problems.graph.graph import Graph
from incspec_dask.problems.graph.operator import GraphOperator
from incspec_dask.store.draft import Draft


class GraphProblem(Problem):
    kind = "graph"
    least_ratio = 0.25  # the spectrum runs through zero, where ratios are small by accident
    operator: GraphOperator

    def __init__(
        self, runner: Runner, options: dict[str, Any], state: dict[str, Any] | None, columns: int
    ) -> None:
        super().__init__(runner, options, state, columns)
        self.graph = Graph(runner, options, state, columns)
        self._a_priori_norm = np.inf
        if state is not None:
            self.operator = GraphOperator(self.graph)

    def apply(self, batch: EdgeBatch, draft: Draft) -> Change:
        edit = self.graph.apply(batch, draft)
        self.operator = GraphOperator(self.graph)
        change = GraphChange.measure(self.operator, edit)
        self._a_priori_norm = change.a_priori_norm
        # New nodes change the τ term in every row, so then a probe must cover more than it would.
        probe = change.probe if change.rows and change.new_share < 0.01 else None
        return Change(change.norm, change.lift, probe, change.probe_dimension)

    def publish(self, solution: Solution, draft: Draft) -> Published:
        bound = self._a_priori_norm if np.isfinite(self._a_priori_norm) else None
        summary = self.graph.summary | {"sparse_update_bound": bound}
        return Published(solution.vectors, solution.error_bound, self.graph.results(), summary)

    def save(self, draft: Draft) -> dict[str, Any]:
        return self.graph.save(draft)
