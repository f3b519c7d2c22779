"""Reading files of edges, one task for each file or range of row groups."""

import logging
from dataclasses import replace
from typing import Any

from incspec_dask.inputs.edges.matrices import MarketEdges
from incspec_dask.inputs.edges.pieces import Budget, collect
from incspec_dask.inputs.edges.request import EdgeRequest, Edges
from incspec_dask.inputs.edges.tables import TableEdges
from incspec_dask.inputs.feed import Workspace
from incspec_dask.inputs.sources import Source, expand
from incspec_dask.inputs.tables import open_table
from incspec_dask.inputs.time_columns import settle_times

MOST_DESCRIBED = 5  # different ways of reading, beyond which the log says no more
log = logging.getLogger("incspec")


def read_files(
    workspace: Workspace, paths: Any, request: EdgeRequest
) -> tuple[list[Edges], dict[str, Any]]:
    """The edges of each item, and how they were read."""
    runner, items = workspace.runner, expand(paths, workspace)
    sources = [source for item in items for source in item]
    digests = runner.map(Source.digest, sources)
    readers, reading = _plan(workspace, sources, replace(request, from_files=True))

    parts = [[] if reader is None else _parts(reader) for reader in readers]
    tasks = [part for own in parts for part in own]
    collected = iter(runner.compute(collect, tasks, budget=Budget.plan(workspace, len(tasks))))
    pieces = [[piece for _ in own for piece in next(collected)] for own in parts]

    digests, found, start = runner.fetch(digests), [], 0
    for item in items:
        files = range(start, start + len(item))
        matrices = [reader for i in files if isinstance(reader := readers[i], MarketEdges)]
        nodes = max(matrices, key=lambda matrix: matrix.order).nodes if matrices else None
        own = [piece for i in files for piece in pieces[i]]
        found.append(Edges(item[0].name, own, nodes, [digests[i] for i in files if pieces[i]]))
        start += len(item)
    return found, reading


def _plan(workspace: Workspace, sources: list[Source], request: EdgeRequest) -> tuple[list, Any]:
    """A reader for each file, or None for an empty one. The first with rows leads the others."""
    runner = workspace.runner
    opened: list[Any] = []
    first = request
    while request.earlier is None and len(opened) < len(sources):
        opened += runner.compute(_open, [sources[len(opened)]], request=request)
        if opened[-1] is not None:
            request = replace(request, earlier=_reading(opened[-1], request))
    opened += runner.compute(_open, sources[len(opened) :], request=request)

    timed = [i for i, r in enumerate(opened) if isinstance(r, TableEdges) and r.times]
    like = first.earlier and first.earlier["times"]
    for i, times in zip(timed, settle_times([opened[i].times for i in timed], like), strict=True):
        opened[i] = replace(opened[i], times=times)

    leader = next(filter(None, opened), None)
    if isinstance(leader, TableEdges) and (pair := leader.lookalikes()):
        log.warning("%s: the ids %a and %a look alike, but are two nodes", leader.table.name, *pair)
    described: dict[str, list[str]] = {}
    for source, reader in zip(sources, opened, strict=True):
        described.setdefault(reader.describe() if reader else "no rows", []).append(source.name)
        if isinstance(reader, TableEdges):
            reader.table.log_notes()
        elif reader is not None:
            reader.check_memory(runner.memory)
    for description, names in list(described.items())[:MOST_DESCRIBED]:
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        log.info("%s%s: %s", names[0], others, description)
    return opened, _reading(leader, first)


def _open(source: Source, request: EdgeRequest) -> TableEdges | MarketEdges | None:
    if source.format() == "matrixmarket":
        return MarketEdges.open(source, request)
    like, named = None, [request.source, request.target, request.weight]
    named += request.time if isinstance(request.time, list | tuple) else [request.time]
    if request.earlier and (columns := request.earlier["columns"]):
        like = columns["names"] or ([] if request.earlier["from_files"] else None)
    table = open_table(source, request.options, named=named, like=like, least_columns=2)
    if table.is_empty:
        return None
    return TableEdges.open(table, request)


def _reading(reader: TableEdges | MarketEdges | None, request: EdgeRequest) -> dict[str, Any]:
    if isinstance(reader, TableEdges):
        return reader.reading(request)
    return request.reading(reader is not None and reader.weighted)


def _parts(reader: TableEdges | MarketEdges) -> list[Any]:
    if isinstance(reader, MarketEdges):
        return [reader]
    return [replace(reader, table=part) for part in reader.table.parts()]
