"""Features for nodes outside the graph, by Nyström's extension: A v = λ v, read at a new row."""

import logging
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import IdColumn
from incspec_dask.ids.table import IdTable
from incspec_dask.inputs.sources import is_paths
from incspec_dask.results.arrays import LazyArray
from incspec_dask.results.features import scale_rows
from incspec_dask.results.side import id_column, named
from incspec_dask.store.record import Record

Edges: TypeAlias = tuple[list[Any], list[Any], Any]  # sources, targets, and weights or None

LEAST_EIGENVALUE = 1e-6  # the equation says nothing of a vector whose eigenvalue is zero
log = logging.getLogger("incspec")


def columns_of(edges: Any, record: Record, weights: bool) -> Edges:
    """From pairs or triples. Tables and files are read as an update's would be."""
    if is_paths(edges) or not isinstance(edges, list | tuple | np.ndarray | Iterator):
        return _read(edges, record.state["input"]["reading"], weights)
    rows = edges.tolist() if isinstance(edges, np.ndarray) else list(edges)
    try:
        columns = list(map(list, zip(*rows, strict=True))) if rows else [[], []]
    except (TypeError, ValueError):
        columns = []
    if len(columns) not in (2, 3):
        raise InputError("Give a list of (source, target), or of (source, target, weight).")
    return columns[0], columns[1], columns[2] if len(columns) == 3 else None


def _read(edges: Any, reading: dict[str, Any], weights: bool) -> Edges:
    from incspec_dask.inputs.edges import edge_update
    from incspec_dask.inputs.feed import in_memory
    from incspec_dask.inputs.options import ReadOptions
    from incspec_dask.inputs.reading import advising_updates

    add, remove = (edges, None) if weights else (None, edges)  # a removal needs the ends alone
    with in_memory() as workspace, advising_updates():
        feed = edge_update(workspace, add, remove, reading | {"ignore_time": True}, ReadOptions())
        batches: list[Any] = list(map(feed.batch, range(feed.count)))
        parts = [piece.load() for batch in batches for piece in (*batch.add, *batch.remove)]
    if not parts:
        return [], [], None
    sources = IdColumn.join([part.source for part in parts]).as_given().tolist()
    targets = IdColumn.join([part.target for part in parts]).as_given().tolist()
    if parts[0].weight is None:
        return sources, targets, None
    return sources, targets, np.concatenate([part.weight for part in parts])


def place(step: Any, edges: Edges, side: str) -> tuple[list[Any], np.ndarray]:
    """The new ids by first appearance, and their features."""
    settings, (sources, targets, given) = step._settings, edges
    weights = _weights(given, len(sources), settings["weighted"])
    # Each edge is seen from its source, and then from its target.
    ends = np.fromiter((end for pair in zip(sources, targets, strict=True) for end in pair), object)
    if settings.get("bipartite"):
        own = np.arange(side == "right", len(ends), 2)
    else:
        own = np.arange(len(ends))
    own = own[step._side(side).find(ends[own].tolist()) < 0]
    if not len(own):
        raise InputError("Every node to be placed is in the graph already. Use lookup().")
    table, (nodes,) = IdTable.empty().extend(id_column(ends[own].tolist()))
    ids = ends[own[np.unique(nodes, return_index=True)[1]]].tolist()

    if settings.get("directed"):
        halves = [("left", own % 2 == 0), ("right", own % 2 == 1)]
    else:
        halves = [(side, np.ones(len(own), bool))]
    features, linked = [], np.zeros(len(table), bool)
    for half, chosen in halves:
        far = ends[own[chosen] ^ 1].tolist()
        strengths = weights[own[chosen] // 2]
        vectors, reached = _extend(step, half, len(ids), nodes[chosen], far, strengths)
        features.append(vectors @ step._feature_map)
        linked |= reached
    if lost := [ids[node] for node in np.flatnonzero(~linked)]:
        text = f"No edge joins {named(lost)} to a node of step {step.index}"
        if len(lost) == len(ids):
            raise InputError(f"{text}. Check the ids, and which end is the source.")
        log.warning("%s, so their features are zero", text)
    placed = scale_rows(np.hstack(features) * linked[:, None])
    return ids, placed.astype(step.embedding.dtype)


def _extend(
    step: Any, side: str, count: int, nodes: np.ndarray, far: list[Any], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """New rows of one side's vectors, and which of them have an edge into the graph."""
    settings, other = step._settings, step._across(side)
    if not settings["weighted"] and far:  # a repeated edge counts once
        (ends,) = IdTable.empty().extend(id_column(far))[1]
        first = np.unique(np.column_stack([nodes, ends]), axis=0, return_index=True)[1]
        nodes, far, weights = nodes[first], [far[i] for i in first], weights[first]
    tau = np.broadcast_to(settings["tau"], 2)[int(side == "right")]
    masses = np.bincount(nodes, weights, count) + tau

    rows = step._side(other).find(far)
    nodes, weights, rows = nodes[rows >= 0], weights[rows >= 0], rows[rows >= 0]
    vectors, sums = LazyArray(step._side(other).vectors), np.zeros((count, step.rank))
    np.add.at(sums, nodes, vectors[rows] * _over(weights, step._links.roots(rows, other))[:, None])
    if tau and not step._two_sided:  # the edges of weight τ / n between all nodes
        start = 0
        for block in vectors.blocks():
            roots = step._links.roots(np.arange(start, start + len(block)), other)
            sums += (tau / len(vectors) / roots).astype(block.dtype) @ block
            start += len(block)
    values = step.eigenvalues[: step.rank]
    divisors = np.outer(np.sqrt(masses), values * (np.abs(values) > LEAST_EIGENVALUE))
    return _over(sums, divisors), np.bincount(nodes, minlength=count) > 0


def _over(numerators: np.ndarray, divisors: np.ndarray) -> np.ndarray:
    return np.divide(numerators, divisors, out=np.zeros(divisors.shape), where=divisors != 0)


def _weights(given: Any, count: int, weighted: bool) -> np.ndarray:
    if given is None:
        return np.ones(count)
    if not weighted:
        raise InputError("These edges have weights, but the graph has none. Give pairs.")
    try:
        weights = np.array(given, float)
    except (TypeError, ValueError):
        weights = np.full(count, np.nan)
    if not ((weights >= 0) & (weights < np.inf)).all():
        raise InputError("The third value of each edge is its weight: give a number from 0 up.")
    return weights
