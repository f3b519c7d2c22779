"""One step's changes to the rows of a basis, with its moments kept true."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from incspec_dask.engine.patched import Patch
from incspec_dask.problems.graph.drift import old_masses
from incspec_dask.problems.graph.graph import Edit, Graph
from incspec_dask.problems.graph.local.moments import Moments, Pairs
from incspec_dask.problems.graph.local.rows import Rows
from incspec_dask.problems.graph.local.strips import by_strips, strip_product
from incspec_dask.problems.graph.merge import distinct

SWEEPS = 4  # over the chosen rows, before their neighbours hear of it
# Vectors whose values are below this share of the last wanted one would be pushed away from their
# eigenvectors, so they stay.
LEAST_VALUE = 0.7


class Relaxation:
    """*Open* rows are those whose residuals may change. `_moments` leaves their residuals out."""

    def __init__(self, graph: Graph, rows: Rows, moments: Moments) -> None:
        self.graph, self.rows, self._moments = graph, rows, moments
        self.open = self._moved = np.empty(0, np.int32)

    def take_edit(self, edit: Edit, touched: np.ndarray) -> None:
        """Bring moments of the graph before the edit up to date. `touched` has the new rows too."""
        assert edit.delta is not None
        graph, rows, moments = self.graph, self.rows, self._moments
        masses, is_old = graph.masses(touched), touched < edit.old_rows
        before = masses.copy()
        before[np.searchsorted(touched, edit.rows)] = old_masses(graph, edit)
        rows.read(touched, before)
        slots = rows.slots(graph, touched)
        rows.vectors[slots[~is_old], 0] = moments.constant
        vectors, gained = rows.vectors[slots], (masses - before * is_old)[:, None]
        places = [np.searchsorted(touched, ends) for ends in edit.delta[:2]]
        edges = csr_array((edit.delta[2].astype(vectors.dtype), places), (len(touched),) * 2)
        pulled, weighed = edges @ vectors, gained.astype(vectors.dtype) * vectors

        # The old residuals that were never computed are the new ones, less what the edit added.
        cached, old_residuals = rows.has_residual(slots), rows.residuals[slots]
        rows.compute_residuals(graph, touched)
        residuals = rows.residuals[slots]
        old_residuals[~cached] = (residuals - pulled + weighed * moments.shifts)[~cached]
        rows.residuals[slots] = old_residuals
        self._leave_out(slots[is_old], before[is_old])
        rows.residuals[slots] = residuals

        first = self._on_first_side(touched)
        self._moments = replace(
            self._moments,
            gram=moments.gram + vectors.T @ weighed,
            first_gram=_plus(moments.first_gram, vectors[first].T @ weighed[first]),
            weighted=moments.weighted + vectors.T @ pulled,
            sums=moments.sums + vectors[~is_old].sum(axis=0, dtype=float),
            inverse_mass=moments.inverse_mass + float((1 / masses - is_old / before).sum()),
            edited=moments.edited + float(edit.gained.sum() + edit.lost.sum()),
        )
        self.open = self._moved = touched

    def widen(self, rows: np.ndarray) -> None:
        """Open these ascending rows."""
        rows = rows[self.rows.places(self.open, rows) < 0]
        slots = self.rows.slots(self.graph, rows)
        self.rows.compute_residuals(self.graph, rows[~self.rows.has_residual(slots)])
        self._leave_out(slots, self.graph.masses(rows))
        self.open = distinct(self.open, rows)

    def pairs(self) -> Pairs:
        return self._moments.pairs(self.graph.regular)

    def moments(self) -> Moments:
        slots = self.rows.slots(self.graph, self.open)
        return self._with(self.rows.residual_moments(slots, self.graph.masses(self.open)))

    def energies(self, rows: np.ndarray, pairs: Pairs, mixing: np.ndarray) -> np.ndarray:
        """For open rows, the squared length of the residuals outside the basis, times `mixing`."""
        slots, dtype = self.rows.slots(self.graph, rows), self.rows.vectors.dtype
        masses, energies = self.graph.masses(rows).astype(dtype), np.empty(len(rows))
        own, inside, slip = (
            m.astype(dtype) for m in (mixing, pairs.inside @ mixing, pairs.slip @ mixing)
        )

        def measure(strip: slice) -> None:
            found = self.rows.residuals[slots[strip]] @ own + slip
            found -= masses[strip, None] * (self.rows.vectors[slots[strip]] @ inside)
            energies[strip] = np.einsum("ij,ij->i", found, found)

        by_strips(measure, len(rows), self.rows.width)
        return energies / masses

    def relax(self, chosen: np.ndarray, pairs: Pairs, rank: int) -> None:
        """Solve the equations of these ascending open rows, with their neighbours held still.

        What lies inside the basis is left to Rayleigh–Ritz: near a localised eigenvector, relaxing
        that part fails.
        """
        graph, rows, dtype = self.graph, self.rows, self.rows.vectors.dtype
        indptr, columns, weights = graph.entries(chosen)
        reached = distinct(columns, chosen)
        self.widen(reached)
        weights = np.ones(len(columns), dtype) if weights is None else weights.astype(dtype)
        edges = csr_array(
            (weights, rows.places(reached, columns), indptr), (len(chosen), len(reached))
        )
        among = edges[:, rows.places(reached, chosen)]

        moments, slots = self._moments, rows.slots(graph, chosen)
        masses = graph.masses(chosen).astype(dtype)[:, None]
        weighed, residuals = masses * rows.vectors[slots], rows.residuals[slots]
        outside = residuals + pairs.slip.astype(dtype) - weighed @ pairs.inside.astype(dtype)
        moves = _jacobi(among, masses, outside @ pairs.rotation.astype(dtype), pairs.values, rank)
        moves = moves @ (pairs.rotation.T @ moments.gram).astype(dtype)
        moves[:, : int(moments.constant > 0)] = 0

        shifts, offset = moments.shifts.astype(dtype), moments.offset.astype(dtype)
        pulled = residuals - offset + weighed * shifts + among @ moves / 2
        weighed, first = weighed + masses * moves / 2, self._on_first_side(chosen)
        self._moments = replace(
            moments,
            gram=moments.gram + _twice(moves.T @ weighed),
            first_gram=_plus(moments.first_gram, _twice(moves[first].T @ weighed[first])),
            weighted=moments.weighted + _twice(moves.T @ pulled),
            sums=moments.sums + moves.sum(axis=0, dtype=float),
        )
        rows.vectors[slots] += moves
        rows.residuals[slots] -= masses * moves * shifts
        back, targets = edges.T.tocsr(), rows.slots(graph, reached)

        def push(strip: slice) -> None:
            rows.residuals[targets[strip]] += strip_product(back, strip, moves)

        by_strips(push, len(reached), rows.width)
        self._moved = distinct(self._moved, chosen)

    def patch(self) -> Patch:
        """The rows of x = D^(1/2) u that have changed."""
        moved = self._moved
        vectors = self.rows.vectors[self.rows.slots(self.graph, moved)]
        vectors *= np.sqrt(self.graph.masses(moved)).astype(vectors.dtype)[:, None]
        return Patch(moved.astype(np.int32), vectors.astype(np.float32, copy=False))

    def _leave_out(self, slots: np.ndarray, masses: np.ndarray) -> None:
        self._moments = self._with(-self.rows.residual_moments(slots, masses))

    def _with(self, share: np.ndarray) -> Moments:
        moments = self._moments
        gram, sums = moments.residual_gram + share[:-1], moments.residual_sums + share[-1]
        return replace(moments, residual_gram=gram, residual_sums=sums)

    def _on_first_side(self, rows: np.ndarray) -> np.ndarray:
        return (self.graph.layout.of(rows) == 0) & self.graph.two_sided


def _jacobi(
    among: csr_array, masses: np.ndarray, residuals: np.ndarray, values: np.ndarray, rank: int
) -> np.ndarray:
    """Moves of the Ritz vectors' rows. Damping by a row's links to the others keeps them stable."""
    high = values > max(LEAST_VALUE * values[rank - 1], 0)
    steps = np.divide(1, values, out=np.zeros(len(values)), where=high).astype(masses.dtype)
    damping = 1 / (1 + among.sum(axis=1)[:, None] / masses * (steps.max() / 2))
    residuals *= steps
    moves = damping / masses * residuals
    for _ in range(SWEEPS - 1 if among.nnz else 0):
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
