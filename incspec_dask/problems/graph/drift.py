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
from incspec_dask.problems.graph.nearby import Entries, row_entries
from incspec_dask.problems.graph.operator import GraphOperator
from incspec_dask.problems.graph.row_norm import scaled_norm
from incspec_dask.solvers.goal import Subspace
from incspec_dask.solvers.spectrum import LOOKOUTS

# As shares of the room between the ceiling and the last wanted eigenvalue: a rise so small that
# the plain bound will do, and the rows, hubs above all, that the sharper one leaves to the plain.
HARMLESS, MINOR = 0.55, 0.07
ENOUGH = 0.1  # the share at which the sharper bound is not tightened further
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
        self._plain = 0.0  # the last plain bound on their rise

    def lift(self, change: GraphChange, before: Subspace) -> np.ndarray:
        ceilings = before.ceilings
        # Ceilings other than the last ones given out come from a fresh search.
        if change.operator.bounds[:-1] != self._cuts or not np.array_equal(ceilings, self._latest):
            self._cuts = change.operator.bounds[:-1]
            self._base, self._base_nodes, self._touched = ceilings, change.old_nodes, []
            self._plain = 0.0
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
        by_block = [list(batches) for batches in zip(*self._touched, strict=True)]
        rises = runner.map(_rises, operator.blocks, by_block, tau=operator.tau, level=level[-1])
        if self._plain <= HARMLESS * room:  # otherwise it will hardly do this time
            self._plain = max(runner.compute(_largest, rises))
            if self._plain <= HARMLESS * room:
                return np.full_like(level, self._plain)

        worth = MOST_WORK / math.sqrt(room) if room > 0 else 0.0
        allowed = min(worth * operator.entries, runner.memory / ENTRY_BYTES)
        # New nodes crowd the last block, so each may take twice its share.
        shared = {"tau": operator.tau, "room": room, "allowed": 2 * allowed / len(by_block)}
        found = runner.map(_major_rows, operator.blocks, rises, **shared)
        regular = operator.tau / operator.order
        joined = runner.call(_together, found, operator.masses, regular, level, room, allowed)
        ((self._plain, rise),) = runner.fetch([joined])
        return rise


class _Rises(NamedTuple):
    rows: np.ndarray
    rises: np.ndarray


class _MajorRows(NamedTuple):
    most: float
    minor: float  # the largest rise among the rows that are not listed
    scales: np.ndarray  # the root of each listed row's rise over its mass
    entries: Entries


@brief
def _rises(block: Block, touched: list[Touched], tau: float, level: float) -> _Rises:
    rows, places = np.unique(np.concatenate([t.rows for t in touched]), return_inverse=True)
    pulls = np.concatenate([(1 - level) * t.gained + 2 * t.lost for t in touched])
    masses = block.degrees[rows - block.first] + tau
    return _Rises(rows, np.bincount(places, pulls, len(rows)) / masses)


@brief
def _largest(found: _Rises) -> float:
    return float(found.rises.max(initial=0.0))


def _major_rows(block: Block, found: _Rises, tau: float, room: float, allowed: float) -> _MajorRows:
    """Lists the rows that rise much, unless they have more entries than are `allowed`."""
    rows, rises = found
    degrees = block.degrees[rows - block.first]
    major = rises > max(MINOR * room, 0)
    major &= degrees[major].sum() * block.entries <= allowed * block.degrees.sum()
    scales = np.sqrt(rises[major] / (degrees[major] + tau))
    minor = rises[~major].max(initial=0.0)
    return _MajorRows(_largest(found), minor, scales, row_entries(block, rows[major]))


def _together(
    found: list[_MajorRows],
    masses: list[np.ndarray],
    regular: float,
    level: np.ndarray,
    room: float,
    allowed: float,
) -> tuple[float, np.ndarray]:
    """The plain bound, and the better of it and the sharper one."""
    mosts, minors, scales, entries = zip(*found, strict=True)
    most, minor = max(mosts), max(minors)
    work = sum(len(part.columns) for part in entries)
    if most <= max(HARMLESS * room, minor) or work > allowed:
        return most, np.full_like(level, most)
    enough = level[-1] * math.sqrt(ENOUGH * max(room, 0))
    norm = scaled_norm(entries, masses, scales, regular, enough)
    return most, np.minimum(most, (norm / level) ** 2 + minor)
