"""A matrix from wherever the user has it: checked in full, and cut into pieces."""

import logging
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.feed import Workspace
from incspec_dask.inputs.matrices.files import (
    check_matrix,
    chosen_columns,
    open_zarr,
    scan_table,
    scan_whole_file,
    unreadable,
)
from incspec_dask.inputs.matrices.matrix import Matrix, stack_matrices
from incspec_dask.inputs.matrices.scanning import Scan, Sliced, scan_block
from incspec_dask.inputs.matrices.selection import Layout
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.sources import Source, combine_digests, expand, is_paths
from incspec_dask.inputs.table import Table
from incspec_dask.inputs.tables import memory_table, open_table
from incspec_dask.inputs.time_columns import settle_times, survey_times
from incspec_dask.problems.blocks import ROUNDING, Piece, piece_limit
from incspec_dask.problems.pca.batch import Rows

RUN_BYTES = 32 << 20  # what a task reads of a chunked array at a time
REPLAY_PIECE = 2 << 20  # a step of a replay reads each piece that it takes a row from
log = logging.getLogger("incspec")


class MatrixReader:
    """Reads each input as the first one was read."""

    def __init__(
        self,
        workspace: Workspace,
        options: ReadOptions,
        layout: Layout,
        *,
        replay: bool = False,
        labels: bool = False,
        time_format: dict[str, Any] | None = None,
    ) -> None:
        self._workspace, self._runner, self._draft = workspace, workspace.runner, workspace.draft
        self._options, self._layout = options, layout
        self._labels, self._time_format = labels, time_format
        self._limit = min(piece_limit(self._runner), REPLAY_PIECE if replay else RUN_BYTES)

    @classmethod
    def again(
        cls, workspace: Workspace, options: ReadOptions, reading: dict[str, Any]
    ) -> "MatrixReader":
        layout, options = Layout(first=reading["layout"]), options.over(reading["options"])
        return cls(
            workspace, options, layout, labels=reading["labels"], time_format=reading["times"]
        )

    def reading(self) -> dict[str, Any]:
        return {
            "options": self._options.stored(),
            "layout": self._layout.first,
            "labels": self._labels,
            "times": self._time_format,
        }

    def read(self, data: Any, name: str) -> list[Matrix]:
        """One matrix for each path, or one for data in memory, which messages call `name`."""
        if not is_paths(data):
            return [self._object(data, name)]
        groups = expand(data, self._workspace)
        return [stack_matrices([self._file(source) for source in group]) for group in groups]

    def _file(self, source: Source) -> Matrix:
        form = source.format()
        if form in ("text", "parquet"):
            first = self._layout.first
            like = None if first is None else first["names"] or []
            table = open_table(source, self._options, named=self._layout.given_names, like=like)
            matrix = self._table(table)
        elif form == "zarr":
            array = open_zarr(source)
            matrix = self._sliced(array, array, array.chunks[0] if array.ndim else 1, source.name)
        elif form == "npy" and (mapped := _mapped(source)) is not None:
            matrix = self._sliced(mapped, str(mapped.filename), 1, source.name)
        else:
            shared = {"layout": self._layout, "limit": self._limit, "draft": self._draft}
            scan, width, dtype = self._runner.compute(scan_whole_file, [source], **shared)[0]
            matrix = self._array_matrix([scan], width, dtype, source.name)
        digest = matrix.digest if form == "zarr" else source.digest()
        return replace(matrix, digest=digest, files=((source, digest),))

    def _object(self, data: Any, name: str) -> Matrix:
        if hasattr(data, "to_delayed"):
            return (
                self._dask_frame(data, name) if hasattr(data, "columns") else self._dask(data, name)
            )
        if hasattr(data, "iloc") and (data.ndim == 2 or self._is_named_row(data)):
            return self._frame(data if data.ndim == 2 else data.to_frame().T, name)
        if hasattr(data, "chunks") and type(data).__module__.startswith("zarr"):
            return self._sliced(data, data, data.chunks[0] if data.ndim else 1, name)
        values = data if hasattr(data, "tocsr") else _as_array(data, name)
        if self._layout.first and values.shape == (0,):
            return Matrix(Rows([], 0, None, name), "")
        if values.ndim == 1 and self._layout.is_one_row(values.shape[0]):
            values = values.reshape(1, -1)
        plain = isinstance(values, np.ndarray) and values.ndim == 2 and values.size
        if plain and (self._layout.timed or values.dtype.kind in "OU"):
            return self._table(memory_table(values, self._options, name), here=True)
        check_matrix(values, name)
        columns = chosen_columns(self._layout, name, values.shape[1])
        # Workers fetch the rows from the store, which keeps them out of the scheduler.
        spill = self._draft if self._runner.remote else None
        scan = scan_block(values, columns, self._limit, spill)
        return self._array_matrix([scan], values.shape[1], values.dtype, name)

    def _is_named_row(self, series: Any) -> bool:
        first = self._layout.first
        return bool(first and first["names"] and series.index.dtype.kind == "O")

    def _frame(self, frame: Any, name: str) -> Matrix:
        matrix = self._table(memory_table(frame, self._options, name), here=True)
        names = _frame_labels(frame.columns, matrix.rows.names)
        labels = _frame_labels(frame.index, frame.index) if self._labels else None
        return replace(matrix, rows=replace(matrix.rows, names=names), labels=labels)

    def _table(self, table: Table, here: bool = False) -> Matrix:
        if not table.width:
            return Matrix(Rows([], 0, None, table.name), "")
        table.log_notes()
        task, names, timed = self._table_task(table)
        scans = [task(table)] if here else self._runner.compute(task, table.parts())
        return _table_matrix(scans, len(task.keywords["columns"]), names, table.name, timed)

    def _table_task(self, table: Table) -> tuple[partial[Scan], list[str] | None, bool]:
        columns, time = self._layout.resolve(table.name, table.width, table)
        for column in columns:
            if (kind := table.kind(column)) not in ("number", "empty"):
                held = "text" if kind == "text" else "times"
                raise InputError(
                    f"In {table.name}, {table.label(column)} holds {held}, not numbers. "
                    + _ADVICE[self._labels]
                )
        times = None
        if time:
            times = settle_times([survey_times(table, time)], self._time_format)[0]
            self._time_format = self._time_format or times.stored()
        if self._layout.first is None:
            span = f"{table.label(columns[0])} to {table.label(columns[-1])}"
            clock = f"; the time is {times.describe()}" if times else ""
            log.info("%s: %d columns of values, %s%s", table.name, len(columns), span, clock)
        self._layout = self._layout.settled(table.name, table.width, table)
        names = table.names and [table.names[column] for column in columns]
        if names and len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{table.name} has two columns named {twice!r}. Rename one.")
        label = next(filter(table.is_row_index, range(table.width * self._labels)), None)
        shared: dict[str, Any] = {
            "times": times,
            "label": label,
            "limit": self._limit,
            "draft": self._draft,
        }
        return partial(scan_table, columns=columns, **shared), names, bool(time)

    def _dask_frame(self, frame: Any, name: str) -> Matrix:
        partitions = frame.to_delayed()
        table = memory_table(self._compute([partitions[0].head(1000)])[0], self._options, name)
        task, names, timed = self._table_task(table)
        scan = partial(_scan_partition, task=task, options=self._options)
        parts = enumerate(partitions, 1)
        scans = self._each(scan, [(part, f"partition {i} of {name}") for i, part in parts])
        matrix = _table_matrix(scans, len(task.keywords["columns"]), names, name, timed)
        return replace(matrix, rows=replace(matrix.rows, names=_frame_labels(frame.columns, names)))

    def _dask(self, array: Any, name: str) -> Matrix:
        check_matrix(array, name)
        if np.isnan(array.shape[1]):
            raise InputError(f"The width of {name} is unknown. Call compute_chunk_sizes() on it.")
        if array.numblocks[1] > 1:
            heights = {} if np.isnan(array.shape[0]) else {0: "auto"}
            array = array.rechunk({**heights, 1: -1}, block_size_limit=RUN_BYTES)
        columns = chosen_columns(self._layout, name, array.shape[1])
        scan = partial(scan_block, columns=columns, limit=self._limit, spill=self._draft)
        scans = self._each(scan, [(part,) for part in array.to_delayed().ravel()])
        return self._array_matrix(scans, array.shape[1], array.dtype, name)

    def _each(self, task: Any, calls: list[tuple[Any, ...]]) -> list[Scan]:
        """dask runs its own collections, whose chunks may be futures or share work."""
        from dask.delayed import delayed

        scans = self._compute([delayed(partial(_or_refusal, task))(*call) for call in calls])
        for scan in scans:
            if isinstance(scan, InputError):
                raise scan
        return scans

    def _compute(self, lazy: list[Any]) -> list[Any]:
        from dask.base import compute

        return list(compute(*lazy, scheduler=getattr(self._runner, "client", None)))

    def _sliced(self, array: Any, handle: Any, chunk: int, name: str) -> Matrix:
        """An array on disk, which is read where it is, a run of whole chunks at a time."""
        check_matrix(array, name)
        height, width = array.shape
        columns = chosen_columns(self._layout, name, width)
        most = max(1, RUN_BYTES // (8 * width))
        # The runs make the digest, so they must not depend on the memory limit.
        step = most // chunk * chunk or min(chunk, 4 * most)
        spans = [(start, min(start + step, height)) for start in range(0, height, step)]
        runs = [Sliced(handle, *span, len(columns or range(width)), columns) for span in spans]
        scans = self._runner.compute(_scan_run, runs, limit=self._limit, name=name)
        return self._array_matrix(scans, width, array.dtype, name)

    def _array_matrix(self, scans: list[Scan], width: int, dtype: np.dtype, name: str) -> Matrix:
        columns = chosen_columns(self._layout, name, width)
        pieces: list[Piece] = []
        for scan in scans:
            if scan.fault:
                raise scan.fault.error_at(name, sum(piece.rows for piece in pieces), columns)
            pieces += scan.pieces
        self._layout = self._layout.settled(name, width)
        rows = Rows(pieces, len(columns or range(width)), None, name, any(s.sparse for s in scans))
        precision = float(np.finfo(dtype).eps) if dtype.kind == "f" else ROUNDING
        return Matrix(rows, combine_digests(rows.width, *(s.digest for s in scans)), precision)


_ADVICE = {
    False: "Choose the columns of numbers with --columns, or name a time column with --time.",
    True: "Take it out, or if it names the rows, make it the first and leave its header empty.",
}


def _table_matrix(
    scans: list[Scan], width: int, names: list[str] | None, name: str, timed: bool
) -> Matrix:
    rows = Rows([piece for scan in scans for piece in scan.pieces], width, names, name)
    times = np.concatenate([np.zeros(0, np.int64), *(t for scan in scans for t in scan.times)])
    labels = [label for scan in scans for label in scan.labels]
    digest = combine_digests(names, *(scan.digest for scan in scans))
    return Matrix(rows, digest, times=times if timed else None, labels=_file_labels(labels))


def _frame_labels(index: Any, chosen: Any) -> list[Any] | None:
    """Some labels of a pandas index, as integers if they are such and else as text."""
    if chosen is None:
        return None
    return _unless_default([int(x) if index.dtype.kind == "i" else str(x) for x in chosen])


def _file_labels(texts: list[str]) -> list[Any] | None:
    plain = all(re.fullmatch("0|[1-9][0-9]{0,17}", text) for text in texts)
    return _unless_default([*map(int, texts)] if plain else texts)


def _unless_default(labels: list[Any]) -> list[Any] | None:
    return None if labels == list(range(len(labels))) else labels


def _or_refusal(task: Any, *arguments: Any) -> Scan | InputError:
    """If a task raised, others would go on writing after the store had been cleared up."""
    try:
        return task(*arguments)
    except InputError as error:
        return error


def _scan_partition(frame: Any, name: str, task: partial[Scan], options: ReadOptions) -> Scan:
    return task(memory_table(frame, options, name))


def _scan_run(run: Sliced, limit: int, name: str) -> Scan:
    try:
        scan = scan_block(run.load(), None, run.size, None)
    except (ValueError, RuntimeError) as error:  # what zarr's codecs raise on a damaged chunk
        raise unreadable(name, error) from error
    # Each piece decodes its chunks anew, so a run is cut only if it is well over the limit.
    step = -(-run.rows // max(1, run.size // limit))
    starts = range(run.start, run.stop, step)
    scan.pieces = [replace(run, start=start, stop=min(start + step, run.stop)) for start in starts]
    return scan


def _mapped(source: Source) -> Any:
    """A plain local .npy file as a memory map, else None."""
    try:
        return np.lib.format.open_memmap(source.location, "r") if source.location else None
    except (ValueError, OSError):
        return None


def _as_array(data: Any, name: str) -> np.ndarray:
    try:
        return data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
    except ValueError as error:
        raise InputError(f"The rows of {name} differ in length. Make them equal.") from error
