"""How far a large graph's eigenvalues can have risen since they were last searched.

Adding up each step's bound would soon close the gap. But the bound is a largest value over rows,
and successive batches mostly touch different rows, so it is taken of all the batches together.
"""

import numpy as np

from incspec_dask.problems.graph.change import GraphChange, new_node_rise
from incspec_dask.problems.graph.merge import Touched
from incspec_dask.problems.graph.nearby import Nearby
from incspec_dask.solvers.spectrum import LOOKOUTS

# As shares of the room between the ceiling and the last wanted eigenvalue: a rise so small that
# the plain bound will do, and the rows, hubs above all, that the sharper one leaves to the plain.
HARMLESS, MINOR = 0.55, 0.07
MOST_WORK = 1 / 8  # of the graph's volume; beyond it the sharper bound costs more than a search


class Drift:
    def __init__(self) -> None:
        self._base = self._latest = np.empty(0)
        self._base_nodes = 0
        self._touched: list[Touched] = []
        self.last_wanted = 1.0  # the eigenvalue that the ceilings must stay below

    def lift(self, change: GraphChange, nearby: Nearby, ceilings: np.ndarray) -> np.ndarray:
        # Ceilings other than the last ones given out come from a fresh search.
        if not np.array_equal(ceilings, self._latest):
            self._base, self._base_nodes, self._touched = ceilings, change.old_nodes, []
        self._touched += change.touched
        self._latest = change.lift(ceilings)
        level = np.minimum(np.maximum(self._base, self._base[-LOOKOUTS:][0]), 1.0)
        if level[-1] > 0 and change.operator.tau > 0:
            share = 1 - self._base_nodes / change.operator.order
            together = level + self._rise(nearby, level) + new_node_rise(share, level)
            self._latest = np.minimum(self._latest, together)
        return self._latest

    def _rise(self, nearby: Nearby, level: np.ndarray) -> np.ndarray:
        """Bounds xᵀΩx, for Ω the diagonal of each row's rise and x an eigenvector above `level`.

        As x = Ax / λ, that is at most ‖Ω^(1/2) A‖² / λ²: an eigenvector cannot sit on the touched
        rows alone, unless they are tightly linked.
        """
        rows, places = np.unique(
            np.concatenate([t.rows for t in self._touched]), return_inverse=True
        )
        pulls = np.concatenate([(1 - level[-1]) * t.gained + 2 * t.lost for t in self._touched])
        rises = np.bincount(places, pulls, len(rows)) / nearby.mass[rows]
        most = rises.max(initial=0.0)
        room = self.last_wanted - level[-1]
        major = rises > MINOR * room
        work = (nearby.mass[rows[major]] - nearby.operator.tau).sum()
        if most <= HARMLESS * room or not 0 < work <= MOST_WORK * nearby.operator.volume:
            return np.full_like(level, most)
        sharp = nearby.scaled_norm(rows[major], np.sqrt(rises[major])) ** 2 / level**2
        return np.minimum(most, sharp + rises[~major].max(initial=0.0))
