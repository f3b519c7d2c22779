"""Edges from Python objects: pairs, arrays, DataFrames, sparse matrices and networkx graphs."""

import logging
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import IdColumn
from incspec_dask.inputs.columns import as_ids
from incspec_dask.inputs.edges.matrices import matrix_edges
from incspec_dask.inputs.edges.pieces import Budget, Piece, collect, hold
from incspec_dask.inputs.edges.request import EdgeRequest, Edges
from incspec_dask.inputs.edges.tables import TableEdges
from incspec_dask.inputs.feed import Workspace
from incspec_dask.inputs.headings import find_ends
from incspec_dask.inputs.options import wants_none
from incspec_dask.inputs.tables import memory_table
from incspec_dask.inputs.text.layout import SAMPLE_ROWS
from incspec_dask.inputs.time_columns import TimeFormat, settle_times, survey_times

NAME = "the edges"
WIDEST_ARRAY = 4  # source, target, weight and time
log = logging.getLogger("incspec")


def read_object(workspace: Workspace, data: Any, request: EdgeRequest) -> tuple[Edges, Any]:
    """The edges, and how they were read."""
    budget, nodes = Budget.plan(workspace), None
    if hasattr(data, "tocsr"):
        request.refuse_columns("A sparse matrix", "source", "target", "time", "weight")
        rows = matrix_edges(data, "The matrix", request)
        edges = Edges(NAME, hold(rows, budget.rows), IdColumn(np.arange(data.shape[0])))
        return edges, request.reading(rows.weight is not None)
    if hasattr(data, "to_delayed") and hasattr(data, "columns"):
        return _read_partitions(workspace, data, request)
    if hasattr(data, "is_multigraph"):
        request.refuse_columns("A networkx graph", "source", "target")
        nodes = as_ids(np.fromiter(data, object), True, lambda row: f"The graph, node {row + 1}")
        data = data.edges(data=True)
    table = memory_table(_as_table(data, request), request.options, NAME)
    if table.is_empty:
        weighted = not (request.weight is None or wants_none(request.weight))
        return Edges(NAME, [], nodes), request.reading(weighted)
    reader = TableEdges.open(table, request)
    reader = _settled(reader, [reader.times] if reader.times else [], request)
    # The rows are in this process already, so they stay here.
    return Edges(NAME, collect(reader, replace(budget, held=np.inf)), nodes), reader.reading(
        request
    )


def _settled(reader: TableEdges, formats: list[TimeFormat], request: EdgeRequest) -> TableEdges:
    if formats:
        like = request.earlier and request.earlier["times"]
        reader = replace(reader, times=settle_times(formats, like)[0])
    if request.earlier is None and reader.table.width > 2:
        log.info("The edges: %s", reader.describe())
    return reader


def _as_table(data: Any, request: EdgeRequest) -> Any:
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        return data
    if hasattr(data, "column_names"):  # an arrow table
        return data.to_pandas()
    if isinstance(data, Mapping) and not isinstance(data, Set):  # networkx views are both
        if not data or _is_table(data, request):
            return data
    elif (hasattr(data, "__array__") and getattr(data, "ndim", 0) != 1) or _is_records(data):
        return _checked_array(np.asarray(data), request)
    elif isinstance(data, Iterable) and not isinstance(data, bytes) and not hasattr(data, "read"):
        return _from_rows(list(data), request)
    raise InputError(
        f"Edges cannot be read from a {type(data).__name__}. Give a path, a list of pairs, an "
        "(m, 2) array, a DataFrame, a SciPy sparse matrix or a networkx graph."
    )


def _is_records(data: Any) -> bool:
    return isinstance(data, np.ndarray) and data.dtype.names is not None


def _is_table(columns: Mapping[Any, Any], request: EdgeRequest) -> bool:
    """A mapping without such names is more likely an adjacency list than a table."""
    named = request.source is not None or find_ends([str(name) for name in columns]) is not None
    return named and all(hasattr(column, "__len__") for column in columns.values())


