"""One step's changes to the rows."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from incspec_dask.ids.column import IdColumn
from incspec_dask.problems.blocks import Block, Piece, is_dense, stack_blocks


@dataclass(frozen=True)
class Rows:
    pieces: list[Piece]
    width: int
    names: list[Any] | None  # all text or all integers; None if the columns have no names
    source: str  # for messages
    sparse: bool = False
    ids: IdColumn | None = None  # what the input calls each row; they may repeat

    @property
    def count(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    def between(self, start: int, stop: int) -> "Rows":
        pieces: list[Piece] = []
        ids = None if self.ids is None else self.ids[start:stop]
        for piece in self.pieces:
            low, high = max(start, 0), min(stop, piece.rows)
            if low < high:
                pieces.append(
                    piece if high - low == piece.rows else Picked(piece, slice(low, high))
                )
            start, stop = start - piece.rows, stop - piece.rows
        return replace(self, pieces=pieces, ids=ids)


@dataclass(frozen=True)
class RowBatch:
    """Rows are replaced and removed first, then the new ones arrive, then the window slides."""

    add: Rows | None = None
    remove: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # row numbers
    remove_equal: Rows | None = None  # each removes the oldest row with the same values
    replace: tuple[np.ndarray, Rows] | None = None  # distinct row numbers, and their new values
    time: int | None = None


@dataclass(frozen=True)
class Picked:
    """Some rows of a piece."""

    piece: Piece
    which: slice | np.ndarray

    @property
    def rows(self) -> int:
        which = self.which
        return which.stop - which.start if isinstance(which, slice) else len(which)

    @property
    def size(self) -> int:
        return self.piece.size * self.rows // self.piece.rows

    def load(self) -> Block:
        block = self.piece.load()[self.which]
        return block.copy() if is_dense(block) else block  # a view would hold the whole piece


@dataclass(frozen=True)
class Placed:
    """A piece whose column j goes to `columns[j]`."""

    piece: Piece
    columns: np.ndarray
    width: int

    @property
    def rows(self) -> int:
        return self.piece.rows

    @property
    def size(self) -> int:
        return self.piece.size

    def load(self) -> Block:
        block = self.piece.load()
        if is_dense(block):
            placed = np.zeros((self.rows, self.width), block.dtype)
            placed[:, self.columns] = block
            return placed
        parts = block.data, self.columns[block.indices], block.indptr
        return type(block)(parts, (self.rows, self.width)).sorted_indices()


@dataclass(frozen=True)
class Joined:
    """Pieces one above the other, and then in `order` if that is given."""

    pieces: list[Piece]
    order: np.ndarray | None = None

    @property
    def rows(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    @property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)

    def load(self) -> Block:
        block = stack_blocks([piece.load() for piece in self.pieces])
        return block if self.order is None else block[self.order]


def pick(pieces: list[Piece], which: np.ndarray) -> list[Piece]:
    """The rows at these ascending positions."""
    firsts = np.cumsum([0, *(piece.rows for piece in pieces)])
    shares = np.split(which, np.searchsorted(which, firsts[1:-1]))
    found = zip(pieces, shares, firsts, strict=False)
    return [Picked(piece, share - first) for piece, share, first in found if len(share)]


def coalesce(pieces: list[Piece], limit: int) -> list[Piece]:
    """The same rows, with neighbours joined up to `limit` bytes."""
    runs: list[list[Piece]] = []
    room = -1
    for piece in (piece for piece in pieces if piece.rows):
        if piece.size > room:
            runs.append([])
            room = limit
        runs[-1].append(piece)
        room -= piece.size
    return [Joined(run) for run in runs]
