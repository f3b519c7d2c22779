"""Tables and arrays as matrices: checked in full, and cut into pieces."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import IdColumn
from incspec_dask.inputs.arrays import Array
from incspec_dask.inputs.columns import is_vectors
from incspec_dask.inputs.feed import Workspace
from incspec_dask.inputs.matrices.scanning import (
    Scan,
    Sliced,
    check_matrix,
    scan_block,
    scan_run,
    scan_table,
)
from incspec_dask.inputs.matrices.selection import Choice, Layout
from incspec_dask.inputs.objects import array_table
from incspec_dask.inputs.opening import compute_lazy, open_input, read_parts
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.reading import Reading
from incspec_dask.inputs.sources import combine_digests
from incspec_dask.inputs.table import JUDGED_COLUMNS, Table
from incspec_dask.inputs.time_columns import time_formats
from incspec_dask.problems.blocks import ROUNDING, Piece, piece_limit
from incspec_dask.problems.pca.batch import Joined, Placed, Rows

RUN_BYTES = 32 << 20  # what a task reads of a chunked array at a time
REPLAY_PIECE = 2 << 20  # a step of a replay reads each piece that it takes a row from
_ADVICE = {
    False: "Leave it out. Or choose the numbers with --columns, or name a time column with --time.",
    True: "Take it out, or if it names the rows, make it the first and leave its header empty.",
}
log = logging.getLogger("incspec")


@dataclass(frozen=True)
class Matrix:
    rows: Rows
    digest: str
    precision: float = ROUNDING  # the rounding unit of the user's type
    times: np.ndarray | None = None
    files: tuple[str, ...] = ()  # their digests
    listed: Array | None = None  # whose entries have an order of their own

    def marks(self, action: str) -> list[str]:
        """What a store remembers of the files that were added or removed."""
        return [combine_digests(action, digest) for digest in self.files]


class MatrixReader:
    """Reads each input as the first one was read. With `labels`, rows are a matrix's."""

    def __init__(
        self,
        workspace: Workspace,
        reading: Reading,
        layout: Layout,
        labels: bool,
        replay: bool = False,
    ) -> None:
        self._workspace, self._runner, self._draft = workspace, workspace.runner, workspace.draft
        self._reading, self._layout, self._labels = reading, layout, labels
        self._limit = min(piece_limit(self._runner), REPLAY_PIECE if replay else RUN_BYTES)
        self._first: dict[str, Any] = {"times": None}

    @classmethod
    def again(
        cls, workspace: Workspace, options: ReadOptions, stored: dict[str, Any], only: Any = None
    ) -> "MatrixReader":
        first = stored["layout"]
        reading = Reading.after(stored, options, like=first and (first["names"] or []))
        layout = Layout(first=first, label=reading.settled.get("label"), only=only)
        reader = cls(workspace, reading, layout, stored["labels"])
        reader._first = {"times": stored["times"], "options": stored["options"]}
        return reader

    def stored(self) -> dict[str, Any]:
        self._reading.settled["label"] = self._layout.label
        layout = {"layout": self._layout.first, "labels": self._labels}
        return self._reading.stored(layout | self._first)

    def read(self, data: Any, name: str) -> list[Matrix]:
        """One matrix for each path, or one for data in memory, which messages call `name`."""
        data = (
            data.to_pandas()
            if hasattr(data, "reset_coords") and getattr(data, "ndim", 0) == 1
            else data
        )
        if hasattr(data, "iloc") and data.ndim == 1 and not is_vectors(data.to_numpy()):
            first = self._layout.first or {}
            named = first.get("names") and data.index.dtype.kind == "O"
            row = named or len(data) in self._layout.widths
            data = data.to_frame().T.reset_index(drop=True) if row else data.to_numpy()
        found = []
        for item in open_input(self._workspace, data, self._reading, name):
            matrices = [
                self._table(p) if isinstance(p, Table) else self._array(p) for p in item.parts
            ]
            for i, source in enumerate(item.sources):
                digest = matrices[i].digest if source.is_zarr else source.digest()
                matrices[i] = replace(matrices[i], digest=digest, files=(digest,))
            found.append(stack_matrices(matrices))
        return found

    def _table(self, table: Table) -> Matrix:
        if not table.width:
            return Matrix(Rows([], 0, None, table.name), "")
        choice = self._layout.of_table(table)
        columns, names = choice.values, choice.names
        kinds = {i: table.kind(i) for i in (*columns[:JUDGED_COLUMNS], columns[-1])}
        for column, kind in kinds.items():
            if kind not in ("number", "empty", "vector"):
                raise InputError(
                    f"In {table.name}, {table.label(column)} holds "
                    f"{'text' if kind == 'text' else 'times'}, not numbers. {_ADVICE[self._labels]}"
                )
        if "vector" in kinds.values():
            names = _spread_names(table, columns, names)
        (times,) = time_formats([(table, choice.time)], self._reading)
        if self._layout.first is None:
            span = f"{table.label(columns[0])} to {table.label(columns[-1])}"
            clock = f"; the time is {times.describe()}" if times else ""
            log.info("%s: %d columns of values, %s%s", table.name, len(columns), span, clock)
            self._first["times"] = times and times.stored()
        self._layout = self._layout.settled(table.own, choice, table.names)
        scan = partial(scan_table, columns, times, choice.label, self._limit, self._draft)
        (scans,) = read_parts(self._workspace, [(table, scan)])
        width = max(scan.width for scan in scans) or len(names or columns)
        labels = [ids for scan in scans for ids in scan.labels]
        pieces = [piece for scan in scans for piece in scan.pieces]
        rows = Rows(pieces, width, names, table.name, ids=IdColumn.join(labels) if labels else None)
        rows = self._in_order(rows) if self._labels else rows
        stamps = np.concatenate([np.zeros(0, np.int64), *(t for s in scans for t in s.times)])
        titles = table.names and [table.title(i) for i in columns]
        digest = combine_digests(titles, *(scan.digest for scan in scans))
        return Matrix(rows, digest, times=stamps if times else None)

    def _in_order(self, rows: Rows) -> Rows:
        """Where a matrix's rows are known by their numbers, an update's may come in any order."""
        numbers = rows.ids.values if rows.ids and rows.ids.numeric else np.zeros(0, int)
        order = np.argsort(numbers)
        counted = np.array_equal(numbers[order], np.arange(rows.count))
        shuffled = counted and bool((order != np.arange(rows.count)).any())
        # A first matrix in another order keeps it, and its updates must have the same.
        if not shuffled or self._reading.settled.setdefault("shuffled", not self._reading.later):
            return rows
        return replace(rows, pieces=[Joined(rows.pieces, order)], ids=None)

    def _array(self, array: Array) -> Matrix:
        values, name = array.values, array.name
        if values is None:  # a file that is read whole
            values = array.load()
        if self._layout.first and values.shape == (0,):
            return Matrix(Rows([], 0, None, name), "")
        if values.ndim == 1 and values.shape[0] in self._layout.widths:
            values = Array(name, values).load().reshape(1, -1)
        plain = isinstance(values, np.ndarray) and values.ndim == 2 and values.size
        if plain and not array.source and (self._layout.timed or values.dtype.kind in "OU"):
            return self._table(array_table(Array(name, values), self._reading))
        check_matrix(values, name)
        if np.isnan(width := values.shape[1]):
            raise InputError(f"The width of {name} is unknown. Call compute_chunk_sizes() on it.")
        columns = self._layout.of_array(name, width)
        self._layout = self._layout.settled(width, Choice(columns or []))
        columns = None if columns and columns == list(range(width)) else columns
        if hasattr(values, "to_delayed"):
            scans = self._scan_dask(values, columns, name)
        elif hasattr(values, "store_path") or (array.source and isinstance(values, np.memmap)):
            scans = self._scan_in_place(values, columns, name)
        else:
            # Workers fetch the rows from the store, which keeps them out of the scheduler.
            spill = self._draft if self._runner.byte_seconds or array.source else None
            scans = [scan_block(values, columns, self._limit, spill)]
        pieces: list[Piece] = []
        for scan in scans:
            if scan.fault:
                raise scan.fault.error_at(name, sum(piece.rows for piece in pieces), columns)
            pieces += scan.pieces
        rows = Rows(pieces, len(columns or range(width)), None, name, any(s.sparse for s in scans))
        precision = float(np.finfo(values.dtype).eps) if values.dtype.kind == "f" else ROUNDING
        digest = combine_digests(rows.width, *(scan.digest for scan in scans))
        listed = array.market or (not array.source and hasattr(values, "tocoo"))
        return Matrix(rows, digest, precision, listed=array if listed else None)

    def _scan_dask(self, array: Any, columns: list[int] | None, name: str) -> list[Scan]:
        if array.numblocks[1] > 1:
            heights = {} if np.isnan(array.shape[0]) else {0: "auto"}
            array = array.rechunk({**heights, 1: -1}, block_size_limit=RUN_BYTES)
        scan = partial(_scan_chunk, columns=columns, limit=self._limit, spill=self._draft)
        return compute_lazy(self._workspace, scan, array, name)

    def _scan_in_place(self, array: Any, columns: list[int] | None, name: str) -> list[Scan]:
        """An array on disk, which is read where it is, a run of whole chunks at a time."""
        (height, width), chunk = array.shape, getattr(array, "chunks", (1,))[0]
        handle = str(array.filename) if isinstance(array, np.memmap) else array
        most = max(1, RUN_BYTES // (8 * width))
        # The runs make the digest, so they must not depend on the memory limit.
        step = most // chunk * chunk or min(chunk, 4 * most)
        spans = [(start, min(start + step, height)) for start in range(0, height, step)]
        runs = [
            Sliced(handle, *span, len(columns or range(width)), columns, name) for span in spans
        ]
        return self._runner.compute(scan_run, runs, limit=self._limit)


def stack_matrices(matrices: list[Matrix]) -> Matrix:
    """One above the other, in the column order of the first."""
    digest = combine_digests(*(matrix.digest for matrix in matrices))
    files = tuple(file for matrix in matrices for file in matrix.files)
    matrices = [matrix for matrix in matrices if matrix.rows.width] or matrices[:1]
    first = matrices[0].rows
    if len(matrices) == 1:
        return matrices[0]
    times = [matrix.times for matrix in matrices if matrix.times is not None]
    ids = IdColumn.join(
        [m.rows.ids for m in matrices if m.rows.ids] or [IdColumn(np.zeros(0, int))]
    )
    pieces = [piece for matrix in matrices for piece in _like(first, matrix.rows)]
    rows = replace(first, pieces=pieces, source=f"{first.source} and {len(matrices) - 1} more")
    return Matrix(
        replace(rows, ids=ids if len(ids) == rows.count else None),
        digest,
        max(matrix.precision for matrix in matrices),
        np.concatenate(times) if len(times) == len(matrices) else None,
        files,
    )


def _like(first: Rows, other: Rows) -> list[Piece]:
    named = first.names and other.names and first.names != other.names
    if other.width != first.width or (named and set(first.names or ()) != set(other.names or ())):
        raise InputError(
            f"{other.source} has other columns than {first.source}. Files that are read as one "
            "need the same columns; give it as a step of its own."
        )
    if not named:
        return other.pieces
    place = {name: i for i, name in enumerate(first.names or ())}
    places = np.array([place[name] for name in other.names or ()])
    return [Placed(piece, places, first.width) for piece in other.pieces]


def _spread_names(table: Table, columns: list[int], names: list[Any] | None) -> list[Any] | None:
    """A name for each value of each vector; none if one column of vectors is all."""
    if names is None or len(columns) == 1:
        return None
    chunk, spread = next(table.chunks(columns)), []
    for column, name in zip(columns, names, strict=True):
        vectors = chunk.vectors(column)
        spread += (
            [str(name)] if vectors is None else [f"{name}[{i}]" for i in range(vectors.shape[1])]
        )
    return spread


def _scan_chunk(block: Any, _: int, **how: Any) -> Scan:
    return scan_block(block, **how)
