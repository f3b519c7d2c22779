"""How far a large graph's eigenvalues can have risen since they were last searched.

Adding up each step's bound would soon close the gap. But the bound is a largest value over rows,
and successive batches mostly touch different rows, so it is taken of all the batches together.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from incspec_dask.engine.runner import Handle, Runner, brief
from incspec_dask.problems.graph.adjacency import Adjacency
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
        self._level = self._latest = np.empty(0)
        self._base_nodes = 0
        self._cuts: tuple[int, ...] = ()
        self._touched: list[list[Handle]] = []  # for each batch, and each block
        self._rises: list[Handle] = []  # over all those batches, for each block
        self._largest: Callable[[], list[float]] = list

    def foresee(self, adjacency: Adjacency, touched: list[Handle], tau: float) -> None:
        """Take a batch in before `lift`, which on a cluster saves a trip for its plain bound."""
        if adjacency.bounds[:-1] != self._cuts:
            self._touched = []
        elif self._touched:
            self._add(adjacency.runner, adjacency.blocks, touched, tau)

    def lift(self, change: GraphChange, before: Subspace) -> np.ndarray:
        operator, ceilings = change.operator, before.ceilings
        # Ceilings other than the last ones given out come from a fresh search.
        if not self._touched or not np.array_equal(ceilings, self._latest):
            self._cuts, self._base_nodes, self._touched = operator.bounds[:-1], change.old_nodes, []
            self._level = np.minimum(np.maximum(ceilings, ceilings[-LOOKOUTS:][0]), 1.0)
            if self._level[-1] > 0 and operator.tau > 0:
                self._add(operator.runner, operator.blocks, change.touched, operator.tau)
        self._latest, level = change.lift(ceilings), self._level
        if self._touched:
            share = 1 - self._base_nodes / operator.order
            room = before.spectrum.values[before.rank - 1] - level[-1]
            rise = self._rise(operator, room) + new_node_rise(share, level)
            self._latest = np.minimum(self._latest, level + rise)
        return self._latest

    def _add(self, runner: Runner, blocks: list[Handle], touched: list[Handle], tau: float) -> None:
        self._touched.append(touched)
        by_block = [list(batches) for batches in zip(*self._touched, strict=True)]
        self._rises = runner.map(_rises, blocks, by_block, tau=tau, level=self._level[-1])
        self._largest = runner.start(_largest, self._rises)

    def _rise(self, operator: GraphOperator, room: float) -> np.ndarray:
        """Bounds xᵀΩx, for Ω the diagonal of each row's rise and x an eigenvector above the level.

        As x = Ax / λ, that is at most ‖Ω^(1/2) A‖² / λ²: an eigenvector cannot sit on the touched
        rows alone, unless they are tightly linked.
        """
        runner, plain = operator.runner, np.full_like(self._level, max(self._largest()))
        if room <= 0 or plain[0] <= HARMLESS * room:
            return plain
        allowed = min(MOST_WORK / math.sqrt(room) * operator.entries, runner.memory / ENTRY_BYTES)
        # New nodes crowd the last block, so each may take twice its share.
        shared = {"tau": operator.tau, "room": room, "allowed": 2 * allowed / len(self._rises)}
        found = runner.map(_major_rows, operator.blocks, self._rises, **shared)
        inputs = found, operator.masses, operator.tau / operator.order, self._level, room, allowed
        return np.minimum(plain, runner.fetch([runner.call(_sharper, *inputs)])[0])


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


@brief
def _major_rows(block: Block, found: _Rises, tau: float, room: float, allowed: float) -> _MajorRows:
    """Lists the rows that rise much, unless they have more entries than are `allowed`."""
    rows, rises = found
    degrees = block.degrees[rows - block.first]
    major = rises > MINOR * room
    major &= degrees[major].sum() * block.entries <= allowed * block.degrees.sum()
    scales = np.sqrt(rises[major] / (degrees[major] + tau))
    minor = rises[~major].max(initial=0.0)
    return _MajorRows(_largest(found), minor, scales, row_entries(block, rows[major]))


def _sharper(
    found: list[_MajorRows],
    masses: list[np.ndarray],
    regular: float,
    level: np.ndarray,
    room: float,
    allowed: float,
) -> np.ndarray:
    """Infinite where it would cost too much, or gain nothing."""
    mosts, minors, scales, entries = zip(*found, strict=True)
    if max(mosts) <= max(minors) or sum(len(part.columns) for part in entries) > allowed:
        return np.full_like(level, np.inf)
    norm = scaled_norm(entries, masses, scales, regular, level[-1] * math.sqrt(ENOUGH * room))
    return (norm / level) ** 2 + max(minors)
