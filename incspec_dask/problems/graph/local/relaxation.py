"""One step's changes to the rows of a basis, with its moments kept true."""

from dataclasses import replace

import numpy as np

from incspec_dask.engine.patched import Patch
from incspec_dask.problems.graph.drift import old_masses
from incspec_dask.problems.graph.graph import Edit, Graph
from incspec_dask.problems.graph.local import kernels
from incspec_dask.problems.graph.local.edges import RowEdges
from incspec_dask.problems.graph.local.moments import Moments, Pairs
from incspec_dask.problems.graph.local.rows import Rows
from incspec_dask.problems.graph.merge import distinct
from incspec_dask.solvers.spectrum import rounding

FOCUS = 16  # pairs, whose residuals choose the rows
SWEEPS = 4  # over the chosen rows, before their neighbours hear of it
# Vectors whose values are below this share of the last wanted one would be pushed away from their
# eigenvectors, so they stay.
LEAST_VALUE = 0.7


class Relaxation:
    """*Open* rows are those whose residuals this step has changed."""

    def __init__(self, graph: Graph, rows: Rows, moments: Moments) -> None:
        self.graph, self.rows, self.moments = graph, rows, moments
        self.open = self._moved = np.empty(0, np.int32)

    def take_edit(self, edit: Edit, touched: np.ndarray) -> None:
        """Bring moments of the graph before the edit up to date. `touched` has the new rows too."""
        assert edit.delta is not None
        graph, rows, moments = self.graph, self.rows, self.moments
        masses, is_old = graph.masses(touched), touched < edit.old_rows
        before = masses.copy()
        before[np.searchsorted(touched, edit.rows)] = old_masses(graph, edit)
        rows.read(touched, before)
        slots = rows.slots(graph, touched)
        rows.vectors[slots[~is_old], 0] = moments.constant
        vectors = rows.vectors[slots]
        pulled = RowEdges.of_entries(touched, *edit.delta) @ vectors
        weighed = (masses - before * is_old).astype(vectors.dtype)[:, None] * vectors

        # A residual that is held is the old one, and one that has to be computed is the new one.
        added, held = pulled - weighed * moments.shifts, rows.has_residual(slots)
        rows.compute_residuals(graph, touched)
        rows.residuals[slots[held]] += added[held]
        new_scales, old_scales = masses**-0.5, is_old * before**-0.5
        new = rows.residuals[slots].astype(float)
        old = new - added
        new *= new_scales[:, None]
        old *= old_scales[:, None]

        first = self._on_first_side(touched)
        self.moments = replace(
            moments,
            gram=moments.gram + vectors.T @ weighed,
            first_gram=_plus(moments.first_gram, vectors[first].T @ weighed[first]),
            weighted=moments.weighted + vectors.T @ pulled,
            residual_gram=moments.residual_gram + new.T @ new - old.T @ old,
            sums=moments.sums + vectors[~is_old].sum(axis=0, dtype=float),
            residual_sums=moments.residual_sums + new_scales @ new - old_scales @ old,
            inverse_mass=moments.inverse_mass + float((1 / masses - is_old / before).sum()),
            edited=moments.edited + float(edit.gained.sum() + edit.lost.sum()),
        )
        self.open = self._moved = touched

    def widen(self, rows: np.ndarray) -> None:
        """Open these rows."""
        self.rows.compute_residuals(self.graph, rows)
        self.open = distinct(self.open, rows)

    def pairs(self) -> Pairs:
        return self.moments.pairs(self.graph.regular)

    def outside(self, rows: np.ndarray, pairs: Pairs) -> np.ndarray:
        """For open rows, the part of Φ that Rayleigh–Ritz leaves."""
        slots, dtype = self.rows.slots(self.graph, rows), self.rows.vectors.dtype
        weighed = self.rows.vectors[slots] * self.graph.masses(rows).astype(dtype)[:, None]
        inside = weighed @ pairs.inside.astype(dtype) - pairs.slip.astype(dtype)
        return np.subtract(self.rows.residuals[slots], inside, out=inside)

    def energies(self, pairs: Pairs, mixing: np.ndarray) -> np.ndarray:
        """Each open row's share of the squared residuals, times up to FOCUS columns of `mixing`."""
        rows, slots = self.rows, self.rows.slots(self.graph, self.open)
        mixings = np.zeros((2 * len(mixing) + 1, FOCUS), rows.vectors.dtype)
        parts = mixing, pairs.inside @ mixing, pairs.slip @ mixing
        mixings[:, : mixing.shape[1]] = np.vstack(parts)
        masses = self.graph.masses(self.open)
        return kernels.energies(rows.residuals, rows.vectors, slots, masses, mixings, (0,) * FOCUS)

    def relax(self, chosen: np.ndarray, pairs: Pairs, rank: int) -> None:
        """Solve the equations of these ascending open rows, with their neighbours held still.

        What lies inside the basis is left to Rayleigh–Ritz: near a localised eigenvector, relaxing
        that part fails.
        """
        graph, rows, moments = self.graph, self.rows, self.moments
        links, dtype = RowEdges.of(graph, chosen), rows.vectors.dtype
        self.widen(rows.neighbours(links, chosen))
        among, masses = rows.among(links, chosen), graph.masses(chosen).astype(dtype)[:, None]
        outside = self.outside(chosen, pairs) @ pairs.rotation.astype(dtype)
        moves = _jacobi(among, masses, outside, pairs.values, rank)
        moves = moves @ (pairs.rotation.T @ moments.gram).astype(dtype)
        moves[:, : int(moments.constant > 0)] = 0
        self._move(chosen, moves, links, among)

    def _move(
        self, chosen: np.ndarray, moves: np.ndarray, links: RowEdges, among: RowEdges
    ) -> None:
        """Each moment is quadratic, so it changes by the moves times its slope halfway.

        That is needed on the chosen rows alone, where the rows that they reach are many more.
        """
        graph, rows, moments, dtype = self.graph, self.rows, self.moments, moves.dtype
        slots, masses = rows.slots(graph, chosen), graph.masses(chosen).astype(dtype)[:, None]
        shifts, offset = moments.shifts.astype(dtype), moments.offset.astype(dtype)
        weighed, residuals = masses * rows.vectors[slots], rows.residuals[slots]
        pulled = residuals - offset + weighed * shifts + among @ moves / 2
        gained, first = masses * moves, self._on_first_side(chosen)
        weighed += gained / 2
        rows.vectors[slots] += moves
        rows.residuals[slots] = shifted = residuals - gained * shifts
        reached = links._replace(columns=rows.slots(graph, links.columns))
        shares = links._replace(weights=links.weights / graph.masses(links.columns))
        heard = kernels.push(rows.residuals, moves, *reached, shares.weights)

        grown = _twice(moves.T @ heard - shifts[:, None] * (moves.T @ (residuals + shifted))) / 2
        # Its rounding is added to it, since nothing works the whole out again.
        slack = rounding(dtype) * float(np.vdot(np.abs(moves), np.abs(heard)))
        total, pushed = moves.sum(axis=0, dtype=float), shares.sums.astype(dtype) @ moves
        self.moments = replace(
            moments,
            gram=moments.gram + _twice(moves.T @ weighed),
            first_gram=_plus(moments.first_gram, _twice(moves[first].T @ weighed[first])),
            weighted=moments.weighted + _twice(moves.T @ pulled),
            residual_gram=moments.residual_gram + grown + slack * np.eye(len(grown)),
            sums=moments.sums + total,
            residual_sums=moments.residual_sums + pushed - total * shifts,
        )
        self._moved = distinct(self._moved, chosen)

    def patch(self) -> Patch:
        """The rows of x = D^(1/2) u that have changed."""
        moved = self._moved
        vectors = self.rows.vectors[self.rows.slots(self.graph, moved)]
        vectors *= np.sqrt(self.graph.masses(moved)).astype(vectors.dtype)[:, None]
        return Patch(moved.astype(np.int32), vectors.astype(np.float32, copy=False))

    def _on_first_side(self, rows: np.ndarray) -> np.ndarray:
        return (self.graph.layout.of(rows) == 0) & self.graph.two_sided


def _jacobi(
    among: RowEdges, masses: np.ndarray, residuals: np.ndarray, values: np.ndarray, rank: int
) -> np.ndarray:
    """Moves of the Ritz vectors' rows. Damping by a row's links to the others keeps them stable."""
    high = values > max(LEAST_VALUE * values[rank - 1], 0)
    steps = np.divide(1, values, out=np.zeros(len(values)), where=high).astype(masses.dtype)
    damping = 1 / (1 + among.sums.astype(masses.dtype)[:, None] / masses * (steps.max() / 2))
    residuals *= steps
    moves = damping / masses * residuals
    for _ in range(SWEEPS - 1 if len(among.columns) else 0):
        solved = among @ moves
        solved *= steps
        solved += residuals
        solved *= damping / masses
        moves *= 1 - damping
        moves += solved
    return moves


def _twice(half: np.ndarray) -> np.ndarray:
    return half + half.T


def _plus(gram: np.ndarray, change: np.ndarray) -> np.ndarray:
    return gram + change if len(gram) else gram
