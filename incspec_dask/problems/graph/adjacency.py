"""The adjacency matrix: CSR row blocks in the store, plus a log of the edits since.

A small batch goes to the log, and reads only the rows that it touches. The blocks in memory catch
up when they are next asked for, and now and then the log is folded into the stored ones.
"""

from dataclasses import asdict, replace
from itertools import pairwise
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Bounds, Handle, Runner
from incspec_dask.engine.tall import overlapping
from incspec_dask.problems.graph.block import (
    Block,
    compact_block,
    count_entries,
    edit_block,
    open_block,
    rebuild_block,
    row_lengths,
    split_by_block,
)
from incspec_dask.problems.graph.edits import Arrays, EdgeFormat, directed, in_order
from incspec_dask.problems.graph.expiry import Expiry
from incspec_dask.problems.graph.log import Log
from incspec_dask.problems.graph.merge import (
    COUNTS,
    NO_CUTOFF,
    Delta,
    Touched,
    distinct,
)
from incspec_dask.problems.graph.plan import Plan, Site, balanced_bounds, plan_memory
from incspec_dask.problems.graph.rows import Rows, stored_bounds, stored_cutoff
from incspec_dask.problems.graph.totals import Totals
from incspec_dask.store.draft import Draft

# The log is folded once it passes an eighth of the edges, within these limits.
LEAST_LOGGED, MOST_LOGGED = 1 << 10, 1 << 22
# Or once the steps have carried it so long that folding is cheaper: when its lengths at each
# add up to this many times its limit.
MOST_CARRIED = 16
DRIVER_BYTES = 1 << 28  # of stored blocks, up to which a cluster's driver may keep a copy


