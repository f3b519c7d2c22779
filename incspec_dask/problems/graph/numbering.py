"""Turning a batch's pieces into logs of row numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Handle, Runner
from incspec_dask.errors import InputError
from incspec_dask.ids.shards import number_in_shards
from incspec_dask.ids.table import IdTable
from incspec_dask.problems.graph.batch import EdgeBatch, EdgePiece, EdgeRows
from incspec_dask.problems.graph.edits import (
    Arrays,
    EdgeFormat,
    each_array,
    read_arrays,
    write_arrays,
)
from incspec_dask.problems.graph.nodes import Nodes, Sides
from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.draft import Draft

DROPPED = ("self_loops", "unknown")  # rows that are left out; the latter name an unknown node

# The grown nodes, the logs with removals first, and counts by DROPPED.
Numbered = tuple[Nodes, list[Handle], dict[str, int]]


@dataclass(frozen=True)
class Numbering:
    edge_format: EdgeFormat
    drop_isolated: bool
    time: int | None  # of edges that bring none

    def here(self, nodes: Nodes, batch: EdgeBatch) -> Numbered:
        """In this process, and so the logs are arrays."""
        nodes, logs, dropped = _with_listed(nodes, batch), [self.edge_format.empty_log()], []
        for piece, removal in zip(*_pieces(batch), strict=True):
            nodes, log, counts = self.number_piece(nodes, piece, removal, None)
            logs.append(log)
            dropped.append(counts)
        return nodes, logs, _summed(dropped)

    def in_tasks(
        self, runner: Runner, nodes: Nodes, batch: EdgeBatch, draft: Draft, spill: bool
    ) -> Numbered:
        """The ids are saved, and reach the driver only as references."""
        nodes, (pieces, removals) = _with_listed(nodes, batch), _pieces(batch)
        if spill and runner.workers > 1:
            return self._in_shards(runner, nodes.saved(draft), pieces, removals, draft)
        handle: Handle = nodes
        logs, dropped = [], []
        for piece, removal in zip(pieces, removals, strict=True):
            numbered = runner.call(
                self.number_piece, handle, piece, removal, draft if spill else None
            )
            (handle,), (log,), (counts,) = runner.unzip([numbered], 3)
            logs.append(log)
            dropped.append(counts)
        nodes, *dropped = runner.fetch([runner.call(Nodes.saved, handle, draft), *dropped])
        return nodes, logs, _summed(dropped)

    def _in_shards(
        self,
        runner: Runner,
        nodes: Nodes,
        pieces: list[EdgePiece],
        removals: list[bool],
        draft: Draft,
    ) -> Numbered:
        """Each piece is numbered as if it were a graph of its own, and then renumbered."""
        sides, adds = nodes.sides, [not removal for removal in removals]
        alone = runner.compute(self._number_alone, pieces, removals, kind=sides.kind, draft=draft)
        own_sides, columns, logs, dropped = zip(*alone, strict=True)
        tables = [
            number_in_shards(runner, stored, [own[i] for own in columns], adds, draft)
            for i, stored in enumerate(nodes.stored)
        ]
        for counts in zip(*(table.counts for table in tables), strict=True):
            sides = sides.grown(list(counts))
        places = [list(own) for own in zip(*(table.rows for table in tables), strict=True)]
        renumbered = runner.compute(_renumber, logs, own_sides, places, sides=sides, draft=draft)
        logs, unknown = zip(*renumbered, strict=True)
        stored = tuple(table.table for table in tables)
        nodes = Nodes(sides, tuple(map(IdTable.load, stored)), stored)
        return nodes, list(logs), _summed([*dropped, *unknown])

    def number_piece(
        self, nodes: Nodes, piece: EdgePiece, removal: bool, spill: Draft | None
    ) -> tuple[Nodes, Arrays, np.ndarray]:
        return self._number_rows(nodes, piece.load(), removal, spill)

    def _number_alone(
        self, piece: EdgePiece, removal: bool, kind: str, draft: Draft
    ) -> tuple[Sides, list[Any], Arrays, np.ndarray]:
        nodes, rows = Nodes.empty(kind), piece.load()
        if removal:
            nodes = nodes.connect(rows.source, rows.target)[0]
        nodes, log, dropped = self._number_rows(nodes, rows, removal, draft)
        columns = [table.column().save(draft.scratch, "ids") for table in nodes.tables]
        return nodes.sides, columns, log, dropped

    def _number_rows(
        self, nodes: Nodes, rows: EdgeRows, removal: bool, spill: Draft | None
    ) -> tuple[Nodes, Arrays, np.ndarray]:
        if removal:
            grown, source, target = nodes, nodes.find(0, rows.source), nodes.find(1, rows.target)
        else:
            grown, source, target = nodes.connect(rows.source, rows.target)
        unknown = (source < 0) | (target < 0)
        loops = (source + (nodes.sides.kind == "directed") == target) & ~unknown
        if self.drop_isolated and (source[loops] >= nodes.sides.height).any():
            # A node that came only to be dropped would cost a rebuild.
            others = np.flatnonzero(~loops)
            linked = rows[others]
            grown, source[others], target[others] = nodes.connect(linked.source, linked.target)

        ends = np.stack([source, ~target if removal else target], axis=1, dtype=np.int32)
        log = {"ends": ends, **self._values(rows, removal)}
        if (dropped := unknown | loops).any():
            log = each_array(log, lambda array: array[~dropped])
        if spill is not None:
            log = write_arrays(log, spill.scratch, "numbered")
        return grown, log, np.array([loops.sum(), unknown.sum()])

    def _values(self, rows: EdgeRows, removal: bool) -> Arrays:
        weights, times = rows.weight, rows.time
        if self.edge_format.weighted and weights is None:
            weights = np.ones(len(rows))
        if self.edge_format.timed and times is None:
            if self.time is None and len(rows) and not removal:
                raise InputError(
                    "A sliding window needs the time of each edge. Name a time column with "
                    "--time, or pass time= to update()."
                )
            times = np.full(len(rows), self.time or 0)
        return self.edge_format.values(weights, times)


def _renumber(
    log: Arrays, own: Sides, places: list[StoredArray], sides: Sides, draft: Draft
) -> tuple[Arrays, np.ndarray]:
    """A log on its piece's `own` rows, moved to the graph's. `places` are in the graph's ids."""
    rows = np.empty(own.height, np.int32)
    for side in range(1 + (own.kind != "undirected")):
        found = places[-side].read()
        rows[own.rows_of(side, np.arange(len(found)))] = sides.rows_of(side, found)
    ends = log["ends"].read()
    if not (len(ends) and ends[0, 1] < 0):  # a piece holds additions or removals, never both
        return log | {"ends": draft.scratch("renumbered", rows[ends])}, np.zeros(2, int)
    source, target = rows[ends[:, 0]], rows[~ends[:, 1]]
    known = (source >= 0) & (target >= 0)
    log = each_array(read_arrays(log | {"ends": np.c_[source, ~target]}), lambda a: a[known])
    return write_arrays(log, draft.scratch, "renumbered"), np.array([0, np.count_nonzero(~known)])


def _with_listed(nodes: Nodes, batch: EdgeBatch) -> Nodes:
    for side, ids in enumerate((batch.nodes, batch.right_nodes)):
        nodes = nodes if ids is None else nodes.add(side, ids)
    return nodes


def _pieces(batch: EdgeBatch) -> tuple[list[EdgePiece], list[bool]]:
    """The pieces, and whether each removes."""
    return [*batch.remove, *batch.add], [True] * len(batch.remove) + [False] * len(batch.add)


def _summed(dropped: list[np.ndarray]) -> dict[str, int]:
    return dict(zip(DROPPED, sum(dropped, np.zeros(2, int)).tolist(), strict=True))
