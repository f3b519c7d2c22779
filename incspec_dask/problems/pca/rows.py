"""The stored rows, in pieces of bounded size and in the order of their row numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate, count, pairwise
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.engine.tall import even_bounds
from incspec_dask.errors import InputError
from incspec_dask.ids.column import IdColumn
from incspec_dask.problems.blocks import (
    Block,
    Piece,
    StoredBlock,
    merge_runs,
    piece_limit,
    stack_blocks,
)
from incspec_dask.problems.pca.batch import Picked, Rows, coalesce, pick
from incspec_dask.problems.pca.moments import Measure, Moments
from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.draft import Draft


@dataclass(frozen=True)
class StoredRows:
    block: StoredBlock
    first: int  # the number of the block's first row
    listed: StoredArray | None  # the numbers of all its rows, if they have gaps
    expired: int = 0  # rows at its start that have left the window
    named: dict[str, Any] | None = None  # the ids of all its rows, if the input gave any

    @classmethod
    def write(
        cls, block: Block, numbers: np.ndarray, ids: IdColumn | None, draft: Draft, name: str
    ) -> "StoredRows":
        gaps = numbers[-1] - numbers[0] >= len(numbers)
        listed = draft.state(f"{name}-numbers", numbers) if gaps else None
        named = None if ids is None else ids.compact().save(draft.state, f"{name}-ids")
        return cls(StoredBlock.write(block, draft.state, name), int(numbers[0]), listed, 0, named)

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "StoredRows":
        block = StoredBlock.from_tree(tree)
        return cls(block, tree["first"], tree["numbers"], tree["expired"], tree.get("row_ids"))

    def tree(self) -> dict[str, Any]:
        place = {"first": self.first, "numbers": self.listed, "expired": self.expired}
        return self.block.tree() | place | ({"row_ids": self.named} if self.named else {})

    @property
    def rows(self) -> int:
        return self.block.rows - self.expired

    @property
    def size(self) -> int:
        return self.block.size

    def numbers(self) -> np.ndarray:
        if self.listed is not None:
            return self.listed.read()[self.expired :]
        return np.arange(self.first + self.expired, self.first + self.block.rows)

    def ids(self) -> IdColumn:
        """A row that came without an id goes by its number."""
        if self.named is None:
            return IdColumn(self.numbers())
        return IdColumn.load(self.named)[self.expired :]

    def load(self) -> Block:
        block = self.block.load()
        return block[self.expired :] if self.expired else block


def ids_of(pieces: Sequence[StoredRows]) -> IdColumn | None:
    """None if no row has one."""
    if not any(piece.named for piece in pieces):
        return None
    return IdColumn.join([piece.ids() for piece in pieces])


class RowTable:
    """Each change returns the moments of the rows that it adds or takes away."""

    def __init__(self, runner: Runner, tree: dict[str, Any] | None) -> None:
        self._runner = runner
        self._names: Iterator[str] = (f"rows-{serial}" for serial in count())
        self.pieces = [StoredRows.from_tree(piece) for piece in tree["pieces"]] if tree else []
        self.arrived: int = tree["arrived"] if tree else 0  # the next row's number

    def tree(self) -> dict[str, Any]:
        return {"pieces": [piece.tree() for piece in self.pieces], "arrived": self.arrived}

    @property
    def count(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    def moments(self, measure: Measure, pieces: Sequence[Piece] | None = None) -> Moments:
        jobs = [(piece,) for piece in (self.pieces if pieces is None else pieces)]
        return self._run(_just_load, jobs, measure)[1]

    def append(self, rows: Rows, measure: Measure, draft: Draft) -> Moments:
        pieces = coalesce(rows.pieces, piece_limit(self._runner))
        jobs, bounds = [], accumulate((piece.rows for piece in pieces), initial=0)
        for piece, (start, stop) in zip(pieces, pairwise(bounds), strict=True):
            ids = None if rows.ids is None else rows.ids[start:stop]
            jobs.append((piece, self.arrived + start, ids, draft, next(self._names)))
        written, moments = self._run(_write, jobs, measure)
        self.pieces += written
        self.arrived += rows.count
        return moments

    def expire(self, rows: int, measure: Measure) -> Moments:
        """Drop the oldest rows. A piece is not rewritten for that: it goes with its last row."""
        leaving: list[Piece] = []
        while rows:
            oldest = self.pieces.pop(0)
            taken = min(rows, oldest.rows)
            leaving.append(Picked(oldest, slice(0, taken)))
            if taken < oldest.rows:
                self.pieces.insert(0, replace(oldest, expired=oldest.expired + taken))
            rows -= taken
        return self.moments(measure, leaving)

    def rewrite(
        self, numbers: np.ndarray, new: Rows | None, measure: Measure, draft: Draft
    ) -> Moments:
        """Give these rows new values, or with none remove them. Returns the old rows' moments."""
        homes = np.searchsorted([piece.first for piece in self.pieces], numbers, "right") - 1
        if len(numbers) and homes.min() < 0:
            raise _no_such_row(numbers[homes.argmin()])
        touched, jobs = np.unique(homes), []
        for home in touched:
            which = np.flatnonzero(homes == home)
            values = None if new is None else pick(new.pieces, which)
            jobs.append((self.pieces[home], numbers[which], values, draft, next(self._names)))
        written, moments = self._run(_rewrite, jobs, measure)
        changed = dict(zip(touched, written, strict=True))
        pieces = (changed.get(home, piece) for home, piece in enumerate(self.pieces))
        self.pieces = [piece for piece in pieces if piece is not None]
        return moments

    def merge_small_pieces(self, draft: Draft) -> None:
        sizes = [piece.size for piece in self.pieces]
        runs = [self.pieces[run] for run in merge_runs(sizes, piece_limit(self._runner))]
        long = [run for run in runs if len(run) > 1]
        names = [next(self._names) for _ in long]
        merged = iter(self._runner.compute(_merge, long, names, draft=draft))
        self.pieces = [run[0] if len(run) == 1 else next(merged) for run in runs]

    def _run(
        self, task: Callable[..., tuple[Any, Block]], jobs: list[Any], measure: Measure
    ) -> tuple[list[Any], Moments]:
        """One run of jobs for each thread, so that few scatter matrices exist at once."""
        if not jobs:
            return [], measure.empty()
        bounds = even_bounds(len(jobs), self._runner.threads)
        runs = [jobs[start:stop] for start, stop in pairwise(bounds)]
        done = self._runner.compute(_run_jobs, runs, job_task=task, measure=measure)
        results = [result for results, _ in done for result in results]
        return results, reduce(Moments.join, (moments for _, moments in done))


