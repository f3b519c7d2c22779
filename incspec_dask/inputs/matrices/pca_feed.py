"""The steps of a PCA, from files and data."""

from dataclasses import replace
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.feed import Feed, Workspace, in_memory
from incspec_dask.inputs.matrices.reader import Matrix, MatrixReader, stack_matrices
from incspec_dask.inputs.matrices.selection import Layout
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.reading import Reading, advising_updates, lasting
from incspec_dask.inputs.replay import Replay
from incspec_dask.inputs.sources import combine_digests, is_paths
from incspec_dask.problems.blocks import Piece, piece_limit, stack_blocks
from incspec_dask.problems.pca.batch import Joined, RowBatch, Rows, pick


def row_feed(
    workspace: Workspace, data: Any, options: ReadOptions, columns: Any, time: Any, replay: Replay
) -> Feed:
    # A column of numbers is a feature unless the user says otherwise, whatever its name.
    layout = Layout(columns, False if time is None and replay.every is None else time)
    reader = MatrixReader(
        workspace, Reading(options, layout.given_names), layout, False, replay.active
    )
    matrices = reader.read(data, "X")
    fingerprint = combine_digests(
        replay.key(), lasting(reader.stored()), [m.digest for m in matrices]
    )
    if not replay.active:
        batches = [_added(matrix) for matrix in matrices]
        files = {step: matrix.marks("add") for step, matrix in enumerate(matrices)}
        return Feed(len(batches), batches.__getitem__, fingerprint, files, reader.stored())

    whole = stack_matrices(matrices)
    times, order = whole.times, None
    if times is not None and np.any(times[1:] < times[:-1]):
        order = np.argsort(times, kind="stable")
        times = times[order]
    steps = replay.cut(whole.rows.count, times)

    def batch(step: int) -> RowBatch:
        start, stop = steps.bounds[step : step + 2]
        if order is None:
            rows = whole.rows.between(start, stop)
        else:
            rows = _gathered(whole.rows, order[start:stop], piece_limit(workspace.runner))
        return RowBatch(rows, time=int(times[stop - 1]) if times is not None and stop else None)

    files = {len(steps) - 1: [mark for m in matrices for mark in m.marks("add")]}
    return Feed(len(steps), batch, fingerprint, files, reader.stored())


def row_update(
    workspace: Workspace,
    add: Any,
    remove: Any,
    replacement: Any,
    reading: dict[str, Any],
    options: ReadOptions,
) -> Feed:
    """One step, or one for each path of `add`; the first also removes and replaces."""
    reader = MatrixReader.again(workspace, options, reading)
    added = [] if add is None else reader.read(add, "The batch")
    batches = [_added(matrix) for matrix in added] or [RowBatch()]
    files = {step: matrix.marks("add") for step, matrix in enumerate(added)}
    if is_paths(remove) or _dimensions(remove) > 1:
        removed = stack_matrices(reader.read(remove, "The batch to remove"))
        batches[0] = replace(batches[0], remove_equal=removed.rows if removed.rows.count else None)
        files[0] = files.get(0, []) + removed.marks("remove")
    elif remove is not None:
        batches[0] = replace(batches[0], remove=np.unique(_row_numbers(remove, "remove")))
    if replacement is not None:
        batches[0] = replace(batches[0], replace=_replacement(reader, replacement))
    return Feed(len(batches), batches.__getitem__, "", files, reader.stored())


def read_rows(
    workspace: Workspace, data: Any, reading: dict[str, Any], options: ReadOptions, only: Any = None
) -> Rows:
    """Further rows, read as an update's would be. `only` names the columns to take, in order."""
    reader = MatrixReader.again(workspace, options, reading, only)
    return stack_matrices(reader.read(data, "X")).rows


def rows_to_project(data: Any, reading: dict[str, Any], names: list[str] | None) -> Any:
    """A table or file as an array of a run's columns. A dask DataFrame stays lazy."""
    if hasattr(data, "npartitions") and hasattr(data, "to_dask_array"):
        import dask.array
        from dask.delayed import delayed

        width = rows_to_project(data._meta, reading, names).shape[1]
        lengths, read = data.map_partitions(len).compute(), delayed(rows_to_project)
        parts = zip(data.to_delayed(), lengths, strict=True)
        return dask.array.concatenate(
            [dask.array.from_delayed(read(p, reading, names), (n, width), float) for p, n in parts]
        )
    with in_memory() as workspace, advising_updates():
        rows = read_rows(workspace, data, reading, ReadOptions(), names)
        block = stack_blocks([piece.load() for piece in rows.pieces] or [np.zeros((0, rows.width))])
    return block[0] if _dimensions(data) == 1 and not is_paths(data) and rows.count == 1 else block


def _added(matrix: Matrix) -> RowBatch:
    time = int(matrix.times.max()) if matrix.times is not None and len(matrix.times) else None
    return RowBatch(matrix.rows if matrix.rows.width else None, time=time)


def _gathered(rows: Rows, positions: np.ndarray, limit: int) -> Rows:
    """The rows at these positions, in this order."""
    height = max(1, limit // (8 * rows.width))
    pieces: list[Piece] = []
    for start in range(0, len(positions), height):
        ascending, order = np.unique(positions[start : start + height], return_inverse=True)
        pieces.append(Joined(pick(rows.pieces, ascending), order))
    return replace(rows, pieces=pieces, ids=rows.ids and rows.ids[positions])


def _dimensions(data: Any) -> int:
    if isinstance(data, list | tuple):
        return 1 + _dimensions(data[0]) if data else 1
    return 2 if isinstance(data, dict) else len(getattr(data, "shape", ()))


def _row_numbers(given: Any, name: str) -> np.ndarray:
    numbers = np.atleast_1d(list(given) if isinstance(given, set | frozenset) else given)
    if numbers.ndim > 1 or (numbers.size and numbers.dtype.kind not in "iu"):
        raise InputError(
            f"The row numbers in `{name}` must be a list of whole numbers, counted from 0 in order "
            "of arrival. Rows given by their values must be 2-D, even if there is one."
        )
    return numbers.astype(np.int64)


def _replacement(reader: MatrixReader, given: Any) -> tuple[np.ndarray, Rows] | None:
    if not (isinstance(given, tuple | list) and len(given) == 2):
        raise InputError("Give `replace` as a pair: the row numbers, and the rows' new values.")
    numbers = _row_numbers(given[0], "replace")
    rows = stack_matrices(reader.read(given[1], "The replacement")).rows
    if len(numbers) != rows.count:
        raise InputError(
            f"`replace` has {len(numbers)} row numbers and {rows.count} row(s). Give one for each."
        )
    if len(np.unique(numbers)) < len(numbers):
        raise InputError("`replace` names a row more than once. Give each row's last values only.")
    return (numbers, rows) if len(numbers) else None
