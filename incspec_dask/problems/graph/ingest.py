"""Tasks that turn a batch's pieces into logs of row numbers, and split those among blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Bounds, Handle, Runner
from incspec_dask.errors import InputError
from incspec_dask.ids.table import IdTable
from incspec_dask.problems.graph.batch import EdgeBatch, EdgePiece
from incspec_dask.problems.graph.edits import (
    Arrays,
    EdgeFormat,
    directed,
    each_array,
    read_arrays,
    write_arrays,
)
from incspec_dask.problems.graph.nodes import Nodes, Sides
from incspec_dask.store.draft import Draft

DROPPED = ("self_loops", "unknown")  # rows that are left out; the latter name an unknown node


@dataclass(frozen=True)
class Numbering:
    """Each way gives the grown nodes, the logs with removals first, and counts by DROPPED."""

    edge_format: EdgeFormat
    drop_isolated: bool

    def here(self, nodes: Nodes, batch: EdgeBatch) -> tuple[Nodes, list[Arrays], dict[str, int]]:
        for side, ids in _listed(batch):
            nodes = nodes.add(side, ids)
        logs, dropped = [self.edge_format.empty_log()], []
        for piece, removal in _pieces(batch):
            nodes, log, counts = number_piece(nodes, piece, removal, self, batch.time)
            logs.append(log)
            dropped.append(counts)
        return nodes, logs, _summed(dropped)

    def in_tasks(
        self, runner: Runner, nodes: Nodes, batch: EdgeBatch, draft: Draft, spill: bool
    ) -> tuple[Nodes, list[Handle], dict[str, int]]:
        """The ids are saved, and reach the driver only as references."""
        handle: Handle = nodes
        for side, ids in _listed(batch):
            handle = runner.call(Nodes.add, handle, side, ids)
        logs, dropped = [], []
        for i, (piece, removal) in enumerate(_pieces(batch)):
            scratch = (draft, f"numbered-{i}") if spill else None
            numbered = runner.call(number_piece, handle, piece, removal, self, batch.time, scratch)
            (handle,), (log,), (counts,) = runner.unzip([numbered], 3)
            logs.append(log)
            dropped.append(counts)
        nodes, *dropped = runner.fetch([runner.call(save_ids, handle, draft), *dropped])
        return nodes, logs, _summed(dropped)


def _listed(batch: EdgeBatch) -> list[tuple[int, Any]]:
    listed = enumerate((batch.nodes, batch.right_nodes))
    return [(side, ids) for side, ids in listed if ids is not None]


def save_ids(nodes: Nodes, draft: Draft) -> Nodes:
    stored = tuple(map(IdTable.save, nodes.tables, [draft] * 2, nodes.stored))
    return Nodes(nodes.sides, tuple(map(IdTable.as_saved, nodes.tables, stored)), stored)


def number_piece(
    nodes: Nodes,
    piece: EdgePiece,
    removal: bool,
    numbering: Numbering,
    time: int | None,
    scratch: tuple[Draft, str] | None = None,
) -> tuple[Nodes, Arrays, np.ndarray]:
    rows, edge_format = piece.load(), numbering.edge_format
    if removal:
        grown, source, target = nodes, nodes.find(0, rows.source), nodes.find(1, rows.target)
    else:
        grown, source, target = nodes.connect(rows.source, rows.target)
    unknown = (source < 0) | (target < 0)
    loops = _are_loops(nodes.sides, source, target) & ~unknown
    if numbering.drop_isolated and (source[loops] >= nodes.sides.height).any():
        others = np.flatnonzero(~loops)  # a row that came only to be dropped would cost a rebuild
        grown, source[others], target[others] = nodes.connect(
            rows.source[others], rows.target[others]
        )

    weights, times = rows.weight, rows.time
    if edge_format.weighted and weights is None:
        weights = np.ones(len(source))
    if edge_format.timed and times is None:
        if time is None and len(source) and not removal:
            raise InputError(
                "A sliding window needs the time of each edge. Name a time column with --time, "
                "or pass time= to update()."
            )
        times = np.full(len(source), time or 0)
    ends = np.stack([source, ~target if removal else target], axis=1, dtype=np.int32)
    log = {"ends": ends, **edge_format.values(weights, times)}
    if (dropped := unknown | loops).any():
        log = each_array(log, lambda array: array[~dropped])
    if scratch is not None:
        log = write_arrays(log, scratch[0].scratch, scratch[1])
    return grown, log, np.array([loops.sum(), unknown.sum()])


def _are_loops(sides: Sides, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    return (source + 1 if sides.kind == "directed" else source) == target


def _pieces(batch: EdgeBatch) -> Iterator[tuple[EdgePiece, bool]]:
    yield from ((piece, True) for piece in batch.remove)
    yield from ((piece, False) for piece in batch.add)


def _summed(dropped: list[np.ndarray]) -> dict[str, int]:
    return dict(zip(DROPPED, sum(dropped, np.zeros(2, int)).tolist(), strict=True))


def count_entries(lengths: list[np.ndarray], logs: list[Arrays], nodes: int) -> np.ndarray:
    """At most how many entries each row will have."""
    entries = np.zeros(nodes, np.int64)
    old = np.concatenate([entries[:0], *lengths])
    entries[: len(old)] = old
    for log in logs:
        ends = read_arrays({"ends": log["ends"]})["ends"]
        if len(ends) and ends[0, 1] >= 0:  # a piece holds additions or removals, never both
            entries += np.bincount(ends.ravel(), minlength=nodes)
    return entries


def split_by_block(log: Arrays, name: str, bounds: Bounds, spill: Draft | None) -> list[Arrays]:
    """The edits of a log, for each block."""
    edits = directed(log)
    home = np.repeat(np.arange(len(bounds) - 1, dtype=np.uint16), np.diff(bounds))
    homes = home[edits["keys"] >> 32]
    order = np.argsort(homes, kind="stable")
    limits = np.cumsum([0, *np.bincount(homes, minlength=len(bounds) - 1)])
    shares = []
    for block, (start, stop) in enumerate(pairwise(limits)):
        share = {key: array[order[start:stop]] for key, array in edits.items()}
        shares.append(write_arrays(share, spill.scratch, f"{name}-{block}") if spill else share)
    return shares