def _no_such_row(number: int) -> InputError:
    return InputError(
        f"There is no row {number}: it has not arrived, was removed, or has left the window. "
        "Rows are numbered from 0 in order of arrival, and keep their numbers."
    )


def _run_jobs(
    jobs: list[Any], job_task: Callable[..., tuple[Any, Block]], measure: Measure
) -> tuple[list[Any], Moments]:
    results, moments = [], measure.empty()
    for job in jobs:
        result, block = job_task(*job)
        results.append(result)
        moments = moments.join(measure.of(block))
    return results, moments


def _just_load(piece: Piece) -> tuple[None, Block]:
    return None, piece.load()


def _write(
    piece: Piece, first: int, ids: IdColumn | None, draft: Draft, name: str
) -> tuple[StoredRows, Block]:
    block = piece.load()
    return StoredRows.write(block, np.arange(first, first + piece.rows), ids, draft, name), block


def _rewrite(
    piece: StoredRows, wanted: np.ndarray, new: list[Piece] | None, draft: Draft, name: str
) -> tuple[StoredRows | None, Block]:
    numbers = piece.numbers()
    places = np.searchsorted(numbers, wanted).clip(max=len(numbers) - 1)
    if (missing := wanted[numbers[places] != wanted]).size:
        raise _no_such_row(missing[0])
    block, order = piece.load(), np.arange(len(numbers))
    old, ids = block[places], ids_of([piece])
    if new is None:
        order = np.delete(order, places)
        numbers, ids = numbers[order], None if ids is None else ids[order]
    else:
        order[places] = len(numbers) + np.arange(len(places))
        block = stack_blocks([block, *(part.load() for part in new)])
    return StoredRows.write(block[order], numbers, ids, draft, name) if len(order) else None, old


def _merge(pieces: list[StoredRows], name: str, draft: Draft) -> StoredRows:
    numbers = np.concatenate([piece.numbers() for piece in pieces])
    block = stack_blocks([piece.load() for piece in pieces])
    return StoredRows.write(block, numbers, ids_of(pieces), draft, name)
