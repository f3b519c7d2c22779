"""Edge rows in pieces, held in memory while they are few and in scratch space otherwise."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from incspec_dask.ids.column import IdColumn
from incspec_dask.inputs.feed import Workspace
from incspec_dask.problems.graph.batch import EdgeRows
from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.draft import Draft

MOST_HELD = 256 << 20  # bytes of rows that stay in this process
MOST_RETURNED = 1 << 20  # bytes of rows that workers hand to the driver
WORK_PER_ROW = 512  # bytes, for all that a task does with a piece
LEAST_ROWS, MOST_ROWS = 1 << 16, 1 << 21
ROW_BYTES = 48  # a piece of longer rows has fewer


@dataclass(frozen=True)
class Budget:
    rows: int  # in a piece
    held: float  # bytes that one task may keep out of scratch space
    draft: Draft

    @classmethod
    def plan(cls, workspace: Workspace, tasks: int = 1) -> "Budget":
        runner = workspace.runner
        rows = runner.memory * runner.workers // (runner.threads * WORK_PER_ROW)
        held = min(runner.fetch_room // 16, MOST_HELD) or MOST_RETURNED
        share = np.inf if workspace.draft.in_memory else held / max(tasks, 1)
        return cls(min(max(rows, LEAST_ROWS), MOST_ROWS), share, workspace.draft)


@dataclass(frozen=True, eq=False)
class Spilled:
    source: dict[str, Any]
    target: dict[str, Any]
    weight: StoredArray | None
    time: StoredArray | None

    @classmethod
    def write(cls, rows: EdgeRows, draft: Draft) -> "Spilled":
        # Scratch arrays are told apart by their content, so one name serves every piece.
        return cls(
            rows.source.save(draft.scratch, "source"),
            rows.target.save(draft.scratch, "target"),
            None if rows.weight is None else draft.scratch("weight", rows.weight),
            None if rows.time is None else draft.scratch("time", rows.time),
        )

    def read(self) -> EdgeRows:
        weight, time = (None if a is None else a.read() for a in (self.weight, self.time))
        return EdgeRows(IdColumn.load(self.source), IdColumn.load(self.target), weight, time)

    def __hash__(self) -> int:
        return hash((*self.source.values(), *self.target.values(), self.weight, self.time))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spilled) and vars(self) == vars(other)


@dataclass(frozen=True)
class Piece:
    content: EdgeRows | Spilled
    rows: int
    span: tuple[int, int] | None = None  # the earliest and the latest time
    ordered: bool = True
    kept: np.ndarray | StoredArray | None = None  # which rows pass a filter

    @classmethod
    def of(cls, rows: EdgeRows, spill: Draft | None = None) -> "Piece":
        content = rows if spill is None else Spilled.write(rows, spill)
        if rows.time is None or not len(rows):
            return cls(content, len(rows))
        span = int(rows.time.min()), int(rows.time.max())
        return cls(content, len(rows), span, bool((rows.time[1:] >= rows.time[:-1]).all()))

    @property
    def held(self) -> bool:
        return isinstance(self.content, EdgeRows)

    def load(self) -> EdgeRows:
        """All rows, before any filter."""
        return self.content if isinstance(self.content, EdgeRows) else self.content.read()

    def times(self) -> np.ndarray:
        times = self.content.time
        assert times is not None
        return times if isinstance(times, np.ndarray) else times.read()

    def between(self, start: int, stop: int) -> "Piece | Stretch":
        """The rows from `start` to `stop` that pass the filter."""
        if isinstance(self.content, Spilled):
            return Stretch(self, start, stop)
        assert not isinstance(self.kept, StoredArray)
        rows = _filtered(self.content, self.kept, start, stop)
        return Piece(rows, len(rows))


@dataclass(frozen=True)
class Stretch:
    """Some rows of a piece in scratch space."""

    piece: Piece
    start: int
    stop: int

    @property
    def rows(self) -> int:
        return self.stop - self.start

    def load(self) -> EdgeRows:
        read: Any = _read if self.rows == self.piece.rows else _read_again
        rows, kept = read(self.piece.content, self.piece.kept)
        return _filtered(rows, kept, self.start, self.stop)


def collect(chunks: Iterable[EdgeRows], budget: Budget) -> list[Piece]:
    pieces: list[Piece] = []
    total = 0
    for rows in _regroup(chunks, budget.rows):
        total += _size(rows)
        if total <= budget.held:
            pieces.append(Piece.of(rows))
            continue
        pieces = [spilled(piece, budget.draft) for piece in pieces]
        pieces.append(Piece.of(rows, budget.draft))
    return pieces


def spilled(piece: Piece, draft: Draft) -> Piece:
    return replace(piece, content=Spilled.write(piece.load(), draft)) if piece.held else piece


def hold(rows: EdgeRows, size: int) -> list[Piece]:
    return [Piece.of(rows[start : start + size]) for start in range(0, len(rows), size)]


def join_rows(parts: Sequence[EdgeRows]) -> EdgeRows:
    """All parts have times or none has. A part without weights counts each row once."""
    if len(parts) == 1:
        return parts[0]
    weight = time = None
    if any(part.weight is not None for part in parts):
        weight = np.concatenate([np.ones(len(p)) if p.weight is None else p.weight for p in parts])
    if times := [part.time for part in parts if part.time is not None]:
        time = np.concatenate(times)
    source = IdColumn.join([part.source for part in parts])
    return EdgeRows(source, IdColumn.join([part.target for part in parts]), weight, time)


def _regroup(chunks: Iterable[EdgeRows], most: int) -> Iterator[EdgeRows]:
    group: list[EdgeRows] = []
    rows = size = 0
    for chunk in chunks:
        for start in range(0, len(chunk), most):
            part = chunk[start : start + most]
            if group and (rows + len(part) > most or size + _size(part) > most * ROW_BYTES):
                joined, group, rows, size = join_rows(group), [], 0, 0
                yield joined
            group.append(part)
            rows, size = rows + len(part), size + _size(part)
    if group:
        yield join_rows(group)


def _size(rows: EdgeRows) -> int:
    arrays = rows.source.values, rows.target.values, rows.weight, rows.time
    return sum(array.nbytes for array in arrays if array is not None)


def _filtered(rows: EdgeRows, kept: np.ndarray | None, start: int, stop: int) -> EdgeRows:
    rows = rows[start:stop]
    return rows if kept is None else rows[np.flatnonzero(kept[start:stop])]


def _read(content: Any, kept: Any) -> tuple[EdgeRows, np.ndarray | None]:
    return content.read(), None if kept is None else kept.read()


_read_again = lru_cache(maxsize=1)(_read)  # step after step takes a little of the same piece
