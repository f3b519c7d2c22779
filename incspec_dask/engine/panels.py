"""Panels: a few columns of a tall matrix, as many as a kernel takes at once.

A filter treats its columns apart. So a worker can take all rows of some panels through a whole
filter, and exchanges nothing between products: row blocks become panels, and back, once.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from incspec_dask.engine.arena import empty
from incspec_dask.engine.runner import Handle, LocalRunner
from incspec_dask.engine.tall import Tall, copy_columns, strips, strips_with_spare

NARROW, WIDE = 8, 16  # the widths that kernels take
# Sharing out the rows of a product sends every worker all of them. So that the network is not
# loaded for little, that is left to products which it shortens by more than this many seconds.
WORTH_AN_EXCHANGE = 0.05


class Panel(NamedTuple):
    start: int
    stop: int
    lanes: int  # its width with the padding


def panels_of(start: int, stop: int, widest: int) -> list[Panel]:
    edges = pairwise([*range(start, stop, widest), stop])
    return [Panel(low, high, NARROW if high - low <= NARROW else WIDE) for low, high in edges]


def shares_rows(tall: Tall, products: int, seconds: float) -> bool:
    """Whether to share out rows, not panels, for so many products that each take `seconds`."""
    runner, workers = tall.runner, tall.runner.workers
    if not runner.byte_seconds:
        return True
    busy = min(workers, -(-tall.width // NARROW))
    if busy < workers and workers * products <= 2:  # no more is sent than to make panels
        return True
    exchange = tall.rows * tall.width * tall.dtype.itemsize * runner.byte_seconds
    by_rows = seconds / runner.threads + exchange
    by_panels = seconds / runner.threads * workers / busy + 2 * exchange / busy / products
    return busy < workers and by_panels - by_rows > WORTH_AN_EXCHANGE


def by_rows(work: Callable[[Tall, Panel], Tall], tall: Tall, widest: int) -> list[list[Any]]:
    """Apply `work` to one panel after another. Gives the pieces for `join`."""
    runner, panels = tall.runner, panels_of(0, tall.width, widest)
    waiting = _cut(tall, panels)
    done: list[list[Handle]] = []
    for panel in panels:
        if done:
            runner.wait()  # so that a worker holds all rows of one panel at a time
        done.append(work(tall.holding(waiting.pop(0), panel.lanes), panel).blocks)
    return [[[piece] for piece in pieces] for pieces in zip(*done, strict=True)]


def by_panels(
    work: Callable[..., Tall], tall: Tall, widest: int, copy: Callable[[int], list[Handle]]
) -> list[list[Any]]:
    """Have each worker apply `work(data, tall, panel)` to some panels. Gives the pieces for `join`.

    `copy(count)` gives the handles of `data` on the first `count` workers.
    """
    runner = tall.runner
    if runner.spills:
        groups = [[panel] for panel in panels_of(0, tall.width, widest)]
    else:
        units = -(-tall.width // NARROW)
        count = min(runner.workers, units)
        edges = [min(NARROW * (units * i // count), tall.width) for i in range(count + 1)]
        groups = [panels_of(start, stop, widest) for start, stop in pairwise(edges)]
    waiting, done = _cut(tall, [panel for group in groups for panel in group]), []
    shared = {"work": work, "threads": max(1, runner.threads // runner.workers)}
    for first in range(0, len(groups), runner.workers):
        now = groups[first : first + runner.workers]
        pieces = [[waiting.pop(0) for _ in group] for group in now]
        done += runner.map(_work_alone, copy(len(now)), pieces, now, **shared)
    return runner.unzip(done, len(tall.blocks))


def join(pieces: list[list[Any]], like: Tall, factors: np.ndarray) -> Tall:
    """The panels side by side, plus `like` with its columns times `factors`."""
    added = like.blocks if factors.any() else [None] * len(pieces)
    return like.holding(like.runner.map(_join, pieces, added, factors=factors))


def _cut(tall: Tall, panels: list[Panel]) -> list[list[Handle]]:
    if [panel.lanes for panel in panels] == [tall.width]:
        return [tall.blocks]
    runner = tall.runner
    return runner.unzip(runner.map(_cut_block, tall.blocks, panels=panels), len(panels))


def _cut_block(block: np.ndarray, panels: list[Panel]) -> tuple[np.ndarray, ...]:
    pieces = tuple(empty((len(block), panel.lanes), block.dtype) for panel in panels)
    for strip in strips(block):
        for piece, (start, stop, lanes) in zip(pieces, panels, strict=True):
            copy_columns(piece[strip, : stop - start], block[strip, start:stop])
            if stop - start < lanes:
                piece[strip, stop - start :] = 0
    return pieces


def _work_alone(
    data: Any,
    pieces: list[list[np.ndarray]],
    panels: list[Panel],
    work: Callable[..., Tall],
    threads: int,
) -> tuple[list[np.ndarray], ...]:
    """For each row block, its rows of each panel."""
    bounds = tuple(np.cumsum([0, *map(len, pieces[0])]).tolist())
    runner = LocalRunner(threads=threads)
    try:
        done = [
            work(data, Tall(runner, bounds, blocks, panel.lanes, blocks[0].dtype), panel).blocks
            for blocks, panel in zip(pieces, panels, strict=True)
        ]
    finally:
        runner.close()
    return tuple(map(list, zip(*done, strict=True)))


def _join(
    groups: Sequence[list[np.ndarray]], added: np.ndarray | None, factors: np.ndarray
) -> np.ndarray:
    pieces, width = [piece for group in groups for piece in group], len(factors)
    if added is None and [piece.shape[1] for piece in pieces] == [width]:
        return pieces[0]
    joined = empty((len(pieces[0]), width), pieces[0].dtype)
    edges = np.minimum(np.cumsum([0, *(piece.shape[1] for piece in pieces)]), width).tolist()
    with np.errstate(over="ignore", invalid="ignore"):  # the solver checks, and retries shorter
        factors = factors.astype(joined.dtype)
        for strip, spare in strips_with_spare(joined):
            for piece, (start, stop) in zip(pieces, pairwise(edges), strict=True):
                copy_columns(joined[strip, start:stop], piece[strip, : stop - start])
            if added is not None:
                joined[strip] += np.multiply(added[strip], factors, out=spare)
    return joined
