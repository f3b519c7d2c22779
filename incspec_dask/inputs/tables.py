"""Opening a table, and the tables whose columns have types: Parquet, and data in memory."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from incspec_dask.errors import InputError
from incspec_dask.inputs.columns import as_text, is_numeric
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.sources import Source
from incspec_dask.inputs.table import Chunk, Table
from incspec_dask.inputs.text.layout import SAMPLE_ROWS
from incspec_dask.inputs.text.table import TextTable

CHUNK_CELLS = 1 << 20
PART_BYTES = 64 << 20  # of a Parquet file's row groups, uncompressed, for one task


def open_table(
    source: Source,
    options: ReadOptions,
    *,
    named: Sequence[Any] = (),
    like: list[str] | None = None,
    least_columns: int = 1,
) -> Table:
    """`named` are columns that the user asked for. `like` is a first file's header, or []."""
    form = source.format()
    if form == "parquet":
        return ParquetTable(source, options)
    if form != "text":
        raise InputError(
            f"{source.name} is in the {form} format, which is not read here. "
            "Give a text table or Parquet."
        )
    given = [name for name in named if isinstance(name, str)]
    return TextTable(source, options, given, like, least_columns)


def memory_table(data: Any, options: ReadOptions, name: str = "the data") -> Table:
    """From a DataFrame, a list or mapping of columns, a record array or a 2-D array."""
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {field: data[field] for field in data.dtype.names}
    if isinstance(data, np.ndarray):
        data = list(np.asarray(data).T)
    if isinstance(data, list):
        return MemoryTable(name, None, data, options)
    pairs = list(data.items())
    return MemoryTable(name, [str(key) for key, _ in pairs], [v for _, v in pairs], options)


class MemoryTable(Table):
    def __init__(
        self, name: str, names: list[str] | None, columns: list[Any], options: ReadOptions
    ) -> None:
        super().__init__(name, names, len(columns), options)
        self._columns = [c if hasattr(c, "dtype") else np.fromiter(c, object) for c in columns]
        self._rows = len(self._columns[0]) if columns else 0
        if any(len(column) != self._rows for column in self._columns):
            raise InputError(f"The columns of {name} differ in length. Give each row every value.")

    @property
    def is_empty(self) -> bool:
        return not self._rows

    def kind(self, column: int) -> str:
        numeric = getattr(self._columns[column].dtype, "kind", "O") in "biuf"
        return "number" if numeric else super().kind(column)

    def sample(self, column: int) -> list[str]:
        return _sample(self._values(column, slice(SAMPLE_ROWS)))

    def chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        size = _chunk_rows(columns)
        for start in range(0, self._rows, size):
            values = {i: self._values(i, slice(start, start + size)) for i in columns}
            places = range(start + 1, min(start + size, self._rows) + 1)
            yield Chunk(self, len(places), values, "row", places)

    def _values(self, column: int, rows: slice) -> Any:
        values = self._columns[column]
        if isinstance(values, np.ndarray):
            return values[rows]
        values = getattr(values, "iloc", values)[rows]
        if isinstance(values.dtype, np.dtype) or values.dtype.name == "category":
            return np.asarray(values)
        try:
            return _plain_array(pa.array(values))
        except (ValueError, TypeError, NotImplementedError):
            return np.asarray(values)


class ParquetTable(Table):
    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source = source
        with self._open() as file:
            schema, metadata = file.schema_arrow, file.metadata
        super().__init__(source.name, schema.names, len(schema.names), options)
        self._numeric = [is_numeric(kind) for kind in schema.types]
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        self._groups = {i: (g.num_rows, g.total_byte_size) for i, g in enumerate(groups)}
        self._first_row = 1
        self._samples: dict[int, list[str]] = {}

    @property
    def is_empty(self) -> bool:
        return not any(rows for rows, _ in self._groups.values())

    def kind(self, column: int) -> str:
        return "number" if self._numeric[column] else super().kind(column)

    def sample(self, column: int) -> list[str]:
        if column not in self._samples:
            first = next(self._chunks([column], SAMPLE_ROWS), None)
            self._samples[column] = [] if first is None else _sample(first.columns[column])
        return self._samples[column]

    def parts(self) -> list[Table]:
        parts: list[ParquetTable] = []
        row, size = self._first_row, PART_BYTES
        for index, (rows, stored) in self._groups.items():
            if size >= PART_BYTES:
                parts.append(copy.copy(self))
                parts[-1]._groups, parts[-1]._first_row, size = {}, row, 0
            parts[-1]._groups[index] = rows, stored
            row, size = row + rows, size + max(stored, 4 * rows * self.width)
        return [*parts] or [self]

    def chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        return self._chunks(columns, _chunk_rows(columns))

    def _chunks(self, columns: Sequence[int], size: int) -> Iterator[Chunk]:
        assert self.names is not None
        names, row = {i: self.names[i] for i in columns}, self._first_row
        with self._open() as file:
            for group in self._groups:  # one at a time, or pyarrow keeps what it has read
                for batch in file.iter_batches(size, [group], [*names.values()], use_threads=False):
                    values = {i: _plain_array(batch[name]) for i, name in names.items()}
                    yield Chunk(self, len(batch), values, "row", range(row, row + len(batch)))
                    row += len(batch)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        from pyarrow.parquet import ParquetFile

        with self._source.open() as file:
            try:
                yield ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            except (pa.ArrowException, KeyError) as error:
                raise InputError(
                    f"{self._source.name} is cut off or is not valid Parquet ({error}). "
                    "Write or copy it again."
                ) from error


def _chunk_rows(columns: Sequence[int]) -> int:
    return max(CHUNK_CELLS // max(len(columns), 4), 256)


def _plain_array(array: Any) -> Any:
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def _sample(values: Any) -> list[str]:
    try:
        return as_text(values, str).to_pylist()
    except (InputError, UnicodeError):  # lists, say, which matter only if they are asked for
        return ["[]"] * len(values)
