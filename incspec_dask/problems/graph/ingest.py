"""Tasks that turn a batch's pieces into logs of node numbers, and deal those out to blocks."""

from itertools import pairwise
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Bounds
from incspec_dask.errors import InputError
from incspec_dask.ids.table import IdTable
from incspec_dask.problems.graph.batch import EdgePiece
from incspec_dask.problems.graph.edits import (
    Arrays,
    EdgeFormat,
    directed,
    each_array,
    read_arrays,
    write_arrays,
)
from incspec_dask.store.draft import Draft


def add_nodes(table: IdTable, nodes: Any) -> IdTable:
    return table.extend(nodes)[0]


def number_piece(
    table: IdTable,
    piece: EdgePiece,
    removal: bool,
    edge_format: EdgeFormat,
    time: int | None,
    spill: Draft | None,
    name: str,
) -> tuple[IdTable, Arrays, np.ndarray]:
    """The grown table, the piece as a log, and its counts of self-loops and of unknown edges."""
    rows = piece.load()
    if removal:
        source, target = table.find(rows.source), table.find(rows.target)
    else:
        table, (source, target) = table.extend(rows.source, rows.target)
    unknown = (source < 0) | (target < 0)
    loops = (source == target) & ~unknown

    weights, times = rows.weight, rows.time
    if edge_format.weighted and weights is None:
        weights = np.ones(len(source))
    if edge_format.timed and times is None:
        if time is None and len(source) and not removal:
            raise InputError(
                "A sliding window needs the time of each edge. Name a time column with --time, "
                "or pass time= to update()."
            )
        times = np.full(len(source), time or 0)
    ends = np.stack([source, ~target if removal else target], axis=1)
    log = {"ends": ends, **edge_format.values(weights, times)}
    if (dropped := unknown | loops).any():
        log = each_array(log, lambda array: array[~dropped])
    if spill is not None:
        log = write_arrays(log, spill.scratch, name)
    return table, log, np.array([loops.sum(), unknown.sum()])


def count_entries(lengths: list[np.ndarray], logs: list[Arrays], nodes: int) -> np.ndarray:
    """At most how many entries each row will have."""
    entries = np.zeros(nodes, np.int64)
    old = np.concatenate([entries[:0], *lengths])
    entries[: len(old)] = old
    for log in logs:
        ends = read_arrays({"ends": log["ends"]})["ends"]
        if len(ends) and ends[0, 1] >= 0:  # a piece holds additions or removals, never both
            entries += np.bincount(ends.ravel(), minlength=nodes)
    return entries


def deal(log: Arrays, name: str, bounds: Bounds, spill: Draft | None) -> list[Arrays]:
    """The edits of a log, for each block."""
    edits = directed(log)
    home = np.repeat(np.arange(len(bounds) - 1, dtype=np.uint16), np.diff(bounds))
    homes = home[edits["keys"] >> 32]
    order = np.argsort(homes, kind="stable")
    limits = np.cumsum([0, *np.bincount(homes, minlength=len(bounds) - 1)])
    shares = []
    for block, (start, stop) in enumerate(pairwise(limits)):
        share = {key: array[order[start:stop]] for key, array in edits.items()}
        shares.append(write_arrays(share, spill.scratch, f"{name}-{block}") if spill else share)
    return shares
