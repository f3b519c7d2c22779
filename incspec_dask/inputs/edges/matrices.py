"""Adjacency matrices as edges: SciPy's sparse ones, and MatrixMarket files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import UNTYPED, IdColumn
from incspec_dask.ids.table import MOST_NODES
from incspec_dask.inputs.edges.pieces import join_rows
from incspec_dask.inputs.edges.request import EdgeRequest
from incspec_dask.inputs.edges.tables import bad_weight, first_bad_weight, read_weights
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.sources import Source
from incspec_dask.inputs.table import Chunk
from incspec_dask.inputs.text.decoding import Decoder
from incspec_dask.inputs.text.table import HEAD_BYTES, TextTable
from incspec_dask.problems.graph.batch import EdgeRows

BYTES_TO_PAIR = 100  # for each entry, to set a whole matrix against its transpose
_BANNER = re.compile(
    r"%+matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|pattern)\s+"
    r"(general|symmetric)\s*"
)


def matrix_edges(matrix: Any, name: str, request: EdgeRequest, first: int = 0) -> EdgeRows:
    """Each undirected edge once, whichever of its two entries are given. Ids start at `first`."""
    from scipy.sparse import csr_array

    _check_shape(name, matrix.shape)
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {matrix.dtype} values. Give real weights.")
    valued = request.takes_values and matrix.dtype.kind != "b"
    matrix = csr_array(matrix).astype(np.float64)  # a copy, so the user's stays as it is
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not valued:
        check_unweighted(matrix.data, name, request)
        matrix.data[:] = 1
    elif (bad := first_bad_weight(matrix.data)) is not None:
        row = np.searchsorted(matrix.indptr, bad, "right") - 1
        place = f"{name}, entry ({row + first}, {matrix.indices[bad] + first})"
        raise bad_weight(place, f"{matrix.data[bad]:g}", matrix.data[bad])

    entries = _symmetric(matrix, name, first).tocoo()
    upper = entries.row <= entries.col
    source, target = (IdColumn(end[upper] + first) for end in (entries.row, entries.col))
    return EdgeRows(source, target, entries.data[upper] if valued else None)


def check_unweighted(values: np.ndarray, name: str, request: EdgeRequest) -> None:
    if request.earlier is not None and not request.removal and (values != 1).any():
        raise InputError(
            f"{name} has values other than 1, but the graph was started without weights. "
            "Give its pattern alone, or start a new store with weights."
        )


def _check_shape(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"{name} has the shape {shape}, and an adjacency matrix is square. "
            "Track any other with `incspec matrix`."
        )
    if shape[0] > MOST_NODES:
        raise InputError(f"{name} has {shape[0]:,} rows, and the limit is {MOST_NODES:,} nodes.")


def _symmetric(matrix: Any, name: str, first: int) -> Any:
    mirror = matrix.T.tocsr()
    parts = "indptr", "indices", "data"
    if all(np.array_equal(getattr(matrix, part), getattr(mirror, part)) for part in parts):
        return matrix
    larger, smaller = matrix.maximum(mirror), matrix.minimum(mirror).tocoo()
    if smaller.nnz:
        differs = larger[smaller.row, smaller.col] > smaller.data * (1 + 1e-6)  # beyond rounding
        if differs.any():
            i, j = smaller.row[differs][0], smaller.col[differs][0]
            raise InputError(
                f"{name} is not symmetric: entry ({i + first}, {j + first}) is {matrix[i, j]:g} "
                f"and its mirror is {matrix[j, i]:g}. Graphs are undirected: give A + A.T, "
                "or pass --weight none to count every edge once."
            )
    return larger


@dataclass(frozen=True)
class MarketEdges:
    """Nodes are numbered from 1, as in the file."""

    source: Source
    request: EdgeRequest
    dense: bool
    valued: bool
    symmetric: bool
    order: int
    entries: int
    skip: int  # lines above the entries

    @classmethod
    def open(cls, source: Source, request: EdgeRequest) -> "MarketEdges":
        request.refuse_columns(source.name, "source", "target", "time")
        lines = _numbered_lines(source, request.options)
        banner = _BANNER.fullmatch(next(lines)[1].lower())
        if not banner:
            raise InputError(
                f"{source.name}, line 1: a graph's MatrixMarket file is real, integer or pattern, "
                "and general or symmetric. Correct the line, or convert the matrix."
            )
        skip, sizes = next(((n, text.split()) for n, text in lines if text[0] != "%"), (1, []))
        dense = banner[1] == "array"
        if len(sizes) != 3 - dense or not all(re.fullmatch("[0-9]{1,18}", n) for n in sizes):
            raise InputError(
                f"{source.name}, line {skip}: the numbers of rows, columns and entries "
                "should stand here. Correct the line."
            )
        rows, columns, *count = map(int, sizes)
        _check_shape(source.name, (rows, columns))
        valued, symmetric = banner[2] != "pattern", banner[3] == "symmetric"
        if not valued or str(request.weight) != "3":
            request.refuse_columns(source.name, "weight")
        entries = count[0] if count else rows * rows
        return cls(source, request, dense, valued, symmetric, rows, entries, skip)

    @property
    def weighted(self) -> bool:
        return self.valued and self.request.takes_values

    @property
    def nodes(self) -> IdColumn:
        return IdColumn(np.arange(1, self.order + 1), UNTYPED)

    def check_memory(self, memory: int) -> None:
        whole = self.dense or (self.weighted and not self.symmetric)
        if (needed := BYTES_TO_PAIR * max(self.entries * whole, self.order)) > memory:
            raise InputError(
                f"{self.source.name} needs about {needed / 1e9:.1f} GB in one process to be read. "
                "Raise --memory-limit, or save it as a symmetric coordinate file or an edge list."
            )

    def describe(self) -> str:
        weights = "its values are the weights" if self.weighted else "no weights"
        return f"a MatrixMarket matrix of order {self.order}; {weights}"

    def __iter__(self) -> Iterator[EdgeRows]:
        if self.dense:
            yield matrix_edges(self._read_dense(), self.source.name, self.request, first=1)
        elif self.symmetric or not self.weighted:
            yield from self._entries()
        elif parts := list(self._entries()):
            from scipy.sparse import coo_array

            rows = join_rows(parts)
            ends = rows.source.values - 1, rows.target.values - 1
            matrix = coo_array((rows.weight, ends), shape=(self.order,) * 2)
            yield matrix_edges(matrix, self.source.name, self.request, first=1)

    def _entries(self) -> Iterator[EdgeRows]:
        name, count = self.source.name, 0
        options = replace(self.request.options, delimiter=" ", header=False, skip_rows=self.skip)
        table = TextTable(self.source, options, (), None, 2)
        if table.width not in (0, 2 + self.valued):
            raise InputError(
                f"{name}: entries have {table.width} fields, where line 1 promises "
                f"{2 + self.valued}. Correct that line."
            )
        for chunk in table.chunks(range(table.width)):
            count += chunk.rows
            rows = EdgeRows(self._index(chunk, 0), self._index(chunk, 1))
            if self.weighted:
                rows = replace(rows, weight=read_weights(chunk, 2))
            elif self.valued:
                given = np.flatnonzero(values := chunk.numbers(2))
                check_unweighted(values[given], name, self.request)
                rows = rows[given]
            yield rows
        if count != self.entries and self.request.options.last_line != "drop":
            raise InputError(
                f"{name} has {count:,} entries, where line {self.skip} promises "
                f"{self.entries:,}. If it is cut off, copy it again; else correct that line."
            )

    def _index(self, chunk: Chunk, column: int) -> IdColumn:
        numbers = chunk.numbers(column)
        valid = (numbers >= 1) & (numbers <= self.order) & (numbers == np.floor(numbers))
        if not valid.all():
            raise InputError(
                f"{chunk.where(int(np.argmin(valid)), column)}: an index is a whole number from "
                f"1 to {self.order}. Correct it."
            )
        return IdColumn(numbers.astype(np.int64), UNTYPED)

    def _read_dense(self) -> np.ndarray:
        from scipy.io import mmread

        with self.source.open() as file:
            try:
                return np.asarray(mmread(file))
            except ValueError as error:
                raise InputError(f"{self.source.name}: {error} Correct the file.") from error


def _numbered_lines(source: Source, options: ReadOptions) -> Iterator[tuple[int, str]]:
    decoder = Decoder(source.name, options.encoding, lambda _: None)
    with source.open() as file:
        for block in decoder.blocks(file, HEAD_BYTES):
            for number, line in enumerate(block.decode().split("\n"), decoder.line):
                if line.strip():
                    yield number, line.strip()
