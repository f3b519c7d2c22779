"""Tables whose columns have types: those in memory, and those that come a batch at a time."""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from incspec_dask.errors import InputError
from incspec_dask.inputs.columns import as_text, is_numeric, is_vectors
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.table import SAMPLE_ROWS, Chunk, Table

CHUNK_CELLS = 1 << 20
Batches = Callable[[list[str]], Iterator["MemoryTable"]]  # with at least the columns named


class MemoryTable(Table):
    """Each column is a NumPy, arrow or pandas array."""

    here = True

    def __init__(
        self, name: str, names: list[str] | None, columns: list[Any], options: ReadOptions
    ) -> None:
        super().__init__(name, names, len(columns), options)
        self._columns = columns
        self.rows = len(columns[0]) if columns else 0
        if any(len(column) != self.rows for column in columns):
            raise InputError(f"The columns of {name} differ in length. Give each row every value.")

    def kind(self, column: int) -> str:
        head = self.values(column, slice(1))
        numeric = head.dtype.kind in "biuf" if hasattr(head, "dtype") else is_numeric(head.type)
        return "number" if numeric else "vector" if is_vectors(head) else super().kind(column)

    def values(self, column: int, rows: slice) -> Any:
        values = self._columns[column][rows]
        if not isinstance(values, np.ndarray | pa.Array | pa.ChunkedArray):
            try:
                values = np.asarray(values) if values.dtype.name == "category" else pa.array(values)
            except (ValueError, TypeError, NotImplementedError):
                values = np.asarray(values)
        if isinstance(values, pa.ChunkedArray):
            values = values.combine_chunks()
        return values.dictionary_decode() if isinstance(values, pa.DictionaryArray) else values

    def _sample(self, column: int) -> list[str]:
        values = self.values(column, slice(SAMPLE_ROWS))
        try:
            return ["[]"] * len(values) if is_vectors(values) else as_text(values, str).to_pylist()
        except (InputError, UnicodeError):  # records, say, which matter only if they are asked for
            return ["{}"] * len(values)

    def _chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        size = chunk_rows(columns)
        for start in range(0, self.rows, size):
            values = {i: self.values(i, slice(start, start + size)) for i in columns}
            places = range(start + 1, min(start + size, self.rows) + 1)
            yield Chunk(self, len(places), values, "row", places)


class BatchedTable(Table):
    """`runs` are its parts, each with the number of its first row. `head` stands for them all."""

    def __init__(self, head: MemoryTable, runs: list[tuple[int, Batches]]) -> None:
        super().__init__(head.name, head.names, head.width, head.options)
        self.own, self.index, self.integer_names = head.own, head.index, head.integer_names
        self._head, self._runs = head, runs

    def kind(self, column: int) -> str:
        return self._head.kind(column) if column < self._head.width else super().kind(column)

    def parts(self) -> list[Table]:
        parts = [copy.copy(self) for _ in self._runs]
        for part, run in zip(parts, self._runs, strict=True):
            part._runs = [run]
        return [*parts]

    def _sample(self, column: int) -> list[str]:
        return self._head.sample(column)

    def _chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        for row, batches in self._runs:
            for batch in batches([self.title(i) for i in columns]):
                # A batch has every column, or else just those that were asked for.
                places = columns if batch.names == self.names else range(len(columns))
                for chunk in batch.chunks(places):
                    values = {i: chunk.columns[j] for i, j in zip(columns, places, strict=True)}
                    yield Chunk(self, chunk.rows, values, "row", range(row, row + chunk.rows))
                    row += chunk.rows


def arrow_table(data: Any, name: str, options: ReadOptions) -> MemoryTable:
    """From an arrow table or batch. An index that pandas left in it stays one."""
    table = MemoryTable(name, data.schema.names, list(data.columns), options)
    levels = (data.schema.pandas_metadata or {}).get("index_columns", [])
    table.index = tuple(i for i, own in enumerate(data.schema.names) if own in levels)
    return table


def chunk_rows(columns: Sequence[Any]) -> int:
    return max(CHUNK_CELLS // max(len(columns), 4), 256)
