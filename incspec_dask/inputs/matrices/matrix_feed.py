"""The steps of a general matrix, from files, data, factors and linear operators."""

from dataclasses import replace
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.arrays import unmasked
from incspec_dask.inputs.feed import Feed, Workspace
from incspec_dask.inputs.matrices.reader import Matrix, MatrixReader, stack_matrices
from incspec_dask.inputs.matrices.scanning import Fault, Held, as_block, check_matrix, cut
from incspec_dask.inputs.matrices.selection import Layout
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.reading import Reading, lasting
from incspec_dask.inputs.replay import Replay
from incspec_dask.inputs.sources import combine_digests
from incspec_dask.problems.blocks import Piece, piece_limit, stack_blocks
from incspec_dask.problems.matrix.batch import Entries, MatrixBatch
from incspec_dask.problems.matrix.symmetry import skew_tolerance
from incspec_dask.problems.pca.batch import Rows


def matrix_feed(workspace: Workspace, data: Any, options: ReadOptions, replay: Replay) -> Feed:
    """The first matrix, and a step for each further path, which is added to it."""
    reader = MatrixReader(workspace, Reading(options), Layout(), labels=True)
    if _is_operator(data):
        if replay.active:
            raise InputError("A LinearOperator has no entries to replay. Leave out batch.")
        return Feed(1, lambda _: MatrixBatch(products=data), "", {}, reader.stored())
    first, *later = matrices = reader.read(data, "The matrix")
    whole = _whole(first)
    head = _Replayed(first, replay, piece_limit(workspace.runner)) if replay.active else None
    count = len(head.steps) if head else 1

    def batch(step: int) -> MatrixBatch:
        if step >= count:
            return MatrixBatch(add=_addends([later[step - count]], 1.0))
        return head.batch(step) if head else MatrixBatch(whole)

    files = {step: matrix.marks("add") for step, matrix in enumerate(matrices, count - 1)}
    fingerprint = combine_digests(
        replay.key(), lasting(reader.stored()), [m.digest for m in matrices]
    )
    return Feed(count + len(later), batch, fingerprint, files, reader.stored())


def matrix_update(
    workspace: Workspace,
    add: Any,
    remove: Any,
    factors: Any,
    matrix: Any,
    reading: dict[str, Any],
    options: ReadOptions,
) -> Feed:
    """One step, or one for each path of `add`; the first also takes the other changes."""
    reader = MatrixReader.again(workspace, options, reading)
    if matrix is not None:
        if not (add is None and remove is None and factors is None):
            raise InputError("Give the step's whole matrix, or a change to the last, not both.")
        if _is_operator(matrix):
            return Feed(1, lambda _: MatrixBatch(products=matrix), "")
        whole = _whole(stack_matrices(reader.read(matrix, "The new matrix")))
        return Feed(1, lambda _: MatrixBatch(whole), "")
    if _is_operator(add) or _is_operator(remove):
        raise InputError(
            "A LinearOperator cannot be stored, so it cannot be added to the matrix. "
            "Give the step's whole matrix with update(matrix=...)."
        )
    added = [] if add is None else reader.read(add, "The update")
    removed = [] if remove is None else reader.read(remove, "The matrix to remove")
    batches = [MatrixBatch(add=_addends([matrix], 1.0)) for matrix in added] or [MatrixBatch()]
    batches[0] = MatrixBatch(
        add=[*batches[0].add, *_addends(removed, -1.0)],
        factors=None if factors is None else _factors(factors),
    )
    files = {step: matrix.marks("add") for step, matrix in enumerate(added)}
    files[0] = files.get(0, []) + [mark for m in removed for mark in m.marks("remove")]
    return Feed(len(batches), batches.__getitem__, "", files, reader.stored())


class _Replayed:
    """A matrix that fills in: a sparse one entry by entry, and a dense one row by row.

    Of a symmetric matrix only the lower triangle counts, and each entry brings its mirror image.
    """

    def __init__(self, matrix: Matrix, replay: Replay, limit: int) -> None:
        from scipy.sparse import coo_array

        self._whole, self._limit = _whole(matrix), limit
        blocks = (piece.load() for piece in matrix.rows.pieces)
        data = matrix.listed.load() if matrix.listed else stack_blocks([*blocks])
        entries = coo_array(data)
        rows, columns, values = entries.row, entries.col, entries.data.astype(float)
        self._symmetric = _is_symmetric(as_block(entries).astype(float), matrix.precision)
        kept = rows >= columns if self._symmetric else slice(None)
        self._rows, self._columns, self._values = rows[kept], columns[kept], values[kept]
        sparse = matrix.rows.sparse
        self.steps = replay.cut(len(self._rows) if sparse else matrix.rows.count, None)
        bounds = self.steps.bounds
        self._bounds = bounds if sparse else np.searchsorted(self._rows, bounds).tolist()

    def batch(self, step: int) -> MatrixBatch:
        from scipy.sparse import coo_array, tril

        taken = slice(*self._bounds[step : step + 2])
        places = self._rows[taken], self._columns[taken]
        block = coo_array((self._values[taken], places), self._whole.shape)
        if self._symmetric:
            block = block + tril(block, -1).T
        pieces: list[Piece] = [Held(part) for part in cut(as_block(block), self._limit)]
        entries = replace(self._whole, pieces=pieces)
        if step:
            return MatrixBatch(add=[entries])
        return MatrixBatch(entries, singular=not self._symmetric)


def _is_symmetric(block: Any, precision: float) -> bool:
    if block.shape[0] != block.shape[1]:
        return False
    skew, size = np.linalg.norm((block - block.T).data), np.linalg.norm(block.data)
    return bool(skew <= skew_tolerance(precision) * size)


def _is_operator(data: Any) -> bool:
    return hasattr(data, "matmat") and hasattr(data, "rmatmat")


def _whole(matrix: Matrix) -> Entries:
    if not matrix.rows.count:
        raise InputError(f"{matrix.rows.source} has no rows. Give a matrix with at least one.")
    return _addends([matrix], 1.0)[0]


def _addends(matrices: list[Matrix], sign: float) -> list[Entries]:
    """An empty file adds nothing."""
    return [
        Entries(r.pieces, (r.count, r.width), r.source, m.precision, sign, _labels(r), r.names)
        for m in matrices
        if (r := m.rows).count
    ]


def _labels(rows: Rows) -> list[Any] | None:
    labels = [] if rows.ids is None else rows.ids.as_given().tolist()
    return None if labels == list(range(len(labels))) else labels


def _factors(given: Any) -> tuple[np.ndarray, np.ndarray] | None:
    if not (isinstance(given, tuple | list) and len(given) == 2):
        raise InputError("Give `factors` as a pair (U, V), to add U @ V.T.")
    left, right = _factor(given[0], "the first factor"), _factor(given[1], "the second factor")
    if left.shape[1] != right.shape[1]:
        raise InputError(
            f"The factors have shapes {left.shape} and {right.shape}. To add U @ V.T, "
            "V needs as many columns as U."
        )
    return left, right


def _factor(given: Any, name: str) -> np.ndarray:
    values = given.toarray() if hasattr(given, "toarray") else unmasked(given)
    values = values[:, None] if values.ndim == 1 else values
    check_matrix(values, name.capitalize())
    values = np.array(values, float, order="C")
    if fault := Fault.find(values):
        raise fault.error_at(name)
    return values
