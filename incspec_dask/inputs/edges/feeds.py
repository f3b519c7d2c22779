"""Edges in any form, as the steps of a graph."""

from bisect import bisect_right
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import IdColumn
from incspec_dask.ids.table import IdTable
from incspec_dask.inputs.edges.components import keep_largest_component
from incspec_dask.inputs.edges.digest import digest_rows
from incspec_dask.inputs.edges.id_kinds import id_kinds, settle_ids
from incspec_dask.inputs.edges.order import cut_steps, piece_starts, sort_by_time
from incspec_dask.inputs.edges.pieces import Budget, Piece, hold
from incspec_dask.inputs.edges.request import EdgeRequest, Edges, Sides
from incspec_dask.inputs.feed import Feed, Workspace, in_memory
from incspec_dask.inputs.headings import fold
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.reading import advising_updates, lasting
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
    directed: bool = False,
    bipartite: bool = False,
    largest_component: bool = False,
    window_ns: int | None = None,
    initial: Any = None,
    batch: Any = None,
    every: Any = None,
) -> Feed:
    """The steps that start a graph: one for each item of input, or those of a replay."""
    replay = Replay(initial, batch, every)
    sides = "bipartite" if bipartite else "directed" if directed else None
    roles = {"source": source, "target": target, "time": time, "weight": weight}
    request = EdgeRequest.first(read_options, sides, **roles)
    items, layout = _read(workspace, edges, request)
    reading = request.reading.stored(layout)
    pieces = [piece for item in items for piece in item.pieces]
    nodes = [item.nodes for item in items]
    if not pieces and not any(left for left, _ in nodes):
        raise InputError(f"There are no rows in {items[0].name}. A graph starts with some edges.")
    content: Any = [item.digests for item in items]
    if not is_paths(edges) and not workspace.draft.in_memory:
        content = digest_rows(workspace, pieces)
    if window_ns is not None or (replay.active and any(piece.span for piece in pieces)):
        _require_times(items, "A sliding window" if window_ns else "A replay by time")

    if replay.active:
        pieces = sort_by_time(workspace, pieces)
        steps, latest = cut_steps(workspace, pieces, replay, window_ns)
        nodes = [max(nodes, key=lambda sides: len(sides[0] or ()))]
        files = {len(steps) - 1: _marked("add", items)}
    else:
        counts = [sum(piece.rows for piece in item.pieces) for item in items]
        steps = Steps(np.cumsum([0, *counts]).tolist(), [None] * len(items))
        latest = [item.latest for item in items]
        files = {i: _marked("add", [item]) for i, item in enumerate(items)}
    if largest_component:
        pieces, nodes = keep_largest_component(workspace, pieces, nodes, bipartite)
    batches = _batches(pieces, steps, latest, nodes, reading["weighted"])
    fingerprint = combine_digests(content, lasting(reading), replay.key())
    return Feed(len(steps), batches, fingerprint, files, reading)


def edge_update(
    workspace: Workspace,
    add: Any,
    remove: Any,
    reading: dict[str, Any],
    read_options: ReadOptions,
    *,
    time: Any = None,
    remove_nodes: Any = None,
    side: str | None = None,
) -> Feed:
    """One step, or one for each path of `add`; the first also removes edges and nodes."""
    request = EdgeRequest.after(reading, read_options)
    moment = None if time is None else parse_time(time, request.reading.times)
    added = _read(workspace, add, request)[0]
    removed = _read(workspace, remove, replace(request, removal=True))[0]
    files = {step: _marked("add", [item]) for step, item in enumerate(added)}
    files[0] += _marked("remove", removed)
    leaving: dict[str, Any] = {}
    if remove_nodes is not None:
        name, ids, digests = _leaving(workspace, remove_nodes, side, request)
        leaving[name] = ids
        files[0] += [combine_digests(name, digest) for digest in digests]

    def batch(step: int) -> EdgeBatch:
        item = added[step]
        when = item.latest if moment is None else moment
        return EdgeBatch(
            add=list(item.pieces),
            remove=[] if step else [piece for gone in removed for piece in gone.pieces],
            time=when,
            until=None if when is None else when + 1,
            weighted=reading["weighted"],
            nodes=item.nodes[0],
            right_nodes=item.nodes[1],
            **({} if step else leaving),
        )

    return Feed(len(added), batch, "", files, reading | {"settled": request.reading.settled})


def named_nodes(edges: Any, reading: dict[str, Any]) -> IdColumn:
    """Each node of some edges once, by first appearance; of a bipartite graph, each source."""
    request = replace(EdgeRequest.after(reading, ReadOptions()), removal=True)  # the ends alone
    table = IdTable.empty()
    with in_memory() as workspace, advising_updates():
        for item in _read(workspace, edges, request)[0]:
            table = table.extend(item.nodes[0])[0] if item.nodes[0] else table
            for rows in (piece.load() for piece in item.pieces):
                ends = [rows.source] if request.sides == "bipartite" else [rows.source, rows.target]
                table = table.extend(*ends)[0]
    return IdColumn.join([part.ids for part in table.parts] or [IdColumn(np.zeros(0, np.int64))])


def _read(workspace: Workspace, data: Any, request: EdgeRequest) -> tuple[list[Edges], Any]:
    if data is None:
        return [Edges("the edges", [])], request.layout()
    # The readers are imported late, since they bring pyarrow, which pairs of integers do not need.
    pairs = type(data) is np.ndarray and data.shape[1:] == (2,) and data.dtype.kind == "i"
    if pairs and (request.source, request.target, request.time, request.weight) == (None,) * 4:
        rows = EdgeRows(IdColumn(data[:, 0]), IdColumn(data[:, 1]))
        settle_ids("the edges", [id_kinds(rows.source)] * 2, request.reading)
        return [Edges("the edges", hold(rows, Budget.plan(workspace).rows))], request.layout()
    from incspec_dask.inputs.edges.reader import read_edges

    return read_edges(workspace, data, request)


def _leaving(
    workspace: Workspace, data: Any, side: str | None, request: EdgeRequest
) -> tuple[str, IdColumn, list[str]]:
    """The field of the batch that takes these ids, the ids, and the digests of their files."""
    from incspec_dask.inputs.id_lists import read_ids

    columns = (request.earlier or {})["columns"] or {"names": []}
    ends = [columns["names"][i] for i in columns["ends"]] if columns["names"] else []
    ids, title, digests = read_ids(workspace, data, replace(request.reading, named=ends))
    bipartite = request.sides == "bipartite"
    if side not in (None, "left", *["right"] * bipartite):
        raise InputError(f"Only a bipartite graph has sides, 'left' and 'right', not {side!r}.")
    right = side == "right" or (side is None and fold(title) in map(fold, ["target", *ends[1:]]))
    kinds = [set(), id_kinds(ids)] if right else [id_kinds(ids), set()]
    settle_ids("the ids to remove", kinds, deepcopy(request.reading))
    return "remove_right_nodes" if right and bipartite else "remove_nodes", ids, digests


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
    nodes: list[Sides],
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
        left, right = nodes[index] if index < len(nodes) else (None, None)
        return EdgeBatch(add, [], time, until, weighted, nodes=left, right_nodes=right)

    return batch
