"""A matrix that has been read and checked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.sources import Source, combine_digests
from incspec_dask.problems.blocks import ROUNDING, Piece
from incspec_dask.problems.pca.batch import Placed, Rows


@dataclass(frozen=True)
class Matrix:
    rows: Rows
    digest: str
    precision: float = ROUNDING  # the rounding unit of the user's type
    times: np.ndarray | None = None
    labels: list[Any] | None = None
    files: tuple[tuple[Source, str], ...] = ()  # each with its digest


def file_marks(matrix: Matrix, action: str) -> list[str]:
    """What a store remembers of the files that were added or removed."""
    return [combine_digests(action, digest) for _, digest in matrix.files]


def stack_matrices(matrices: list[Matrix]) -> Matrix:
    """One above the other, in the column order of the first."""
    digest = combine_digests(*(matrix.digest for matrix in matrices))
    files = tuple(file for matrix in matrices for file in matrix.files)
    matrices = [matrix for matrix in matrices if matrix.rows.width] or matrices[:1]
    first = matrices[0]
    if len(matrices) == 1:
        return first
    pieces = [piece for matrix in matrices for piece in _like(first.rows, matrix.rows)]
    source = f"{first.rows.source} and {len(matrices) - 1} more"
    times = [matrix.times for matrix in matrices if matrix.times is not None]
    labels = [label for matrix in matrices for label in matrix.labels or []]
    rows = replace(first.rows, pieces=pieces, source=source)
    return Matrix(
        rows,
        digest,
        max(matrix.precision for matrix in matrices),
        np.concatenate(times) if len(times) == len(matrices) else None,
        labels if len(labels) == rows.count else None,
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
