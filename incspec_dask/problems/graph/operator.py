"""D^(-1/2) (W + τ/n 11ᵀ) D^(-1/2), by the compiled kernel. Two sides have no τ/n term."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from incspec_dask.engine import panels
from incspec_dask.engine.arena import empty
from incspec_dask.engine.operator import Operator
from incspec_dask.engine.runner import Handle, brief
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.graph.block import Block
from incspec_dask.problems.graph.graph import Graph
from incspec_dask.problems.graph.nodes import Sides
from incspec_dask.problems.graph.plan import ROW_WORK
from incspec_dask.problems.graph.recurrence import Edges, Recurrence

# Smaller graphs gain nothing from float32 vectors, and keep float64's last digits.
SINGLE_PRECISION_NODES = 10_000
SINGLE_PRECISION_RANGE = 1e20  # of degrees, beyond which float32 could overflow
ENTRY_SECONDS = 3e-9  # about what a core takes for one entry in the product with one panel


class GraphOperator(Operator):
    """Of the graph as it stands, and void after its next batch. It costs nothing until used."""

    floor = -1.0
    known_value = 1.0

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph.runner, graph.bounds)
        self.graph, self.volume, self.entries = graph, graph.volume, graph.entry_count
        self.mirrored = graph.two_sided
        self.least_mass, self.most_mass = graph.mass_range
        self._fits_float32 = max(self.most_mass, 1 / self.least_mass) < SINGLE_PRECISION_RANGE
        self.single_precision = self._fits_float32 and self.order >= SINGLE_PRECISION_NODES
        self.multiplies_early = bool(self.runner.trip_seconds) and graph.resident  # saves a trip
        self._plan = graph.plan
        self._copied: list[Handle] = []
        if self._plan.spills:
            self.runner.start_spilling()

    @property
    def blocks(self) -> list[Handle]:
        return self.graph.blocks

    @cached_property
    def masses(self) -> list[Handle]:
        graph = self.graph
        return self.runner.map(_mass, self.blocks, sides=graph.layout, tau=graph.options["tau"])

    @property
    def known_count(self) -> int:
        return int(self.volume > 0 and not self.graph.two_sided)

    @cached_property
    def known(self) -> Tall | None:  # type: ignore[override]
        if not self.known_count:
            return None
        roots = self.runner.map(_unit_root, self.masses, volume=self.volume)
        return Tall(self.runner, self.bounds, roots, 1, np.dtype(float))

    def mirror(self, block: Tall) -> Tall:
        assert self.graph.sides is not None
        targets = self.graph.sides[1].rows
        return block.scaled(targets, np.full(len(targets), -1, block.dtype))

    def multiply(self, block: Tall) -> Tall:
        terms = np.zeros((3, 4, block.width))
        terms[0, 3] = terms[1, 0] = 1
        return self._run(block, block, terms, deflate=False)

    def recur(self, vectors: Tall, residuals: Tall, terms: np.ndarray) -> Tall:
        if len(terms) < 3 or not self._fits_float32:
            return super().recur(vectors, residuals, terms)
        self.matvecs += (len(terms) - 2) * vectors.width
        if vectors.dtype == np.float32:
            return self._run(vectors, residuals, terms, deflate=True)
        # Only the correction is made in float32; it is added to the vectors in float64.
        single, without_vectors = residuals.astype(np.float32), terms.copy()
        without_vectors[-1] = 0
        correction = self._run(single, single, without_vectors, deflate=True)
        return correction.astype(vectors.dtype).plus(vectors, np.diag(terms[-1, 0]))

    def _run(self, vectors: Tall, residuals: Tall, terms: np.ndarray, deflate: bool) -> Tall:
        """Columns are independent, so they go through in panels of at most one cache line."""
        # The known eigenvector would outgrow all the others, so a filter goes without it.
        factors = (self.graph.regular, 1 / self.volume if deflate and self.known_count else 0.0)
        recurrence, width = Recurrence(terms, factors), vectors.width
        widest = max(self._plan.panel_bytes // vectors.dtype.itemsize, panels.NARROW)
        seconds = ENTRY_SECONDS * (self.entries + ROW_WORK * self.order) * -(-width // widest)
        if not panels.shares_rows(residuals, len(terms) - 2, seconds):
            pieces = panels.by_panels(recurrence.run, residuals, widest, self._copies)
        elif width in (panels.NARROW, widest):
            return recurrence.run(self._edges, residuals, panels.Panel(0, width, width), vectors)
        else:
            pieces = panels.by_rows(partial(recurrence.run, self._edges), residuals, widest)
        return panels.join(pieces, vectors, terms[-1, 0])

    @property
    def _edges(self) -> Edges:
        return self.blocks, self.masses

    def _copies(self, count: int) -> list[Handle]:
        """All edges, on each of the first `count` workers. They are sent once."""
        if len(self._copied) < count:
            self._copied += self.runner.map(tuple, [self._edges] * count)[len(self._copied) :]
        return self._copied[:count]


@brief
def _mass(block: Block, sides: Sides, tau: Any) -> np.ndarray:
    taus = sides.taus(tau, np.arange(block.first, block.stop))
    return np.add(block.degrees, taus, out=empty(block.degrees.shape, float))


def _unit_root(mass: np.ndarray, volume: float) -> np.ndarray:
    root = np.divide(mass, volume, out=empty(mass.shape, float))
    return np.sqrt(root, out=root)[:, None]
