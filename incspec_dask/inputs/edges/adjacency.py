"""Adjacency matrices as edges: sparse or dense, with or without labels, or in MatrixMarket."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import INTEGER, UNTYPED, IdColumn
from incspec_dask.ids.table import MOST_NODES, IdTable
from incspec_dask.inputs.arrays import BYTES_PER_ROW, Array, check_fits
from incspec_dask.inputs.columns import as_ids
from incspec_dask.inputs.edges.pieces import Budget, Piece, collect, join_rows
from incspec_dask.inputs.edges.request import EdgeRequest, Sides
from incspec_dask.inputs.feed import Workspace
from incspec_dask.inputs.headings import find_ends
from incspec_dask.inputs.table import SAMPLE_ROWS, Chunk, Table
from incspec_dask.inputs.text.table import TextTable
from incspec_dask.problems.graph.batch import EdgeRows

WIDEST_LIST = 4  # source, target, weight and time


def is_sparse(array: Array) -> bool:
    """Or in MatrixMarket. Any other array may list edges, and is judged as a table."""
    if array.values is None and not array.market:
        return hasattr(array.load(), "tocsr")
    return bool(array.market) or hasattr(array.values, "tocsr")


def is_matrix(table: Table, request: EdgeRequest) -> bool:
    """Whether a table has a row and a column for each node, and not a row for each edge."""
    label, values = _split(table)
    names = [table.title(i) for i in values]
    first = (request.earlier or {}).get("columns")
    if request.chosen() or len(values) < 2 or len(table.index) > 1:
        return False
    if any(table.kind(i) not in ("number", "empty") for i in values[:50]):
        return False
    labels = table.sample(label) if label is not None else []
    distinct = len(set(labels)) == len(labels)
    listed = bool(first and first["width"] == table.own)  # as the first edges were
    named = table.has_names or (len(values) > 2 and not listed)
    if named and labels and distinct and set(labels) <= set(names):
        return len(labels) == len(values) or len(labels) > 3 < len(values)
    if listed or (table.has_names and find_ends(names[:50])):
        return False
    if request.sides == "bipartite" and labels and distinct:
        # Numbers may be just the row numbers that pandas keeps, but not beside numbered columns.
        if not all(map(str.isdigit, labels)):
            gaps = sum(bool({"", "0", "0.0"} & set(table.sample(i))) for i in values[:WIDEST_LIST])
            return table.is_row_index(label or 0) or len(values) > WIDEST_LIST or gaps > 2
        if all(map(str.isdigit, names)) and names != [*map(str, range(len(names)))]:
            return True
    rows = len(table.sample(0))
    if request.time is not None or request.weight is True:
        return False
    if len(values) == 2 or rows > len(values) or rows < min(len(values), 20):
        return False
    corner = np.array([table.sample(i)[:20] for i in values[: min(rows, 20)]])
    symmetric = (corner == corner.T).all()
    return bool(symmetric or (rows in (len(values), SAMPLE_ROWS) and len(values) > WIDEST_LIST))


@dataclass(frozen=True)
class Adjacency:
    data: Table | Array
    request: EdgeRequest
    weighted: bool

    @classmethod
    def of(cls, data: Table | Array, request: EdgeRequest, memory: int) -> "Adjacency":
        market, valued = getattr(data, "market", None), True
        for role in request.chosen():
            if not (market and market.field != "pattern" and str(getattr(request, role)) == "3"):
                raise InputError(f"{data.name} has no columns to choose from. Leave out --{role}.")
        if market:
            if market.field == "complex" or market.symmetry not in ("general", "symmetric"):
                raise InputError(
                    f"{data.name}, line 1: a graph's MatrixMarket file is real, integer or "
                    "pattern, and general or symmetric. Correct the line, or convert the matrix."
                )
            valued = market.field != "pattern"
        elif isinstance(data, Array):
            data = replace(data, values=data.load())
            valued = data.values.dtype.kind != "b"
        found = cls(data, request, valued and request.takes_values)
        if market and not found._streams:
            check_fits(data.name, BYTES_PER_ROW * market.entries, memory)
        return found

    def describe(self) -> str:
        return "an adjacency matrix; " + (
            "its values are weights" if self.weighted else "no weights"
        )

    def read(self, workspace: Workspace, budget: Budget) -> tuple[list[Piece], Sides]:
        data, bipartite = self.data, self.request.sides == "bipartite"
        if isinstance(data, Table):
            matrix, nodes = _labelled(data, bipartite)
        else:
            shape = data.market.shape if data.market else data.values.shape
            _check_shape(data.name, shape, bipartite)
            first, kind = (1, UNTYPED) if data.market else (0, INTEGER)  # as the format counts
            nodes = [IdColumn(np.arange(first, size + first), kind) for size in shape]
            matrix = None if self._streams else data.load()
        if matrix is None:
            (pieces,) = workspace.runner.compute(_collect_entries, [self], budget=budget)
        else:
            here = isinstance(data, Array) and not data.source
            pieces = collect(
                [self._edges(matrix, *nodes)], replace(budget, held=np.inf) if here else budget
            )
        return pieces, (nodes[0], nodes[1] if bipartite else None)

    @property
    def _streams(self) -> bool:
        """Unless an entry must be set against its mirror image."""
        if not (market := getattr(self.data, "market", None)) or market.dense:
            return False
        return bool(market.symmetry == "symmetric" or self.request.sides or not self.weighted)

    def _edges(self, matrix: Any, sources: IdColumn, targets: IdColumn) -> EdgeRows:
        """Each undirected edge once, whichever of its two entries are given."""
        from scipy.sparse import csr_array

        name = self.data.name
        if matrix.dtype.kind not in "biuf":
            raise InputError(f"{name} holds {matrix.dtype} values. Give real weights.")
        matrix = csr_array(matrix).astype(np.float64)  # a copy, so the user's stays as it is
        matrix.sum_duplicates()
        matrix.eliminate_zeros()

        def entry(i: Any, j: Any) -> str:
            ends = sources[np.array([i])], targets[np.array([j])]
            return "entry ({}, {})".format(*(end.as_given()[0] for end in ends))

        if not self.weighted:
            self._check_unweighted(matrix.data)
            matrix.data[:] = 1
        elif (bad := _bad_weights(matrix.data)).any():
            place = int(np.argmax(bad))
            where = entry(np.searchsorted(matrix.indptr, place, "right") - 1, matrix.indices[place])
            weight = matrix.data[place]
            raise InputError(f"{name}, {where}: the weight {weight:g} {_fault(weight)}")
        if not self.request.sides and (matrix != (mirror := matrix.T.tocsr())).nnz:
            larger, smaller = matrix.maximum(mirror), matrix.minimum(mirror).tocoo()
            differs = smaller.nnz and larger[smaller.row, smaller.col] > smaller.data * (1 + 1e-6)
            if np.any(differs):  # beyond rounding
                i, j = smaller.row[differs][0], smaller.col[differs][0]
                raise InputError(
                    f"{name} is not symmetric: {entry(i, j)} is {matrix[i, j]:g} and its mirror "
                    f"is {matrix[j, i]:g}. The graph is undirected, so give A + A.T. Or pass "
                    "--directed, or --weight none to count every edge once."
                )
            matrix = larger
        entries = matrix.tocoo()
        kept = slice(None) if self.request.sides else entries.row <= entries.col
        weights = entries.data[kept] if self.weighted else None
        return EdgeRows(sources[entries.row[kept]], targets[entries.col[kept]], weights)

    def _check_unweighted(self, values: np.ndarray) -> None:
        if self.request.earlier is not None and not self.request.removal and (values != 1).any():
            raise InputError(
                f"{self.data.name} has values other than 1, but the graph was started without "
                "weights. Give its pattern alone, or start a new store with weights."
            )

    def entries(self) -> Iterator[EdgeRows]:
        """Of a MatrixMarket file, a chunk at a time."""
        data, reading = self.data, self.request.reading
        assert isinstance(data, Array) and data.market and data.source
        market, count = data.market, 0
        options = replace(reading.options, delimiter=" ", header=False, skip_rows=market.line)
        table = TextTable(data.source, replace(reading, options=options))
        if table.width not in (0, fields := 2 + (market.field != "pattern")):
            raise InputError(
                f"{data.name}: entries have {table.width} fields, where line 1 promises {fields}. "
                "Correct that line."
            )
        for chunk in table.chunks(range(table.width)):
            count += chunk.rows
            rows = EdgeRows(
                _indexes(chunk, 0, market.shape[0]), _indexes(chunk, 1, market.shape[1])
            )
            if self.weighted:
                rows = replace(rows, weight=read_weights(chunk, 2))
            elif fields == 3:
                given = np.flatnonzero(values := chunk.numbers(2))
                self._check_unweighted(values[given])
                rows = rows[given]
            yield both_ways(rows) if self.request.sides and market.symmetry != "general" else rows
        if count != market.entries and options.last_line != "drop":
            raise InputError(
                f"{data.name} has {count:,} entries, where line {market.line} promises "
                f"{market.entries:,}. If it is cut off, copy it again; else correct that line."
            )


def both_ways(rows: EdgeRows) -> EdgeRows:
    _, (source, target) = IdTable.empty().extend(rows.source, rows.target)
    turned = replace(rows, source=rows.target, target=rows.source)
    return join_rows([rows, turned[np.flatnonzero(source != target)]])


def read_weights(chunk: Chunk, column: int) -> np.ndarray:
    weights = chunk.numbers(column)
    if (bad := _bad_weights(weights)).any():
        chunk.refuse(column, bad, "weight", _fault(weights[np.argmax(bad)]))
    return weights


def _bad_weights(weights: np.ndarray) -> np.ndarray:
    return ~((weights >= 0) & (weights < np.inf))


def _fault(weight: float) -> str:
    fault = "missing or NaN" if np.isnan(weight) else "negative" if weight < 0 else "infinite"
    return (
        f"is {fault}, and weights are finite numbers from 0 up. Correct it. "
        "Or pass --weight none to count every edge once."
    )


def _collect_entries(matrix: Adjacency, budget: Budget) -> list[Piece]:
    return collect(matrix.entries(), budget)


def _indexes(chunk: Chunk, column: int, size: int) -> IdColumn:
    numbers = chunk.numbers(column)
    valid = (numbers >= 1) & (numbers <= size) & (numbers == np.floor(numbers))
    chunk.refuse(column, ~valid, "index", f"is no whole number from 1 to {size}. Correct it.")
    return IdColumn(numbers.astype(np.int64), UNTYPED)


def _check_shape(name: str, shape: tuple[int, ...], bipartite: bool) -> None:
    if len(shape) != 2 or not (bipartite or shape[0] == shape[1]):
        raise InputError(
            f"{name} has the shape {shape}, and an adjacency matrix is square. "
            "If its rows and its columns are different nodes, pass --bipartite."
        )
    if max(shape) > MOST_NODES:
        raise InputError(f"{name} has the shape {shape}, and the limit is {MOST_NODES:,} nodes.")


def _split(table: Table) -> tuple[int | None, list[int]]:
    """The column that would label a matrix's rows, and those of its values."""
    if table.index:
        return table.index[0], [i for i in range(table.own) if i not in table.index]
    labelled = table.names and (table.is_row_index(0) or table.kind(0) == "text")
    if table.names and table.own > 3 and not table.typed:  # numbers, as the header has them too
        labelled = labelled or (table.has_names and set(table.sample(0)) <= set(table.names[1:]))
    return (0, [*range(1, table.own)]) if labelled else (None, [*range(table.own)])


