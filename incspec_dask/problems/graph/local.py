"""The local path: after a small batch, correct the rows around it and prove the same bound.

In the coordinates u = D^(-1/2) x, new edges change the residual on their end rows alone. Relaxing
a row passes a smaller residual to its neighbours. The Gram matrix of vectors and residuals is
patched on the rows that change, and gives the Ritz pairs and their residuals without a product.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from incspec_dask.engine.arena import aligned_empty
from incspec_dask.engine.patched import Patch, Patched, Patchwork
from incspec_dask.problems.graph import local_kernels as kernels
from incspec_dask.problems.graph.merge import Touched
from incspec_dask.problems.graph.nearby import Nearby, sorted_union
from incspec_dask.solvers.goal import Goal, Subspace
from incspec_dask.solvers.ritz import small_eigenproblem
from incspec_dask.solvers.spectrum import LOOKOUTS, Spectrum, rounding
from incspec_dask.solvers.start import computed_vectors

MOST_TOUCHED = 1 / 400  # of the nodes, for a batch to count as small
MOST_WORK = 1 / 20  # of the graph's entries, relaxed in one step before the filter takes over
MOST_ROUNDS = 12
STRIP = 400  # rows
RELAXED_ENERGY = 0.9  # a round takes the cheapest rows that hold up to this share of the residual
LEAST_VOLUME = 2000  # of those rows; fewer would cost less than the round's small matrices do
STALLED = 0.97  # a round that leaves this share of the bound is the last, if eps is met
HEADROOM = 0.15  # the share of the room left under eps that a step tries to stay within


class LocalCorrection:
    """Vectors U and residuals F = W U + 1 offsetᵀ − D U Θ, kept in step with the graph."""

    def __init__(self, nearby: Nearby, before: Subspace, touched: list[Touched]) -> None:
        """Start from the last subspace, at the cost of one product."""
        operator, nodes = nearby.operator, nearby.operator.order
        self.values = before.spectrum.values[1:]
        self.guards = before.guards  # handed on as they are: only a later filter reads them
        old_mass = nearby.mass.copy()
        for part in touched:
            old_mass[part.rows] += part.lost - part.gained
        guards = before.guards.reblock(operator.bounds)
        vectors = computed_vectors(replace(before, guards=guards))
        stretch = np.split(np.sqrt(nearby.mass / old_mass), operator.bounds[1:-1])
        vectors = vectors.map(kernels.times_rows, stretch)
        residuals = operator.apply(vectors).plus(vectors, -np.diag(self.values))

        self.mass = nearby.mass
        self.vectors, self.residuals = (self._allocate(nodes) for _ in range(2))
        sums = operator.runner.compute(
            kernels.enter,
            vectors.blocks,
            residuals.blocks,
            operator.masses,
            *(np.split(a[:nodes], operator.bounds[1:-1]) for a in (self.vectors, self.residuals)),
        )
        # Of the columns D^(1/2) U, D^(-1/2) F, D^(-1/2) 1 and D^(1/2) 1.
        self.gram = np.sum(sums, axis=0)
        self.offset = self._regular_term(nearby)
        # What readers get is a mixing of the columns D^(1/2) 1 / `_length` and D^(1/2) U.
        self._length = np.sqrt(operator.volume)
        assert operator.known is not None
        basis = operator.known.astype(np.float32).beside(vectors)
        taken = np.eye(len(self.gram))[:, [-1, *range(vectors.width)]]
        taken[-1, 0] /= self._length
        self._work = Patchwork.of(basis, taken.T @ self.gram @ taken)

    def follow(
        self, nearby: Nearby, before: Subspace, goal: Goal, touched: list[Touched]
    ) -> Subspace | None:
        """The corrected subspace, or None if eps is out of local reach."""
        rank, ceilings = before.rank, before.ceilings
        rows = self._refresh(nearby, np.concatenate([part.rows for part in touched]))
        moved = [rows]
        # Guards from a store may lag, and so overlap the wanted vectors.
        if np.linalg.eigvalsh(self.gram[: len(self.values), : len(self.values)])[0] < 0.5:
            return None
        inherited = before.spectrum.error_bound(rank, ceilings)
        target = min(inherited + HEADROOM * (goal.eps - inherited), goal.eps)
        budget = MOST_WORK * nearby.operator.entries
        bound = np.inf
        for remaining in reversed(range(MOST_ROUNDS + 1)):
            spectrum, mixing, outside = self._ritz(nearby)
            bound, last = spectrum.error_bound(rank, ceilings), bound
            stalled = bound <= goal.eps and bound > STALLED * last
            if bound <= target or stalled or not remaining or not len(rows):
                break
            # A residual counts for less the further its eigenvalue lies above the rest.
            weights = 1 / np.maximum(spectrum.values[1:rank] - ceilings[-LOOKOUTS], spectrum.noise)
            excess = (1 - (target / bound) ** 2) * np.sum(
                (spectrum.residuals[1:rank] * weights) ** 2
            )
            chosen, residuals = self._choose(rows, outside, weights, excess)
            edges = nearby.edges(chosen)
            if (budget := budget - len(edges[0])) < 0:
                break
            moved.append(chosen)
            rows = sorted_union(rows, self._relax(chosen, residuals, edges, rank))
        if not bound <= goal.eps:
            return None
        leading = self._leading(nearby, sorted_union(*moved), mixing[:, :rank])
        return replace(
            before, leading=leading, spectrum=spectrum, searched=False, error_bound=bound
        )

    def _allocate(self, nodes: int) -> np.ndarray:
        room = aligned_empty((nodes + nodes // 16, len(self.values)), np.float32)
        room[nodes:] = 0
        return room

    def _regular_term(self, nearby: Nearby) -> np.ndarray:
        """τ/n 1ᵀU, which reaches every row, and so is kept out of F as far as it changes."""
        return nearby.operator.tau / nearby.operator.order * self.gram[-2, : len(self.values)]

    def _columns(self, rows: np.ndarray) -> np.ndarray:
        """These rows of the matrix whose Gram matrix is kept."""
        return kernels.columns(rows, self.mass, self.vectors, self.residuals)

    def _strips(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """`_columns`, in pieces that stay in cache."""
        return (self._columns(rows[i : i + STRIP]) for i in range(0, len(rows), STRIP))

    def _gram_of(self, rows: np.ndarray) -> np.ndarray:
        return sum((strip.T @ strip for strip in self._strips(rows)), np.zeros_like(self.gram))

    def _refresh(self, nearby: Nearby, rows: np.ndarray) -> np.ndarray:
        """Recompute the residuals of touched and new rows, which are returned."""
        old_nodes, nodes = len(self.mass), len(nearby.mass)
        if nodes > len(self.vectors):
            kept = self.vectors[:old_nodes], self.residuals[:old_nodes]
            self.vectors, self.residuals = self._allocate(nodes), self._allocate(nodes)
            self.vectors[:old_nodes], self.residuals[:old_nodes] = kept
            self.vectors[old_nodes:] = 0
        rows = sorted_union(rows, np.arange(old_nodes, nodes))
        self.gram -= self._gram_of(rows[rows < old_nodes])
        self.mass = nearby.mass
        fresh = self.offset - self.mass[rows, None] * self.vectors[rows] * self.values
        kernels.gather(fresh, *nearby.edges(rows), self.vectors)
        self.residuals[rows] = fresh
        self.gram += self._gram_of(rows)
        return rows

    def _choose(
        self, rows: np.ndarray, outside: np.ndarray, weights: np.ndarray, excess: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows worth relaxing, and their residuals outside the block.

        The part inside is left to Rayleigh–Ritz: near a localised eigenvector, relaxing it fails.
        """
        weighted = outside[:, : len(weights)] * weights
        scaled = np.concatenate([strip @ weighted for strip in self._strips(rows)])
        energy = np.einsum("ij,ij->i", scaled, scaled)
        order = np.argsort(-energy / self.mass[rows])  # by gain for each entry that must be read
        enough = min(RELAXED_ENERGY * energy.sum(), 3 * excess)
        count = np.searchsorted(np.cumsum(energy[order]), enough) + 1
        count = max(count, np.searchsorted(np.cumsum(self.mass[rows[order]]), LEAST_VOLUME))
        chosen = np.sort(rows[order[:count]])
        return chosen, self._columns(chosen) @ outside * np.sqrt(self.mass[chosen, None])

    def _relax(
        self, rows: np.ndarray, residuals: np.ndarray, edges: tuple[np.ndarray, ...], rank: int
    ) -> np.ndarray:
        """Solve each row's own equation. Returns the rows whose residuals have changed."""
        changed = sorted_union(rows, edges[1])
        self.gram -= self._gram_of(changed)
        # Guards deep in the spectrum would be pushed away from their eigenvectors, so they stay.
        high = self.values > max(0.7 * self.values[max(rank - 2, 0)], 0)
        steps = np.divide(1, self.values, out=np.zeros(len(high)), where=high)
        inside = self.residuals[rows] - residuals
        kernels.relax(
            rows, *edges, inside, self.mass, self.values, steps, self.vectors, self.residuals
        )
        self.gram += self._gram_of(changed)
        return changed

    def _ritz(self, nearby: Nearby) -> tuple[Spectrum, np.ndarray, np.ndarray]:
        """The spectrum; then, as combinations of the Gram matrix's columns, the Ritz vectors, and
        the residuals of U outside the block."""
        gram, width = self.gram, len(self.values)
        unit = np.eye(len(gram))
        known = unit[:, -1:] / np.sqrt(gram[-1, -1])
        along_known = known @ (known.T @ gram[:, :width])
        vectors = unit[:, :width] - along_known
        product = unit[:, :width] * self.values + unit[:, width:-2] - along_known
        product[-2] += self._regular_term(nearby) - self.offset
        values, rotation = small_eigenproblem(
            vectors.T @ gram @ product, vectors.T @ gram @ vectors
        )
        residuals = product @ rotation - vectors @ rotation * values
        residual_gram = np.pad(residuals.T @ gram @ residuals, (1, 0))
        spectrum = Spectrum(np.r_[1.0, values], residual_gram, rounding(np.float32))
        outside = residuals @ np.linalg.inv(rotation)
        # Keeping each vector's direction nearly always spares the driver a pass to turn it.
        rotation *= np.where(np.diag(rotation) < 0, -1, 1)
        return spectrum, np.hstack([known, vectors @ rotation]), outside

    def _leading(self, nearby: Nearby, moved: np.ndarray, mixing: np.ndarray) -> Patched:
        width, roots = len(self.values), np.sqrt(self.mass[moved])[:, None]
        values = np.hstack([roots / self._length, roots * self.vectors[moved]], dtype=np.float32)
        self._work = self._work.patched(Patch(moved.astype(np.int32), values))
        mixing = np.vstack([mixing[-1] * self._length, mixing[:width]])
        return Patched(self._work, mixing, nearby.operator.bounds)
