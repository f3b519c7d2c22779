"""Sorting pieces of edges by time, stably, and cutting them into steps."""

from itertools import pairwise
from typing import Any

import numpy as np

from incspec_dask.inputs.edges.pieces import Budget, Piece, hold, join_rows
from incspec_dask.inputs.feed import Workspace
from incspec_dask.inputs.replay import Periods, Replay, Steps
from incspec_dask.store.draft import Draft

MARKS = 256  # taken from each piece, to find where to cut them all


def sort_by_time(workspace: Workspace, pieces: list[Piece]) -> list[Piece]:
    spans = [piece.span for piece in pieces if piece.span]
    if all(p.ordered for p in pieces) and all(a[1] <= b[0] for a, b in pairwise(spans)):
        return pieces
    runner, budget = workspace.runner, Budget.plan(workspace)
    if all(piece.held for piece in pieces):
        return hold(_merge(pieces, None).load(), budget.rows)

    # A sample sort. Rows are ordered by (time, piece, place in the sorted piece), so that even a
    # time which most rows share is split into pieces of the usual size, in file order.
    numbers = range(len(pieces))
    marks = np.concatenate(runner.compute(_marks, pieces, numbers))
    marks = marks[np.lexsort(marks.T[2::-1])]
    size = min(budget.rows, max(piece.rows for piece in pieces) * 4)
    filled = np.cumsum(marks[:, 3]) // size
    cuts = marks[1:][np.diff(filled) > 0, :3]
    dealt = runner.compute(_deal, pieces, numbers, cuts=cuts, draft=budget.draft)
    shares = [[piece for piece in share if piece] for share in zip(*dealt, strict=True)]
    return runner.compute(_merge, [share for share in shares if share], draft=budget.draft)


def cut_steps(
    workspace: Workspace, pieces: list[Piece], replay: Replay, window: int | None
) -> tuple[Steps, list[int | None]]:
    """The steps of sorted pieces, and the time of the last row of each."""
    rows = sum(piece.rows for piece in pieces)
    timed = bool(pieces) and pieces[0].span is not None
    replay.check_times(timed or not rows)
    first = replay.initial_rows(rows)
    if replay.every is None or first == rows:
        steps = replay.by_rows(rows)
    else:
        (origin,) = _times_at(workspace, pieces, np.array([first]))
        skips = np.clip(first - piece_starts(pieces)[:-1], 0, None).tolist()
        shared = {"origin": origin, "every": replay.every, "window": window}
        arrivals, expiries = zip(
            *each_piece(workspace, _periods, pieces, skips, **shared), strict=True
        )
        steps = replay.by_periods(first, origin, arrivals, expiries)
    if not timed:
        return steps, [None] * len(steps)
    return steps, [*_times_at(workspace, pieces, np.array(steps.bounds[1:]) - 1)]


def piece_starts(pieces: list[Piece]) -> np.ndarray:
    return np.cumsum([0, *(piece.rows for piece in pieces)])


def each_piece(
    workspace: Workspace, task: Any, pieces: list[Piece], *columns: Any, **shared: Any
) -> Any:
    """Rows that are here already are not sent to workers just to be counted."""
    if all(piece.held for piece in pieces):
        return [task(*row, **shared) for row in zip(pieces, *columns, strict=True)]
    return workspace.runner.compute(task, pieces, *columns, **shared)


def _times_at(workspace: Workspace, pieces: list[Piece], rows: np.ndarray) -> list[int]:
    """`rows` ascend."""
    starts = piece_starts(pieces)
    limits = np.searchsorted(rows, starts)
    wanted = [i for i in range(len(pieces)) if limits[i] < limits[i + 1]]
    places = [rows[limits[i] : limits[i + 1]] - starts[i] for i in wanted]
    found = each_piece(workspace, _pick_times, [pieces[i] for i in wanted], places)
    return np.concatenate(found).tolist()


def _pick_times(piece: Piece, places: np.ndarray) -> np.ndarray:
    return piece.times()[places]


def _periods(
    piece: Piece, skip: int, origin: int, every: int, window: int | None
) -> tuple[Periods, Periods]:
    """When the rows arrive, and when they expire."""
    times = piece.times()
    start = origin - (window or 0)
    expiring = times[:0] if window is None else times[times >= start]
    return Periods.of(times[skip:], origin, every), Periods.of(expiring, start, every)


def _marks(piece: Piece, number: int) -> np.ndarray:
    """Evenly spaced rows, each as (time, piece, place, how many rows it stands for)."""
    places = np.arange(0, piece.rows, -(-piece.rows // MARKS))
    times = np.sort(piece.times())[places]
    counts = np.diff(places, append=piece.rows)
    return np.column_stack([times, np.full(len(places), number), places, counts])


def _deal(piece: Piece, number: int, cuts: np.ndarray, draft: Draft) -> list[Piece | None]:
    rows = _merge([piece], None).load()
    assert rows.time is not None
    times, owners, places = cuts.T
    before, after = (np.searchsorted(rows.time, times, side) for side in ("left", "right"))
    limits = np.select([owners < number, owners > number], [before, after], places)
    return [
        Piece.of(rows[start:stop], draft) if start < stop else None
        for start, stop in pairwise([0, *limits.tolist(), len(rows)])
    ]


def _merge(pieces: list[Piece], draft: Draft | None) -> Piece:
    rows = join_rows([piece.load() for piece in pieces])
    assert rows.time is not None
    return Piece.of(rows[np.argsort(rows.time, kind="stable")], draft)
