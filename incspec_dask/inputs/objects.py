"""Python objects as tables or arrays. Names, indexes, coordinates and masks are kept."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from incspec_dask.errors import InputError
from incspec_dask.inputs.arrays import Array, computed, unmasked
from incspec_dask.inputs.columns import as_ids
from incspec_dask.inputs.headings import find_ends
from incspec_dask.inputs.reading import Reading
from incspec_dask.inputs.table import SAMPLE_ROWS, Table
from incspec_dask.inputs.tables import BatchedTable, MemoryTable, arrow_table

INDEX = "__index_level_{}__"  # what Parquet, too, calls an index without a name


def open_object(data: Any, name: str, reading: Reading) -> Table | Array:
    if hasattr(data, "reset_coords"):
        data = _from_xarray(data, name)
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # a lazy polars frame
        data = data.collect()
    if hasattr(data, "npartitions") and hasattr(data, "to_dask_array"):
        return DaskTable(data, name, reading)
    if hasattr(data, "iloc"):
        pairs = reading.edges and data.ndim == 1 and isinstance(next(iter(data), 0), tuple | list)
        return rows_table([*data], name, reading) if pairs else _from_pandas(data, name, reading)
    if hasattr(data, "is_multigraph"):
        return _from_graph(data, name, reading)
    if hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__"):
        return _from_arrow(data, name, reading)
    if fields := getattr(getattr(data, "dtype", None), "names", None):
        data = {field: np.atleast_1d(data[field]) for field in fields}
    elif hasattr(data, "tocsr") or hasattr(data, "__array__"):
        lazy = hasattr(data, "tocsr") or hasattr(data, "chunks")
        values = data if lazy else unmasked(data)
        if values.ndim != 1 or values.dtype != object:
            return Array(name, values)
    if isinstance(data, Mapping) and not isinstance(data, Set):  # networkx views are both
        return _from_mapping(data, name, reading)
    if isinstance(data, Iterable) and not isinstance(data, bytes) and not hasattr(data, "read"):
        return _from_list(list(data), name, reading)
    if np.isscalar(data) and not reading.edges:
        return Array(name, np.asarray(data))
    raise _foreign(data, name)


def rows_table(
    rows: list[Any], name: str, reading: Reading, keys: Sequence[Any] | None = None
) -> MemoryTable:
    """From dicts, tuples of one length, or pairs with a dict of attributes as networkx has."""
    types, options = set(map(type, rows)), reading.options
    if rows and all(issubclass(kind, Mapping) for kind in types):
        keys = keys or list(dict.fromkeys(key for row in rows for key in row))
        columns = [_column([row.get(key) for row in rows]) for key in keys]
        return MemoryTable(name, [*map(str, keys)], columns, options)
    odd = {t for t in types if not issubclass(t, tuple | list | np.ndarray | set | frozenset)}
    if odd or len(set(map(len, rows))) > 1:
        sizes = [0 if type(row) in odd else len(row) for row in rows]
        bad = next(i for i, size in enumerate(sizes) if not size or size != sizes[0])
        raise InputError(
            f"Row {bad + 1} of {name} is {rows[bad]!r:.60}. Give rows of one length"
            + (", such as pairs; a single edge is [(source, target)]." if reading.edges else ".")
        )
    names, cells = getattr(rows[0], "_fields", None) if rows else None, [*zip(*rows, strict=True)]
    if len(cells) == 3 and isinstance(cells[2][0], Mapping):
        edges = cells.pop()
        wanted = {k: v for k, v in reading.attributes.items() if any(k in edge for edge in edges)}
        names = ["source", "target", *wanted]
        cells += [tuple(edge.get(key, usual) for edge in edges) for key, usual in wanted.items()]
    return MemoryTable(name, names and [*map(str, names)], [*map(_column, cells)], options)


def array_table(array: Array, reading: Reading) -> MemoryTable:
    """A vector makes one column."""
    values = array.load()
    values = np.atleast_1d(values.toarray() if hasattr(values, "toarray") else values)
    if values.ndim > 2:
        raise InputError(f"{array.name} has the shape {values.shape}. Give rows and columns.")
    columns = [values] if values.ndim == 1 else list(values.T)
    return MemoryTable(array.name, None, columns, reading.options)


class DaskTable(BatchedTable):
    """A dask DataFrame or Series, which is read where its partitions are computed."""

    def __init__(self, frame: Any, name: str, reading: Reading) -> None:
        self.frame, self.partitions, self.reading = frame, frame.to_delayed(), reading
        heads = (computed(part.head(SAMPLE_ROWS), name) for part in self.partitions)
        head = next((head for head in heads if len(head)), frame._meta)
        super().__init__(self._open(head, name), [(1, self._each_partition)])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"frame": None, "partitions": [], "_runs": []}

    def part(self, frame: Any, number: int) -> Table:
        batch = self._open(frame, f"partition {number + 1} of {self.name}")
        batch.usual_decimal, batch.here = self.usual_decimal, False
        return batch

    def _open(self, frame: Any, name: str) -> MemoryTable:
        # Each partition may count its rows afresh, so only a name makes numbers an index.
        counted = frame.index.dtype.kind in "iu" and frame.index.name is None
        return _from_pandas(frame.reset_index(drop=True) if counted else frame, name, self.reading)

    def _each_partition(self, _: list[str]) -> Iterator[MemoryTable]:
        return (self._open(computed(part, self.name), self.name) for part in self.partitions)


def _from_pandas(data: Any, name: str, reading: Reading) -> MemoryTable:
    frame = data.to_frame() if data.ndim == 1 else data
    index, names = frame.index, [str(label) for label in frame.columns]
    if len(kinds := set(frame.dtypes)) == 1 and isinstance(kind := kinds.pop(), np.dtype):
        columns = list(frame.to_numpy(kind).T)  # much faster when there are many
    else:
        columns = [_pandas_column(column) for _, column in frame.items()]
    counted = index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    for level, title in enumerate([] if counted and index.name is None else index.names):
        names.append(INDEX.format(level) if title is None or str(title) in names else str(title))
        columns.append(_pandas_column(index.get_level_values(level)))
    table = MemoryTable(name, names, columns, reading.options)
    table.own, table.integer_names = frame.shape[1], frame.columns.dtype.kind in "iu"
    table.index = tuple(range(table.own, table.width))
    return table


def _pandas_column(column: Any) -> Any:
    if isinstance(column.dtype, np.dtype) or column.dtype.name.startswith("interval"):
        return column.to_numpy()
    return column.array.to_timestamp() if column.dtype.name[:6] == "period" else column.array


def _from_xarray(data: Any, name: str) -> Any:
    data = computed(data, name) if data.chunks else data
    if len(data.dims) > (1 if hasattr(data, "data_vars") else 2):
        if len(getattr(data, "data_vars", ())) == 1:
            return _from_xarray(next(iter(data.data_vars.values())), name)
        raise InputError(f"{name} has the dimensions {', '.join(data.dims)}. Select or stack some.")
    frame = data.reset_coords(drop=True).to_pandas()
    # A dimension without coordinates labels nothing.
    return frame.rename_axis(None) if {*[*data.dims][:1]} - {*data.coords} else frame


def _from_arrow(data: Any, name: str, reading: Reading) -> MemoryTable:
    """Anything with Arrow's interface: polars, DuckDB and the like."""
    if not isinstance(data, pa.Table | pa.RecordBatch):
        stream = hasattr(data, "__arrow_c_stream__")
        column = pa.chunked_array(data if stream else [pa.array(data)])
        if not pa.types.is_struct(column.type):
            return MemoryTable(name, [getattr(data, "name", "") or "0"], [column], reading.options)
        data = pa.Table.from_struct_array(column)
    return arrow_table(data, name, reading.options)


