"""An evolving graph, as the driver sees it."""

import logging
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Handle, Runner
from incspec_dask.errors import InputError
from incspec_dask.ids.table import IdTable
from incspec_dask.problems.base import Change, Problem, Published, Solution
from incspec_dask.problems.graph.adjacency import Adjacency
from incspec_dask.problems.graph.batch import EdgeBatch
from incspec_dask.problems.graph.block import Block
from incspec_dask.problems.graph.change import GraphChange, row_extremes
from incspec_dask.problems.graph.drift import Drift
from incspec_dask.problems.graph.edits import EdgeFormat
from incspec_dask.problems.graph.ingest import add_nodes, number_piece
from incspec_dask.problems.graph.local import MOST_TOUCHED, LocalCorrection
from incspec_dask.problems.graph.merge import COUNTS, NO_HORIZON
from incspec_dask.problems.graph.nearby import Nearby
from incspec_dask.problems.graph.operator import GraphOperator
from incspec_dask.solvers.goal import Goal, Subspace
from incspec_dask.store.draft import Draft

# A batch passes through scratch space when it would take this many times a worker's memory.
SPILL_COPIES = 40
LARGE_GRAPH = 10_000  # nodes; below this, whole products cost less than bookkeeping by rows
log = logging.getLogger("incspec")


class GraphProblem(Problem):
    kind = "graph"
    least_ratio = 0.25  # the spectrum runs through zero, where ratios are small by accident
    operator: GraphOperator
    _change: GraphChange

    def __init__(
        self, runner: Runner, options: dict[str, Any], state: dict[str, Any] | None, columns: int
    ) -> None:
        super().__init__(runner, options, state, columns)
        self._state = state
        self._summary: dict[str, Any] = {}
        self._local: LocalCorrection | None = None
        self._misses = self._passed_over = 0
        self._edges = 0 if state is None else state["edges"]
        self._ids = None if state is None else state["ids"]
        if state is not None:
            self._open()
            self.operator = GraphOperator(self._adjacency, options["tau"])

    def apply(self, batch: EdgeBatch, draft: Draft) -> Change:
        if self._state is None:
            self.options["weighted"] = batch.weighted
            self._open()
        edge_format, old_nodes = self._adjacency.edge_format, self._adjacency.nodes
        if batch.weighted and not edge_format.weighted:
            raise InputError(
                "This batch has weights, but the graph was started without. "
                "Leave the weights out, or start a new store with --weight."
            )

        rows = sum(piece.rows for piece in (*batch.add, *batch.remove))
        too_large = SPILL_COPIES * edge_format.entry_bytes * rows > self.runner.memory
        spill = too_large and not draft.in_memory
        logs, nodes, (self_loops, unknown) = self._number(batch, draft if spill else None)
        if not nodes:
            raise InputError("The first step has no edges. Give some, or raise --initial.")
        window = self.options["window_ns"]
        horizon = NO_HORIZON
        if window is not None and batch.until is not None:
            horizon = max(batch.until - window, NO_HORIZON)
        touched = self._adjacency.edit(logs, rows, nodes, horizon, draft, spill)
        ids = self.runner.start(IdTable.save, [self._table], draft=draft, before=self._ids)

        if self.options["tau"] == "auto":
            volume = sum(self.runner.compute(_volume, self._adjacency.blocks))
            self.options["tau"] = volume / nodes
        extremes = self.runner.start(row_extremes, touched, tau=self.options["tau"])
        self._drift.foresee(self._adjacency, touched, self.options["tau"])
        self.operator = GraphOperator(self._adjacency, self.options["tau"])
        (self._ids,) = ids()
        if not np.isfinite(self.operator.volume):
            raise InputError("The weights add up to more than a float can hold. Scale them down.")
        change = GraphChange.measure(self.operator, touched, extremes(), old_nodes)
        self._tally(change, int(self_loops), int(unknown))
        # New nodes change the τ term in every row, so then a probe must cover more than it would.
        probe = change.probe if change.rows and change.new_share < 0.01 else None
        self._change = change
        return Change(change.norm, change.lift, probe, change.probe_dimension)

    def lift(self, before: Subspace, change: Change) -> np.ndarray:
        if self.operator.order < LARGE_GRAPH:
            return super().lift(before, change)
        return self._drift.lift(self._change, before)

    def correct(self, before: Subspace, goal: Goal) -> Subspace | None:
        change, local, self._local = self._change, self._local, None
        if (
            self.runner.remote
            or not self._adjacency.resident
            or not (self.operator.tau and self.operator.single_precision)
            or before.leading.dtype != np.float32
            or before.status != "converged"
            or change.rows > MOST_TOUCHED * self.operator.order
            or before.spectrum.error_bound(before.rank, before.ceilings) > goal.eps
        ):
            return None
        nearby = Nearby.of(self.operator)
        if local is None or local.guards is not before.guards:
            # Starting costs a product, so after misses it is tried ever more rarely.
            self._passed_over += 1
            if self._passed_over < 2 ** (self._misses - 2):
                return None
            self._passed_over, self._misses = 0, self._misses + 1
            local = LocalCorrection(nearby, before, change.touched)
        if (corrected := local.follow(nearby, before, goal, change.touched)) is not None:
            self._local, self._misses = local, 0
        return corrected

    def publish(self, solution: Solution, draft: Draft) -> Published:
        return Published(solution.vectors, solution.error_bound, {"ids": self._ids}, self._summary)

    def save(self, draft: Draft) -> dict[str, Any]:
        self._state = {**self._adjacency.state(), "edges": self._edges, "ids": self._ids}
        return self._state

    def _open(self) -> None:
        edge_format = EdgeFormat(self.options["weighted"], self.options["window_ns"] is not None)
        self._adjacency = Adjacency(self.runner, edge_format, self.columns, self._state)
        self._drift = Drift()
        if self._ids is None:
            self._table = IdTable.empty()
        else:
            self._table = self.runner.call(IdTable.load, self._ids)

    def _number(self, batch: EdgeBatch, spill: Draft | None) -> tuple[list[Handle], int, Any]:
        """The batch as logs, removals first; the number of nodes; and the rows left out."""
        runner, edge_format = self.runner, self._adjacency.edge_format
        if batch.nodes is not None:
            self._table = runner.call(add_nodes, self._table, batch.nodes)
        logs, dropped = [], []
        for i, piece in enumerate((*batch.remove, *batch.add)):
            removal, name = i < len(batch.remove), f"numbered-{i}"
            numbered = runner.call(
                number_piece, self._table, piece, removal, edge_format, batch.time, spill, name
            )
            (self._table,), (piece_log,), (counts,) = runner.unzip([numbered], 3)
            logs.append(piece_log)
            dropped.append(counts)
        nodes, *dropped = runner.fetch([runner.call(len, self._table), *dropped])
        return logs, nodes, sum(dropped, np.zeros(2, int))

    def _tally(self, change: GraphChange, self_loops: int, unknown: int) -> None:
        counts = dict(zip(COUNTS, change.counts.tolist(), strict=True))
        counts["absent"] += unknown
        self._edges += counts["added"] - counts["removed"] - counts["expired"]
        if counts["absent"]:
            log.warning("%d of the edges to remove were absent from the graph", counts["absent"])
        a_priori = change.a_priori_norm
        self._summary = {
            "nodes": self.operator.order,
            "edges": self._edges,
            **counts,
            "self_loops": self_loops,
            "sparse_update_bound": a_priori if np.isfinite(a_priori) else None,
        }


def _volume(block: Block) -> float:
    return float(block.degrees.sum())
