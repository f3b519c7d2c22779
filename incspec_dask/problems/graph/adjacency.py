"""The adjacency matrix: CSR row blocks in the store, plus a log of the edits since."""

from collections.abc import Callable
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Bounds, Handle, Runner
from incspec_dask.engine.tall import overlapping
from incspec_dask.problems.graph.block import (
    edit_block,
    open_block,
    rebuild_block,
    row_lengths,
)
from incspec_dask.problems.graph.edits import Arrays, EdgeFormat, join_arrays, write_arrays
from incspec_dask.problems.graph.ingest import count_entries, deal
from incspec_dask.problems.graph.merge import NO_HORIZON
from incspec_dask.problems.graph.plan import Plan, balanced_bounds, plan_memory
from incspec_dask.store.draft import Draft

MOST_LOGS = 16  # then they are joined into one, so that opening does not slow down
# The blocks are written anew once the log passes an eighth of the edges, within these limits.
LEAST_LOGGED, MOST_LOGGED = 1 << 10, 1 << 22


class Adjacency:
    def __init__(
        self, runner: Runner, edge_format: EdgeFormat, columns: int, state: dict[str, Any] | None
    ) -> None:
        self.runner, self.edge_format, self.columns = runner, edge_format, columns
        self.bounds: Bounds = (0,)
        self.blocks: list[Handle] = []
        self.stored: list[Arrays] = []
        self.logs: list[Arrays] = []
        self._written: Callable[[], list[Arrays]] | None = None  # the newest log, on its way
        self.horizon = NO_HORIZON
        self.resident = True  # whether every block is in memory
        if state is not None:
            self._open(state)

    @property
    def nodes(self) -> int:
        return self.bounds[-1]

    def state(self) -> dict[str, Any]:
        if self._written is not None:
            self.logs, self._written = [*self.logs, *self._written()], None
        horizon = None if self.horizon == NO_HORIZON else self.horizon
        return {"nodes": self.nodes, "blocks": self.stored, "logs": self.logs, "horizon": horizon}

    def edit(
        self, logs: list[Handle], rows: int, nodes: int, horizon: int, draft: Draft, spill: bool
    ) -> list[Handle]:
        """Apply logs of `rows` edges in all, and store them. Gives each block's Touched."""
        self.horizon = max(self.horizon, horizon)
        logged = rows + sum(log["ends"].shape[0] for log in self.logs)
        entries = sum(block["indices"].shape[0] for block in self.stored)
        plan = self._plan(nodes, entries + 2 * logged)
        too_few = len(self.blocks) < 0.6 * plan.blocks
        if too_few or logged > min(max(entries // 16, LEAST_LOGGED), MOST_LOGGED):
            return self._rebuild(logs, nodes, plan, draft, spill)

        runner = self.runner
        log = runner.call(join_arrays, logs or [self.edge_format.empty_log()])
        self.bounds = (*self.bounds[:-1], nodes)
        edited = runner.map(edit_block, self.blocks, self.bounds[1:], log=log, horizon=self.horizon)
        self.blocks, touched = runner.unzip(edited, 2)
        if rows:
            if len(self.logs) >= MOST_LOGS:
                log = runner.call(join_arrays, [*self.logs, log])
                self.logs = []
            self._written = runner.start(write_arrays, [log], write=draft.state, prefix="log")
        return touched

    def _plan(self, nodes: int, entries: int) -> Plan:
        return plan_memory(self.runner, nodes, entries, self.columns, self.edge_format)

    def _open(self, state: dict[str, Any]) -> None:
        self.stored, self.logs = state["blocks"], state["logs"]
        self.horizon = NO_HORIZON if state["horizon"] is None else state["horizon"]
        heights = [block["indptr"].shape[0] - 1 for block in self.stored[:-1]]
        self.bounds = (*np.cumsum([0, *heights]).tolist(), state["nodes"])
        entries = [block["indices"].shape[0] for block in self.stored]
        resident = self._plan(self.nodes, sum(entries)).resident(entries)
        self.resident = all(resident)
        log = self.runner.call(join_arrays, self.logs or [self.edge_format.empty_log()])
        self.blocks = self.runner.map(
            open_block,
            self.stored,
            self.bounds[:-1],
            self.bounds[1:],
            resident,
            log=log,
            horizon=self.horizon,
        )

    def _rebuild(
        self, logs: list[Handle], nodes: int, plan: Plan, draft: Draft, spill: bool
    ) -> list[Handle]:
        runner, logs = self.runner, logs or [self.edge_format.empty_log()]
        counted = runner.call(count_entries, runner.map(row_lengths, self.blocks), logs, nodes)
        ((bounds, entries),) = runner.compute(balanced_bounds, [counted], blocks=plan.blocks)
        names = [f"dealt-{i}" for i in range(len(logs))]
        dealt = runner.map(deal, logs, names, bounds=bounds, spill=draft if spill else None)
        if spill:  # only references, which need no task each to be sorted by block
            shares = [list(share) for share in zip(*runner.fetch(dealt), strict=True)]
        else:
            shares = runner.unzip(dealt, len(entries))
        starts, stops, resident = bounds[:-1], bounds[1:], plan.resident(entries)
        old = [
            [self.blocks[i] for i in overlapping(self.bounds, start, stop)]
            for start, stop in zip(starts, stops, strict=True)
        ]
        shared = {"edge_format": self.edge_format, "horizon": self.horizon, "draft": draft}
        built = runner.map(rebuild_block, old, shares, starts, stops, resident, **shared)
        self.blocks, touched, stored = runner.unzip(built, 3)
        self.bounds, self.stored, self.logs = bounds, runner.fetch(stored), []
        self.resident = all(resident)
        return touched
