"""Tables and matrices as rows of edges."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.arrays import Array
from incspec_dask.inputs.edges import adjacency
from incspec_dask.inputs.edges.id_kinds import id_kinds, settle_ids, warn_of_lookalikes
from incspec_dask.inputs.edges.pieces import Budget, Piece, collect, join_rows
from incspec_dask.inputs.edges.request import EdgeRequest, Edges, Sides
from incspec_dask.inputs.edges.roles import Roles, choose_roles
from incspec_dask.inputs.feed import Workspace
from incspec_dask.inputs.objects import array_table
from incspec_dask.inputs.opening import open_input, read_parts
from incspec_dask.inputs.sources import Source
from incspec_dask.inputs.table import Table
from incspec_dask.inputs.time_columns import TimeFormat, time_formats
from incspec_dask.problems.graph.batch import EdgeRows

MOST_DESCRIBED = 5  # different ways of reading, beyond which the log says no more
log = logging.getLogger("incspec")


@dataclass
class _Part:
    """An object or a file, on its way to being read."""

    name: str
    table: Table | None = None  # if it lists edges
    roles: Roles | None = None
    times: TimeFormat | None = None
    matrix: adjacency.Adjacency | None = None
    nodes: Sides = None, None
    pieces: list[Piece] = field(default_factory=list)

    def describe(self) -> str:
        if self.table and self.roles:
            return self.roles.describe(self.table, self.times.describe() if self.times else "")
        return self.matrix.describe() if self.matrix else "no rows"


def read_edges(
    workspace: Workspace, data: Any, request: EdgeRequest
) -> tuple[list[Edges], dict[str, Any]]:
    """The edges of each item, and the layout of the first, which later ones are matched with."""
    items = open_input(workspace, data, request.reading, "the edges")
    request = replace(request, from_files=bool(items[0].sources))
    parts: list[_Part] = []
    first = None
    for opened in (opened for item in items for opened in item.parts):
        parts.append(part := _plan(opened, request, workspace.runner.memory))
        if request.earlier is None and (part.roles or part.matrix):
            first, request = part, replace(request, earlier=_layout(part, request))
    listed = [(part, part.table, part.roles) for part in parts if part.table and part.roles]
    formats = time_formats([(table, roles.time) for _, table, roles in listed], request.reading)
    for (part, _, _), times in zip(listed, formats, strict=True):
        part.times = times
    _describe(parts, request)

    tasks = [len(table.parts()) for _, table, _ in listed]
    budget = Budget.plan(workspace, sum(tasks) + len(parts) - len(listed))
    jobs = [
        (t, partial(_collect, roles, part.times, request.sides, budget))
        for part, t, roles in listed
    ]
    for (part, table, roles), results in zip(listed, read_parts(workspace, jobs), strict=True):
        part.pieces = [piece for pieces, _ in results for piece in pieces]
        kinds = [set().union(*(found[side] for _, found in results)) for side in (0, 1)]
        settle_ids(part.name, kinds, request.reading)
        if part is first and request.from_files:
            warn_of_lookalikes(part.name, table.sample(roles.source) + table.sample(roles.target))
    for part in parts:
        if part.matrix:
            part.pieces, part.nodes = part.matrix.read(workspace, budget)

    found, remaining = [], iter(parts)
    for item in items:
        own = [next(remaining) for _ in item.parts]
        nodes = max((part.nodes for part in own), key=lambda sides: len(sides[0] or ()))
        filled = [source for source, part in zip(item.sources, own, strict=False) if part.pieces]
        digests = workspace.runner.compute(Source.digest, filled)
        found.append(Edges(item.name, [p for part in own for p in part.pieces], nodes, digests))
    return found, _layout(first, replace(request, earlier=None)) if first else request.layout()


def _plan(opened: Table | Array, request: EdgeRequest, memory: int) -> _Part:
    if isinstance(opened, Array) and not adjacency.is_sparse(opened):
        opened = array_table(opened, request.reading)
    if isinstance(opened, Array) or (not opened.is_empty and adjacency.is_matrix(opened, request)):
        return _Part(opened.name, matrix=adjacency.Adjacency.of(opened, request, memory))
    part = _Part(opened.name, nodes=_nodes(opened, request.sides))
    if not opened.is_empty:
        part.table, part.roles = opened, choose_roles(opened, request)
    return part


def _layout(part: _Part, request: EdgeRequest) -> dict[str, Any]:
    if not (part.table and part.roles):
        return request.layout(bool(part.matrix and part.matrix.weighted))
    times = part.times and part.times.stored()
    return request.layout(part.roles.weight is not None, part.roles.stored(part.table), times)


def _describe(parts: list[_Part], request: EdgeRequest) -> None:
    described: dict[str, list[str]] = {}
    for part in parts:
        if request.from_files or (
            part.table and part.table.width > 2 and not request.reading.later
        ):
            described.setdefault(part.describe(), []).append(part.name)
    for description, names in list(described.items())[:MOST_DESCRIBED]:
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        log.info("%s%s: %s", names[0], others, description)


def _collect(
    roles: Roles, times: TimeFormat | None, sides: str | None, budget: Budget, table: Table
) -> tuple[list[Piece], list[set[str]]]:
    """The pieces, and the kinds of id among the sources and among the targets."""
    kinds: list[set[str]] = [set(), set()]

    def rows() -> Iterator[EdgeRows]:
        for chunk in table.chunks(roles.columns):
            ends = chunk.ids(roles.source), chunk.ids(roles.target)
            for found, ids in zip(kinds, ends, strict=True):
                found |= id_kinds(ids)
            weight = None if roles.weight is None else adjacency.read_weights(chunk, roles.weight)
            read = EdgeRows(*ends, weight, times.read(chunk) if times else None)
            yield read if table.graph is None else _oriented(read, table.graph, sides)

    # Rows that are in this process already stay here.
    return collect(rows(), replace(budget, held=np.inf) if table.here else budget), kinds


def _nodes(table: Table, sides: str | None) -> Sides:
    if sides != "bipartite" or table.nodes is None:
        return table.nodes, None
    right = _on_right(table.graph) if table.graph is not None else None
    if right is None:
        return None, None
    return table.nodes[np.flatnonzero(~right)], table.nodes[np.flatnonzero(right)]


def _on_right(graph: Any) -> np.ndarray | None:
    """For each node, by networkx's convention. A directed graph may leave it to its edges."""
    sides = [side for _, side in graph.nodes(data="bipartite")]
    if None not in sides:
        return np.array([side in (1, "1") for side in sides], bool)
    if not graph.is_directed():
        raise InputError(
            "The graph does not say which side each node is on. Give every node the attribute "
            "bipartite=0 or 1, or give a DiGraph."
        )
    return None


def _oriented(rows: EdgeRows, graph: Any, sides: str | None) -> EdgeRows:
    """An undirected edge goes both ways, or from the first side to the second."""
    if sides == "directed" and not graph.is_directed():
        return adjacency.both_ways(rows)
    if sides != "bipartite" or (right := _on_right(graph)) is None:
        return rows
    on_right = dict(zip(graph, right, strict=True))
    ends = np.array(
        [[on_right[i] for i in ids.as_given().tolist()] for ids in (rows.source, rows.target)]
    )
    if (same := ends[0] == ends[1]).any():
        node = rows.source[np.flatnonzero(same)[:1]].as_given().tolist()[0]
        raise InputError(f"An edge of {node!r} stays on one side. Correct the attribute bipartite.")
    turned = replace(rows, source=rows.target, target=rows.source)
    return join_rows([rows, turned])[np.arange(len(rows)) + len(rows) * ends[0]]