def _checked_array(array: np.ndarray, request: EdgeRequest) -> np.ndarray:
    if not array.size:
        return np.zeros((0, 2))
    chosen = request.source is not None or request.earlier is not None
    fits = array.ndim == 2 and array.shape[1] >= 2 and (chosen or array.shape[1] <= WIDEST_ARRAY)
    if not (fits or array.dtype.names):
        raise InputError(
            f"An array of edges has the shape (m, 2), and this one has {array.shape}. "
            "Give one row for each edge, or give an adjacency matrix as a SciPy sparse array."
        )
    return array


def _from_rows(rows: list[Any], request: EdgeRequest) -> Any:
    """Pairs, longer tuples, or pairs with a dict of attributes as networkx gives them."""
    odd = {
        kind for kind in set(map(type, rows)) if not issubclass(kind, tuple | list | np.ndarray)
    } - {set, frozenset}
    lengths = set() if odd else set(map(len, rows))
    if odd or len(lengths) > 1 or min(lengths, default=2) < 2:
        sizes = [0 if type(row) in odd else len(row) for row in rows]
        bad = next(i for i, size in enumerate(sizes) if size < 2 or size != sizes[0])
        raise InputError(
            f"Edge {bad + 1} is {rows[bad]!r:.60}. Give each edge as a pair (source, target), "
            "or as tuples of one length; a single edge is [(source, target)]."
        )
    columns = list(zip(*rows, strict=True))
    if len(columns) == 3 and isinstance(columns[2][0], Mapping):
        return {"source": columns[0], "target": columns[1], **_attributes(columns[2], request)}
    return columns


def _attributes(attributes: tuple[Any, ...], request: EdgeRequest) -> dict[str, list[Any]]:
    """Only those that were asked for. As in networkx, an edge without a weight weighs 1."""
    weight, times = "weight" if request.weight is True else request.weight, [request.time]
    if request.earlier is not None:
        weight, times = "weight" if request.takes_values else None, []
        if (first := request.earlier["columns"]) and first["names"]:
            times = [first["names"][i] for i in first["time"]]
            if weight and first["weight"] is not None:
                weight = first["names"][first["weight"]]
    columns = {}
    for name in (weight, *times):
        if name is None or wants_none(name):
            continue
        if any(name in edge for edge in attributes):
            columns[name] = [edge.get(name, 1 if name == weight else None) for edge in attributes]
        elif request.earlier is None:
            raise InputError(f"No edge has the attribute {name!r}. Check weight= and time=.")
    return columns


def _read_partitions(workspace: Workspace, frame: Any, request: EdgeRequest) -> tuple[Edges, Any]:
    """A dask DataFrame is read where its partitions are computed."""
    import dask

    runner, partitions = workspace.runner, frame.to_delayed()
    scheduler = getattr(runner, "client", "threads")

    def each(task: Any, *shared: Any) -> list[Any]:
        delayed = dask.delayed(partial(task, *shared), pure=False)
        calls = [delayed(part, f"{NAME}, partition {i}") for i, part in enumerate(partitions)]
        return list(dask.compute(*calls, scheduler=scheduler))

    heads = (dask.compute(p.head(SAMPLE_ROWS), scheduler=scheduler)[0] for p in partitions)
    if (head := next((head for head in heads if len(head)), None)) is None:
        return read_object(workspace, [], request)
    reader = TableEdges.open(memory_table(head, request.options, NAME), request)
    formats = [reader.times] if reader.times else []
    if reader.times and reader.times.doubt:  # another partition may settle it
        formats = each(_survey_partition, reader)
    reader = _settled(reader, formats, request)
    budget = Budget.plan(workspace, len(partitions))
    pieces = [piece for own in each(_read_partition, reader, budget) for piece in own]
    return Edges(NAME, pieces), reader.reading(request)


def _survey_partition(reader: TableEdges, frame: Any, name: str) -> TimeFormat:
    return survey_times(memory_table(frame, reader.table.options, name), reader.roles.time)


def _read_partition(reader: TableEdges, budget: Budget, frame: Any, name: str) -> list[Piece]:
    return collect(replace(reader, table=memory_table(frame, reader.table.options, name)), budget)
