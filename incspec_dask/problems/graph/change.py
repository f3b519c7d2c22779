"""Bounds on the change of the graph operator, from the touched rows alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from incspec_dask.engine.tall import Tall, gaussian_rows
from incspec_dask.problems.graph.graph import Edit
from incspec_dask.problems.graph.operator import GraphOperator
from incspec_dask.theory.perturbation import sparse_update_bound


@dataclass(frozen=True)
class GraphChange:
    operator: GraphOperator
    touched: np.ndarray
    old_nodes: int
    # The largest, over the rows, of these shares of the new degree.
    gained: float
    lost: float
    moved: float  # gained and lost together
    alpha: float  # the same, of the old degree
    rescaling: float  # the largest relative change in D^(-1/2)
    least_old_mass: float
    most_old_mass: float

    @classmethod
    def measure(cls, operator: GraphOperator, edit: Edit) -> "GraphChange":
        masses = operator.graph.masses(edit.rows)
        # A row left without any weight counts as having lost it many times over.
        new, moved = np.maximum(masses, 1e-9 * edit.lost), edit.gained + edit.lost
        old = np.maximum(masses - edit.gained + edit.lost, 1e-9 * moved)
        shares = (edit.gained / new, edit.lost / new, moved / new, moved / old)
        largest = [float(s.max(initial=0.0)) for s in (*shares, np.abs(np.sqrt(old / new) - 1))]
        extremes = old.min(initial=operator.least_mass), old.max(initial=operator.most_mass)
        return cls(operator, edit.rows, edit.old_rows, *largest, *map(float, extremes))

    @property
    def rows(self) -> int:
        return len(self.touched)

    @property
    def new_share(self) -> float:
        """The share of nodes that are new, as far as that changes the τ term."""
        return 1 - self.old_nodes / self.operator.order if self.operator.graph.regular else 0.0

    @property
    def norm(self) -> float:
        """Bounds ‖E‖₂: the edits themselves, the rescaling of the rest, and the wider τ term."""
        bound = self.moved + self.rescaling * (2 + self.rescaling) + math.sqrt(self.new_share)
        return min(bound, self.a_priori_norm, 2.0)

    @property
    def a_priori_norm(self) -> float:
        """The paper's bound for sparse updates, which needs the nodes to stay the same."""
        if self.operator.order > self.old_nodes or not self.alpha < 1:
            return math.inf
        return sparse_update_bound(self.alpha, self.most_old_mass / self.least_old_mass, self.rows)

    def lift(self, ceilings: np.ndarray) -> np.ndarray:
        """Eigenvalue bounds after the change, which rise far less than ‖E‖₂.

        In the pencil (A, D), a level σ is raised by at most (1 − σ) times the share of a row's
        degree that was gained, plus (1 + σ) times the share that was lost.
        """
        level = np.clip(ceilings, 0, 1)
        rise = (1 - level) * self.gained + (1 + level) * self.lost
        rise = np.minimum(rise + new_node_rise(self.new_share, level), self.norm)
        return np.minimum(level + rise, 1.0)

    @property
    def probe_dimension(self) -> int:
        return self.rows

    def probe(self, seed: Sequence[int]) -> Tall:
        """Random on the touched rows: by the argument of `lift`, any newcomer has weight there."""
        runner, bounds = self.operator.runner, self.operator.bounds
        blocks = runner.map(_probe, bounds[:-1], bounds[1:], touched=self.touched, seed=list(seed))
        return Tall(runner, bounds, blocks, 1, np.dtype(np.float32))


def new_node_rise(share: float, level: np.ndarray) -> np.ndarray:
    """How far spreading the τ term over this share of new nodes can raise eigenvalues."""
    if not share:
        return np.zeros_like(level)
    return np.divide(share, level - share, out=np.full_like(level, np.inf), where=level > share)


def _probe(start: int, stop: int, touched: np.ndarray, seed: list[int]) -> np.ndarray:
    column = np.zeros((stop - start, 1), np.float32)
    rows = touched[slice(*np.searchsorted(touched, [start, stop]))] - start
    column[rows] = gaussian_rows(start, stop, 1, seed, np.float32)[rows]
    return column
