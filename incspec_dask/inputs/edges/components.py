"""The largest connected component, found with one piece of edges in memory at a time."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from incspec_dask.ids.column import IdColumn
from incspec_dask.ids.table import IdTable
from incspec_dask.inputs.edges.pieces import Piece
from incspec_dask.inputs.feed import Workspace
from incspec_dask.store.draft import Draft

Component = tuple[IdTable, np.ndarray]  # every node, and whether it belongs
log = logging.getLogger("incspec")


def keep_largest_component(
    workspace: Workspace, pieces: list[Piece], nodes: list[IdColumn | None]
) -> tuple[list[Piece], list[IdColumn | None]]:
    """The same pieces with their filters set, and those of the nodes that belong."""
    if not pieces:
        return pieces, nodes
    runner = workspace.runner
    component = runner.call(_largest, pieces)
    masks = runner.compute(_mark, pieces, component=component, draft=workspace.draft)
    ((kept, total, nodes),) = runner.compute(_summarize, [component], [nodes])
    log.info("The largest component has %d of the %d nodes", kept, total)
    return [replace(piece, kept=mask) for piece, mask in zip(pieces, masks, strict=True)], nodes


def _largest(pieces: list[Piece]) -> Component:
    """Of two that are equally large, the one that appears first."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    table, labels, count = IdTable.empty(), np.zeros(0, np.int32), 0
    for piece in pieces:
        rows = piece.load()
        table, (source, target) = table.extend(rows.source, rows.target)
        new = len(table) - len(labels)
        labels = np.concatenate([labels, np.arange(count, count + new, dtype=np.int32)])
        # Each component so far shrinks to a point, and only edges between them remain.
        source, target = labels[source], labels[target]
        links = source != target
        if rows.weight is not None:
            links &= rows.weight > 0
        ends = source[links], target[links]
        graph = coo_array((np.ones(len(ends[0]), bool), ends), shape=(count + new,) * 2)
        count, merged = connected_components(graph, directed=False)
        labels = merged[labels]
    return table, labels == labels[np.argmax(np.bincount(labels)[labels])]


def _mark(piece: Piece, component: Component, draft: Draft) -> Any:
    table, belongs = component
    rows = piece.load()
    kept = belongs[table.find(rows.source)] & belongs[table.find(rows.target)]
    if kept.all():
        return None
    return kept if piece.held else draft.scratch("kept", kept)


def _summarize(component: Component, nodes: list[IdColumn | None]) -> tuple[int, int, list[Any]]:
    table, belongs = component
    known = np.append(belongs, False)  # for the code -1
    kept = [None if ids is None else ids[np.flatnonzero(known[table.find(ids)])] for ids in nodes]
    return int(belongs.sum()), len(table), kept