class Adjacency:
    def __init__(
        self, runner: Runner, edge_format: EdgeFormat, columns: int, state: dict[str, Any] | None
    ) -> None:
        self.runner, self.edge_format, self.columns = runner, edge_format, columns
        self.bounds: Bounds = (0,)
        self.cutoff = NO_CUTOFF  # entries with an earlier time have expired
        self.totals = Totals()
        self._stored: list[Arrays] = []
        self._index: dict[str, Any] | None = None  # what a small batch needs, beside the blocks
        self._log = Log(edge_format.empty_log())
        self._resident: list[bool] = []
        self._blocks: list[Handle] | None = []
        self._merged = self._position()  # what `_blocks` have caught up with
        if state is not None:
            self._open(state)

    @property
    def height(self) -> int:
        return self.bounds[-1]

    @property
    def resident(self) -> bool:
        """Whether every block fits in memory."""
        return all(self._resident)

    @property
    def plan(self) -> Plan:
        return self._plan(self.height, self.totals.entries)

    @property
    def blocks(self) -> list[Handle]:
        runner, (starts, stops) = self.runner, (self.bounds[:-1], self.bounds[1:])
        if self._blocks is None:
            columns = self._stored, starts, stops, self._resident
            blocks = runner.map(open_block, *columns, log=self._log.since(), cutoff=self.cutoff)
        elif self._merged != self._position():
            log = self._log.since(self._merged[0])
            blocks = runner.map(edit_block, self._blocks, stops, log=log, cutoff=self.cutoff)
        else:
            return self._blocks
        self._hold(blocks)
        return blocks

    def save(self, draft: Draft) -> dict[str, Any]:
        assert self._index is not None
        self._index = self._index | {
            "new_degrees": self._new_degrees.save(draft.state, "new-degrees"),
            "totals": asdict(self.totals),
            **self._expiry.state(),
        }
        return self._state(self._log.save(draft.state, "log"))

    def takes_lightly(self, edges: int) -> bool:
        """Whether a batch of this many edges is for `edit`, rather than for `rebuild`."""
        return self._index is not None and edges <= self._most_logged

    def edit(self, log: Arrays, height: int, cutoff: int, draft: Draft) -> tuple[Touched, Delta]:
        assert self._index is not None
        cutoff, edits = max(self.cutoff, cutoff), in_order(directed(log))
        expiring = self._expiry.advance(self._log, self.cutoff, cutoff)
        rows = distinct(edits["keys"] >> 32, expiring)
        delta, pairs, entries, lost = self.rows.edit(rows, log, edits, height, cutoff)

        added, removed, _, expired = delta.counts.tolist()
        change = Totals.of(pairs[:, 1], entries, 0)
        change = replace(change, pairs=added - removed - expired, weight=change.weight - lost)
        if height - self.height > np.count_nonzero(rows >= self.height):
            change = replace(change, least=0.0)
        heavier, self.totals = self.totals.weight, Totals.join([self.totals, change])

        self.bounds, self.cutoff = (*self.bounds[:-1], height), cutoff
        self._log.append(log)
        self._new_degrees.append({"pairs": pairs})

        logged = max(len(self._log), len(self._new_degrees) // 2)
        self._index = self._index | {"carried": self._index["carried"] + logged}
        if (
            max(logged, self._index["carried"] / MOST_CARRIED) > self._most_logged
            or len(self._stored) < 0.6 * self._plan(height, self.totals.entries).blocks
            or self.totals.weight < heavier / 2  # the running sum is losing its digits
        ):
            self.rebuild([], 0, height, cutoff, draft, False)
        return Touched.of(delta), delta

    def rebuild(
        self, logs: list[Handle], edges: int, height: int, cutoff: int, draft: Draft, spill: bool
    ) -> Touched:
        """Write the blocks anew, with logs of that many edges. A first build reports no rows."""
        runner, logs = self.runner, logs or [self.edge_format.empty_log()]
        plan, blocks = self._plan(height, self.totals.entries + 2 * edges), self.blocks
        counted = runner.call(count_entries, runner.map(row_lengths, blocks), logs, height)
        cutting = [counted], [plan.blocks], [plan.row_work]
        ((bounds, entries),) = runner.compute(balanced_bounds, *cutting)
        names = [f"split-{i}" for i in range(len(logs))]
        split = runner.map(
            split_by_block, logs, names, bounds=bounds, spill=draft if spill else None
        )
        if spill:  # only references, which need no task each to be sorted by block
            shares = [list(share) for share in zip(*runner.fetch(split), strict=True)]
        else:
            shares = runner.unzip(split, len(entries))
        self.cutoff, resident = max(self.cutoff, cutoff), plan.resident(entries)
        old = [self._holding(blocks, start, stop) for start, stop in pairwise(bounds)]
        shared = {"edge_format": self.edge_format, "cutoff": self.cutoff, "draft": draft}
        built = runner.map(rebuild_block, old, shares, bounds[:-1], bounds[1:], resident, **shared)
        return self._take(built, bounds, resident)

    def remove_rows(self, gone: np.ndarray, draft: Draft) -> Touched:
        """Drop these ascending rows and their columns. The others close up, in their order."""
        runner, blocks, before = self.runner, self.blocks, self.totals
        kept = np.delete(np.arange(self.height), gone)
        plan = self._plan(len(kept), before.entries)
        lengths = np.concatenate(runner.compute(row_lengths, blocks))
        bounds, entries = balanced_bounds(lengths[kept], plan.blocks, plan.row_work)
        spans = [(int(kept[start]), int(kept[stop - 1]) + 1) for start, stop in pairwise(bounds)]
        old, resident = [self._holding(blocks, *span) for span in spans], plan.resident(entries)
        shared = {"gone": gone, "height": self.height, "edge_format": self.edge_format}
        built = runner.map(compact_block, old, bounds[:-1], spans, resident, **shared, draft=draft)
        touched = self._take(built, bounds, resident)
        counts = (np.array(COUNTS) == "removed") * (before.pairs - self.totals.pairs)
        return replace(touched, counts=counts)

    @property
    def _most_logged(self) -> int:
        return min(max(self.totals.entries // 16, LEAST_LOGGED), MOST_LOGGED)

    def _position(self) -> tuple[int, int, int]:
        return len(self._log), self.height, self.cutoff

    def _plan(self, height: int, entries: int) -> Plan:
        return plan_memory(Site.of(self.runner), height, entries, self.columns, self.edge_format)

    def _holding(self, blocks: list[Handle], start: int, stop: int) -> list[Handle]:
        return [blocks[i] for i in overlapping(self.bounds, start, stop)]

    def _state(self, logs: list[Arrays]) -> dict[str, Any]:
        cutoff = None if self.cutoff == NO_CUTOFF else self.cutoff
        matrix = {"nodes": self.height, "blocks": self._stored, "logs": logs, "horizon": cutoff}
        return matrix | {"edges": self.totals.pairs // 2, "index": self._index}

    def _open(self, state: dict[str, Any]) -> None:
        self._stored, self._index = state["blocks"], state.get("index")
        self.bounds, self.cutoff = stored_bounds(state), stored_cutoff(state)
        entries = [block["indices"].shape[0] for block in self._stored]
        self._resident = self._plan(self.height, sum(entries)).resident(entries)
        self._follow(state)
        self._blocks = None
        if self._index is not None:
            self.totals = Totals(**self._index["totals"])
        else:  # an earlier release wrote it, and the next batch will rebuild it
            totals = Totals.join(self.runner.compute(_totals, self.blocks))
            self.totals = replace(totals, pairs=2 * state["edges"])

    def _follow(self, state: dict[str, Any]) -> None:
        """Read rows from these stored blocks and logs from now on."""
        index = state.get("index") or {}
        size = self.edge_format.entry_bytes * sum(b["indices"].shape[0] for b in self._stored)
        may_hold = self.resident if self.runner.fetch_room else size < DRIVER_BYTES
        self.rows = Rows.open(state, may_hold)
        self._log = Log(self.edge_format.empty_log(), state["logs"])
        self._new_degrees = Log({"pairs": np.zeros((0, 2))}, index.get("new_degrees", []))
        self._expiry = Expiry(index)

    def _take(self, built: list[Handle], bounds: Bounds, resident: list[bool]) -> Touched:
        """Go on from blocks that have just been written."""
        blocks, touched, written = self.runner.unzip(built, 3)
        if not self._stored:
            touched = self.runner.map(_only_counts, touched)
        fetched = self.runner.fetch([*touched, *written])
        touched, written = fetched[: len(built)], fetched[len(built) :]
        self.bounds, self._resident, self._stored = bounds, resident, [w.csr for w in written]
        self.totals = Totals.join([w.totals for w in written])
        self._index = {"degrees": [w.degrees for w in written], "new_degrees": [], "carried": 0}
        if self.edge_format.timed:
            self._index["by_time"] = [w.by_time for w in written]
        self._follow(self._state([]))
        self._hold(blocks)
        return Touched.join(touched)

    def _hold(self, blocks: list[Handle]) -> None:
        self._blocks, self._merged = blocks, self._position()
        if self.resident and self.runner.fetch_room:  # then no second copy is needed
            blocks = self.runner.fetch(blocks)
            self.rows = Rows([b.csr for b in blocks], [b.degrees for b in blocks], self.cutoff)


def _totals(block: Block) -> Totals:
    return Totals.of(block.degrees, block.entries, 0)


def _only_counts(touched: Touched) -> Touched:
    return replace(Touched.nothing(), counts=touched.counts)