def _from_graph(graph: Any, name: str, reading: Reading) -> MemoryTable:
    table = rows_table(list(graph.edges(data=True)), name, reading)
    table.graph, table.nodes = graph, _nodes(graph, name)
    return table


def _from_mapping(data: Mapping[Any, Any], name: str, reading: Reading) -> Table | Array:
    links = data.get("links", data.get("edges"))
    if reading.edges and isinstance(links, list):  # the node-link form of networkx and D3
        table = rows_table(links, name, reading)
        nodes = [
            node.get("id") if isinstance(node, dict) else node for node in data.get("nodes", ())
        ]
        table.nodes = None if None in nodes else _nodes(nodes, name)
        return table
    names = [str(key) for key in data]
    # Without such names it is more likely an adjacency list than a table.
    if reading.edges and names and not ({*names} & {*reading.named} or find_ends(names)):
        raise _foreign(data, name)
    if any(hasattr(column, "iloc") for column in data.values()):
        import pandas as pd

        return _from_pandas(pd.DataFrame(data), name, reading)
    columns = [_column([column] if np.isscalar(column) else column) for column in data.values()]
    return MemoryTable(name, names, columns, reading.options)


def _from_list(items: list[Any], name: str, reading: Reading) -> Table | Array:
    if items and all(hasattr(item, "iloc") and item.ndim == 1 for item in items):
        items = [item.to_dict() for item in items]
    if not (reading.edges or (items and hasattr(items[0], "_fields"))):
        with suppress(ValueError):
            masked = bool(items) and np.ma.isMaskedArray(items[0])
            if (values := unmasked(np.ma.array(items) if masked else items)).dtype.kind in "biufc":
                return Array(name, values)
        if not isinstance(items[0], tuple | list | np.ndarray | Mapping):
            return Array(name, _column(items))
    return rows_table(items, name, reading)


def _column(values: Any) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if hasattr(values, "__array__") and np.ndim(values) == 1:
        return unmasked(values)
    if len(types := set(map(type, values))) == 1 and types <= {int, float}:
        with suppress(OverflowError):
            return np.array(values, types.pop())
    return np.fromiter(values, object)


def _nodes(nodes: Iterable[Any], name: str) -> Any:
    return as_ids(np.fromiter(nodes, object), True, partial("{}, node {}".format, name))


def _foreign(data: Any, name: str) -> InputError:
    return InputError(
        f"{name[0].upper()}{name[1:]} cannot be read from a {type(data).__name__}. Give a path, a "
        "list of rows, an array, a DataFrame, a SciPy sparse matrix or a networkx graph."
    )