def _labelled(table: Table, bipartite: bool) -> tuple[Any, list[IdColumn]]:
    """The matrix and the ids of its rows and columns. Empty cells are no edges."""
    from scipy.sparse import csr_array, vstack

    label, values = _split(table)
    blocks, labels = [], []
    for chunk in table.chunks(values + ([] if label is None else [label])):
        block = chunk.matrix(values)
        blocks.append(csr_array(block if label is None else np.where(np.isnan(block), 0, block)))
        labels += [] if label is None else [chunk.ids(label)]
    matrix = vstack(blocks, "csr")
    _check_shape(table.name, matrix.shape, bipartite)
    names: Any = [table.title(i) for i in values] if table.names else range(len(values))
    columns = as_ids(
        np.fromiter(map(int, names) if table.integer_names else names, object), True, str
    )
    columns = columns if table.typed else replace(columns, kinds=UNTYPED)
    rows = IdColumn.join(labels) if labels else IdColumn(np.arange(matrix.shape[0]))
    known = IdTable.empty().extend(columns)[0]
    if len(known) < len(columns) or len(IdTable.empty().extend(rows)[0]) < len(rows):
        raise InputError(f"Two rows or two columns of {table.name} have one name. Rename one.")
    if bipartite:
        return matrix, [rows, columns]
    places = known.find(rows)
    if labels and 0 < (places < 0).sum() < len(places):
        odd = rows[np.flatnonzero(places < 0)].as_given()[0]
        raise InputError(
            f"{table.name} has a row {odd!r}, but no such column. Give both the same labels. "
            "If its rows and its columns are different nodes, pass --bipartite."
        )
    return matrix[np.argsort(places)] if places.min() >= 0 and labels else matrix, [columns] * 2
