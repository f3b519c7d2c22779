"""Edges in any form, as the steps of a graph."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import IdColumn
from incspec_dask.inputs.edges.components import keep_largest_component
from incspec_dask.inputs.edges.digest import digest_rows
from incspec_dask.inputs.edges.order import cut_steps, piece_starts, sort_by_time
from incspec_dask.inputs.edges.pieces import Budget, Piece, hold
from incspec_dask.inputs.edges.request import EdgeRequest, Edges
from incspec_dask.inputs.feed import Feed, Workspace
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.replay import Replay, Steps
from incspec_dask.inputs.sources import combine_digests, is_paths
from incspec_dask.inputs.times import parse_time
from incspec_dask.problems.graph.batch import EdgeBatch, EdgePiece, EdgeRows


def edge_feed(
    workspace: Workspace,
    edges: Any,
    read_options: ReadOptions,
    *,
    source: Any = None,
    target: Any = None,
    time: Any = None,
    weight: Any = None,
    largest_component: bool = False,
    window_ns: int | None = None,
    initial: Any = None,
    batch: Any = None,
    every: Any = None,
) -> Feed:
    """The steps that start a graph: one for each item of input, or those of a replay."""
    replay = Replay(initial, batch, every)
    items, reading = _read(
        workspace, edges, EdgeRequest(read_options, source, target, time, weight)
    )
    pieces = [piece for item in items for piece in item.pieces]
    nodes = [item.nodes for item in items]
    if not pieces and not any(nodes):
        raise InputError(f"There are no rows in {items[0].name}. A graph starts with some edges.")
    content: Any = [item.digests for item in items]
    if not is_paths(edges) and not workspace.draft.in_memory:
        content = digest_rows(workspace, pieces)
    if window_ns is not None or (replay.active and any(piece.span for piece in pieces)):
        _require_times(items, "A sliding window" if window_ns else "A replay by time")

    if replay.active:
        pieces = sort_by_time(workspace, pieces)
        steps, latest = cut_steps(workspace, pieces, replay, window_ns)
        nodes = [max(nodes, key=lambda ids: len(ids or ()))]
        files = {len(steps) - 1: _marked("add", items)}
    else:
        counts = [sum(piece.rows for piece in item.pieces) for item in items]
        steps = Steps(np.cumsum([0, *counts]).tolist(), [None] * len(items))
        latest = [item.latest for item in items]
        files = {i: _marked("add", [item]) for i, item in enumerate(items)}
    if largest_component:
        pieces, nodes = keep_largest_component(workspace, pieces, nodes)
    batches = _batches(pieces, steps, latest, nodes, reading["weighted"])
    fingerprint = combine_digests(content, reading, replay.key())
    return Feed(len(steps), batches, fingerprint, files, reading)


def edge_update(
    workspace: Workspace,
    add: Any,
    remove: Any,
    reading: dict[str, Any],
    read_options: ReadOptions,
    *,
    time: Any = None,
) -> Feed:
    """One step, or one for each path of `add`; the first also removes."""
    moment = None if time is None else parse_time(time)
    options = read_options.over(reading["options"])
    added, removed = (
        _read(workspace, data, EdgeRequest(options, earlier=reading, removal=removal))[0]
        for data, removal in ((add, False), (remove, True))
    )

    def batch(step: int) -> EdgeBatch:
        item = added[step]
        when = item.latest if moment is None else moment
        return EdgeBatch(
            add=list(item.pieces),
            remove=[] if step else [piece for gone in removed for piece in gone.pieces],
            time=when,
            until=None if when is None else when + 1,
            weighted=reading["weighted"],
            nodes=item.nodes,
        )

    files = {step: _marked("add", [item]) for step, item in enumerate(added)}
    files[0] += _marked("remove", removed)
    return Feed(len(added), batch, "", files, reading)


def _read(workspace: Workspace, data: Any, request: EdgeRequest) -> tuple[list[Edges], Any]:
    # The readers are imported late, since they bring pyarrow, which pairs of integers do not need.
    if is_paths(data):
        from incspec_dask.inputs.edges.files import read_files

        return read_files(workspace, data, request)
    if data is None:
        data = np.zeros((0, 2), np.int64)
    plain = (request.source, request.target, request.time, request.weight) == (None,) * 4
    if plain and type(data) is np.ndarray and data.shape[1:] == (2,) and data.dtype.kind == "i":
        rows = EdgeRows(IdColumn(data[:, 0]), IdColumn(data[:, 1]))
        return [Edges("the edges", hold(rows, Budget.plan(workspace).rows))], request.reading(False)
    from incspec_dask.inputs.edges.objects import read_object

    edges, reading = read_object(workspace, data, request)
    return [edges], reading


def _marked(action: str, items: list[Edges]) -> list[str]:
    return [combine_digests(action, digest) for item in items for digest in item.digests]


def _require_times(items: list[Edges], purpose: str) -> None:
    for item in items:
        if any(piece.span is None for piece in item.pieces):
            raise InputError(
                f"{purpose} needs the time of each edge, and none was found in {item.name}. "
                "Name a time column with --time."
            )


def _batches(
    pieces: list[Piece],
    steps: Steps,
    latest: list[int | None],
    nodes: list[IdColumn | None],
    weighted: bool,
) -> Callable[[int], EdgeBatch]:
    starts = piece_starts(pieces).tolist()

    def batch(index: int) -> EdgeBatch:
        start, stop = steps.bounds[index : index + 2]
        add: list[EdgePiece] = []
        while start < stop:
            i = bisect_right(starts, start) - 1
            add.append(pieces[i].between(start - starts[i], min(stop, starts[i + 1]) - starts[i]))
            start = starts[i + 1]
        time = until = steps.ends[index]
        if time is None and (time := latest[index]) is not None:
            until = time + 1
        return EdgeBatch(
            add, [], time, until, weighted, nodes[index] if index < len(nodes) else None
        )

    return batch
