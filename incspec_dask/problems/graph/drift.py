"""How far a large graph's eigenvalues can have risen since they were last searched.

Adding up each step's bound would soon close the gap. But the bound is a largest value over rows,
and successive batches mostly touch different rows, so it is taken of all the batches together.
"""

import math
from typing import NamedTuple

import numpy as np

from incspec_dask.engine.runner import Handle, brief
from incspec_dask.problems.graph.block import Block
from incspec_dask.problems.graph.change import GraphChange, new_node_rise
from incspec_dask.problems.graph.merge import Touched
from incspec_dask.problems.graph.nearby import Entries, row_entries, scaled_norm
from incspec_dask.problems.graph.operator import GraphOperator
from incspec_dask.solvers.goal import Subspace
from incspec_dask.solvers.spectrum import LOOKOUTS

# As shares of the room between the ceiling and the last wanted eigenvalue: a rise so small that
# the plain bound will do, and the rows, hubs above all, that the sharper one leaves to the plain.
HARMLESS, MINOR = 0.55, 0.07
# The sharper bound costs less than a search while it reads at most this share of the graph's
# entries, over the root of the room: a search's degree grows that way.
MOST_WORK = 0.11
ENTRY_BYTES = 500  # of a worker's memory for each entry, since one task holds them all


class Drift:
    def __init__(self) -> None:
        self._base = self._latest = np.empty(0)
        self._base_nodes = 0
        self._cuts: tuple[int, ...] = ()
        self._touched: list[list[Handle]] = []  # for each batch, and each block

    def lift(self, change: GraphChange, before: Subspace) -> np.ndarray:
        ceilings = before.ceilings
        # Ceilings other than the last ones given out come from a fresh search.
        if change.operator.bounds[:-1] != self._cuts or not np.array_equal(ceilings, self._latest):
            self._cuts = change.operator.bounds[:-1]
            self._base, self._base_nodes, self._touched = ceilings, change.old_nodes, []
        self._touched.append(change.touched)
        self._latest = change.lift(ceilings)
        level = np.minimum(np.maximum(self._base, self._base[-LOOKOUTS:][0]), 1.0)
        if level[-1] > 0 and change.operator.tau > 0:
            share = 1 - self._base_nodes / change.operator.order
            room = before.spectrum.values[before.rank - 1] - level[-1]
            rise = self._rise(change.operator, level, room) + new_node_rise(share, level)
            self._latest = np.minimum(self._latest, level + rise)
        return self._latest

    def _rise(self, operator: GraphOperator, level: np.ndarray, room: float) -> np.ndarray:
        """Bounds xᵀΩx, for Ω the diagonal of each row's rise and x an eigenvector above `level`.

        As x = Ax / λ, that is at most ‖Ω^(1/2) A‖² / λ²: an eigenvector cannot sit on the touched
        rows alone, unless they are tightly linked.
        """
        runner = operator.runner
        worth = MOST_WORK / math.sqrt(room) if room > 0 else 0.0
        allowed = min(worth * operator.entries, runner.memory / ENTRY_BYTES)
        shared = {"tau": operator.tau, "level": level[-1], "room": room}
        by_block = [list(batches) for batches in zip(*self._touched, strict=True)]
        # New nodes crowd the last block, so each may take twice its share.
        share = 2 * allowed / len(by_block)
        found = runner.map(_rises, operator.blocks, by_block, allowed=share, **shared)
        regular = operator.tau / operator.order
        joined = runner.call(_together, found, operator.masses, regular, level, room, allowed)
        return runner.fetch([joined])[0]


class _Rises(NamedTuple):
    most: float
    minor: float  # the largest among the rows that are not listed
    rows: np.ndarray
    rises: np.ndarray
    entries: Entries


@brief
def _rises(
    block: Block, touched: list[Touched], tau: float, level: float, room: float, allowed: float
) -> _Rises:
    """Lists the rows that rise much, unless they have more entries than are `allowed`."""
    rows, places = np.unique(np.concatenate([t.rows for t in touched]), return_inverse=True)
    degrees = block.degrees[rows - block.first]
    pulls = np.concatenate([(1 - level) * t.gained + 2 * t.lost for t in touched])
    rises = np.bincount(places, pulls, len(rows)) / (degrees + tau)
    major = rises > max(MINOR * room, 0)
    major &= degrees[major].sum() * block.entries <= allowed * block.degrees.sum()
    largest = rises.max(initial=0.0), rises[~major].max(initial=0.0)
    return _Rises(*largest, rows[major], rises[major], row_entries(block, rows[major]))


def _together(
    found: list[_Rises],
    masses: list[np.ndarray],
    regular: float,
    level: np.ndarray,
    room: float,
    allowed: float,
) -> np.ndarray:
    most, minor, rows, rises, entries = zip(*found, strict=True)
    work = sum(len(columns) for _, columns, _ in entries)
    if max(most) <= max(HARMLESS * room, *minor) or work > allowed:
        return np.full_like(level, max(most))
    scales = np.sqrt(np.concatenate(rises))
    norm = scaled_norm(entries, masses, np.concatenate(rows), scales, regular)
    return np.minimum(max(most), (norm / level) ** 2 + max(minor))
