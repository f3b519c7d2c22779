"""Writing a table as CSV, Parquet or NumPy, one piece at a time."""

import logging
import os
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain
from typing import IO, Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.results.output import whole_file
from incspec_dask.results.tables import Table
from incspec_dask.results.text import as_word, for_spreadsheet, for_terminal
from incspec_dask.results.zarr_export import write_zarr

log = logging.getLogger("incspec")


def write_table(table: Table, output: str | None, form: str | None) -> None:
    """To a file, in the form that its name suggests, or else to standard output as CSV."""
    if output is None:
        if form == "zarr":
            raise InputError("A zarr export is a folder. Name it with -o.")
        if form not in (None, "csv", "word2vec") and sys.stdout.isatty():
            raise InputError(f"{form} is not text. Name a file with -o.")
        _WRITERS[form or "csv"](table, sys.stdout.buffer)
        return
    form = form or os.path.splitext(output.rstrip("/"))[1][1:].lower()
    form = "word2vec" if form == "vec" else form
    if form == "zarr":
        write_zarr(table, output)
        return
    if form not in _WRITERS:
        raise InputError(
            f"The name {output} does not tell its format. End it in .csv, .parquet, .npz, "
            ".npy, .zarr or .vec, or pass --format."
        )
    with whole_file(output) as file:
        _WRITERS[form](table, file)


def _write_csv(table: Table, file: IO[bytes]) -> None:
    from pyarrow import csv

    def shown(text: str) -> str:
        return for_terminal(for_spreadsheet(text))

    for position, part in enumerate(_arrow(table, shown if file.isatty() else for_spreadsheet)):
        if position == 0:
            file.write(",".join(part.column_names).encode() + b"\n")
        csv.write_csv(part, file, csv.WriteOptions(include_header=False))


def _write_parquet(table: Table, file: IO[bytes]) -> None:
    from pyarrow import parquet

    parts = _arrow(table, str)
    first = next(parts)
    with parquet.ParquetWriter(file, first.schema) as writer:
        for part in chain([first], parts):
            writer.write_table(part)


def _write_word2vec(table: Table, file: IO[bytes]) -> None:
    """A line with the numbers of rows and columns, and then an id and its vector on each line."""
    import pyarrow as pa
    import pyarrow.compute as pc

    count = 0
    with tempfile.TemporaryFile() as lines:
        for piece in table:
            vectors = next((column for column in piece.values() if column.ndim == 2), None)
            if vectors is None or not vectors.shape[1]:
                raise InputError("word2vec holds vectors. Export this table in another format.")
            ids = piece["id"] if "id" in piece else piece.get("row", ())
            words = pa.array([as_word(str(item)) for item in ids], pa.string())
            numbers = (pa.array(column).cast(pa.string()) for column in vectors.T)
            joined = pc.binary_join_element_wise(words, *numbers, " ")
            lines.write("".join(f"{line}\n" for line in joined.to_pylist()).encode())
            count, width = count + len(vectors), vectors.shape[1]
        file.write(f"{count} {width}\n".encode())
        lines.seek(0)
        shutil.copyfileobj(lines, file)


def _arrow(table: Table, escape: Callable[[str], str]) -> Iterator[Any]:
    import pyarrow as pa

    for piece in table:
        columns: dict[str, Any] = {}
        for name, column in piece.items():
            if column.ndim == 2:
                columns |= {f"x{i + 1}": pa.array(values) for i, values in enumerate(column.T)}
            elif _is_text(column):
                columns[name] = pa.array([escape(str(item)) for item in column], pa.string())
            elif column.dtype.kind == "M" and escape is not str:  # without nine idle decimals
                columns[name] = pa.array(column.astype(str), pa.string())
            else:
                columns[name] = pa.array(column, from_pandas=True)  # NaN is a missing value
        yield pa.table(columns)


def _write_npz(table: Table, file: IO[bytes]) -> None:
    with ExitStack() as cleanup, zipfile.ZipFile(file, "w") as archive:
        for name, spool in _spooled(table, cleanup).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                spool.write_npy(member)


def _write_npy(table: Table, file: IO[bytes]) -> None:
    with ExitStack() as cleanup:
        spools = _spooled(table, cleanup)
        key, *names = spools
        name = "reconstruction" if "reconstruction" in names else names[0]
        spools[name].write_npy(file)
    log.info("A .npy file holds `%s` alone. To get `%s` beside it, write a .npz file", name, key)


class _Spool:
    """Gathers a column on disk, since a .npy header needs the length before the data."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._rows = file, 0
        self._texts: list[np.ndarray] = []  # views of the step's ids; the longest sets the type

    def add(self, column: Any) -> None:
        column = getattr(column, "values", column)  # an index with a zone gives UTC
        self._rows += len(column)
        self._dtype, self._tail = column.dtype, column.shape[1:]
        if _is_text(column):
            self._texts.append(column)
        else:
            self._file.write(column.tobytes())

    def write_npy(self, file: IO[bytes]) -> None:
        dtype = self._dtype
        if self._texts:
            dtype = np.dtype(f"U{max(1, *(_longest(texts) for texts in self._texts))}")
        header = {"descr": dtype.str, "fortran_order": False, "shape": (self._rows, *self._tail)}
        np.lib.format.write_array_header_1_0(file, header)
        self._file.seek(0)
        shutil.copyfileobj(self._file, file)
        for texts in self._texts:
            for part in np.array_split(texts, 1 + (len(texts) * dtype.itemsize >> 24)):
                file.write(np.array([str(text) for text in part], dtype).tobytes())


def _spooled(table: Table, cleanup: ExitStack) -> dict[str, _Spool]:
    spools: dict[str, _Spool] = {}
    for piece in table:
        for name, column in piece.items():
            if name not in spools:
                spools[name] = _Spool(cleanup.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
            spools[name].add(column)
    return spools


def _is_text(column: Any) -> bool:
    return column.dtype.kind in "OUT"


def _longest(texts: np.ndarray) -> int:
    return max((len(str(text)) for text in texts), default=0)


_WRITERS = {
    "csv": _write_csv,
    "parquet": _write_parquet,
    "npz": _write_npz,
    "npy": _write_npy,
    "word2vec": _write_word2vec,
}
