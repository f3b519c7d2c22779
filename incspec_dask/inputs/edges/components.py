"""The largest connected component, found with one piece of edges in memory at a time."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from incspec_dask.ids.column import IdColumn
from incspec_dask.ids.table import IdTable
from incspec_dask.inputs.edges.pieces import Piece
from incspec_dask.inputs.edges.request import Sides
from incspec_dask.inputs.feed import Workspace
from incspec_dask.store.draft import Draft

Component = tuple[IdTable, np.ndarray]  # every id, and for each side whether it belongs
log = logging.getLogger("incspec")


def keep_largest_component(
    workspace: Workspace, pieces: list[Piece], nodes: list[Sides], apart: bool
) -> tuple[list[Piece], list[Sides]]:
    """The same pieces with their filters set, and those of the nodes that belong.

    With `apart`, a source and a target with one id are two nodes.
    """
    if not pieces:
        return pieces, nodes
    runner = workspace.runner
    component = runner.call(_largest, pieces, apart=apart)
    masks = runner.compute(_mark, pieces, component=component, draft=workspace.draft)
    ((kept, total, nodes),) = runner.compute(_summarize, [component], [nodes])
    log.info(f"The largest component has {kept}{'' if apart else f' of the {total}'} nodes")
    return [replace(piece, kept=mask) for piece, mask in zip(pieces, masks, strict=True)], nodes


def _largest(pieces: list[Piece], apart: bool) -> Component:
    """Of two that are equally large, the one that appears first."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    table, labels, count, sides = IdTable.empty(), np.zeros(0, np.int32), 0, 1 + apart
    for piece in pieces:
        rows = piece.load()
        table, (source, target) = table.extend(rows.source, rows.target)
        new = sides * len(table) - len(labels)
        labels = np.concatenate([labels, np.arange(count, count + new, dtype=np.int32)])
        # Each component so far shrinks to a point, and only edges between them remain.
        source, target = labels[sides * source], labels[sides * target + apart]
        links = source != target
        if rows.weight is not None:
            links &= rows.weight > 0
        ends = source[links], target[links]
        graph = coo_array((np.ones(len(ends[0]), bool), ends), shape=(count + new,) * 2)
        count, merged = connected_components(graph, directed=False)
        labels = merged[labels]
    return table, (labels == labels[np.argmax(np.bincount(labels)[labels])]).reshape(-1, sides)


def _belong(ids: IdColumn, side: int, component: Component) -> np.ndarray:
    table, belongs = component
    places = table.find(ids)
    return belongs[places, -side] & (places >= 0)


def _mark(piece: Piece, component: Component, draft: Draft) -> Any:
    rows = piece.load()
    kept = _belong(rows.source, 0, component) & _belong(rows.target, 1, component)
    if kept.all():
        return None
    return kept if piece.held else draft.scratch("kept", kept)


def _summarize(component: Component, nodes: list[Sides]) -> tuple[int, int, list[Any]]:
    kept = [
        [
            ids and ids[np.flatnonzero(_belong(ids, side, component))]
            for side, ids in enumerate(sides)
        ]
        for sides in nodes
    ]
    return int(component[1].sum()), len(component[0]), kept
