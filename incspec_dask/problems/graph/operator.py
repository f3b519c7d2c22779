"""D^(-1/2) (W + τ/n 11ᵀ) D^(-1/2), by the compiled kernel. Two sides have no τ/n term."""

from functools import cached_property
from typing import Any

import numpy as np

from incspec_dask.engine.arena import empty
from incspec_dask.engine.operator import Operator
from incspec_dask.engine.runner import Filled, Handle, brief
from incspec_dask.engine.tall import Tall, frozen
from incspec_dask.problems.graph.block import Block
from incspec_dask.problems.graph.graph import Graph
from incspec_dask.problems.graph.nodes import Sides

# Smaller graphs gain nothing from float32 vectors, and keep float64's last digits.
SINGLE_PRECISION_NODES = 10_000
SINGLE_PRECISION_RANGE = 1e20  # of degrees, beyond which float32 could overflow

Gathered = tuple[np.ndarray, np.ndarray]  # rows of a panel, scaled, and the kernel's column sums


class GraphOperator(Operator):
    """Of the graph as it stands, and void after its next batch. It costs nothing until used."""

    floor = -1.0
    known_value = 1.0

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph.runner, graph.bounds)
        self.graph, self.volume, self.entries = graph, graph.volume, graph.entry_count
        self.least_mass, self.most_mass = graph.mass_range
        self._fits_float32 = max(self.most_mass, 1 / self.least_mass) < SINGLE_PRECISION_RANGE
        self.single_precision = self._fits_float32 and self.order >= SINGLE_PRECISION_NODES
        self.hasty = self.runner.remote and graph.resident  # it saves a trip to the driver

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

    def multiply(self, block: Tall) -> Tall:
        terms = np.zeros((3, 4, block.width))
        terms[0, 3] = terms[1, 0] = 1
        return self._by_panels(block, block, terms, deflate=False)

    def recur(self, vectors: Tall, residuals: Tall, terms: np.ndarray) -> Tall:
        if len(terms) < 3 or not self._fits_float32:
            return super().recur(vectors, residuals, terms)
        self.matvecs += (len(terms) - 2) * vectors.width
        if vectors.dtype == np.float32:
            return self._by_panels(vectors, residuals, terms, deflate=True)
        # Only the correction is made in float32; it is added to the vectors in float64.
        single, without_vectors = residuals.astype(np.float32), terms.copy()
        without_vectors[-1] = 0
        correction = self._by_panels(single, single, without_vectors, deflate=True)
        return correction.astype(vectors.dtype).plus(vectors, np.diag(terms[-1, 0]))

    def _by_panels(self, vectors: Tall, residuals: Tall, terms: np.ndarray, deflate: bool) -> Tall:
        """Columns are independent, so they go through in panels of at most one cache line."""
        widest, panels = 64 // vectors.dtype.itemsize, []
        for start in range(0, vectors.width, widest):
            width = min(widest, vectors.width - start)
            lanes = 8 if width <= 8 else 16
            own = _padded(vectors.columns(start, start + width), lanes)
            rest = own
            if residuals is not vectors:
                rest = _padded(residuals.columns(start, start + width), lanes)
            panel_terms = np.zeros((len(terms), 4, lanes))
            panel_terms[..., :width] = terms[..., start : start + width]
            panels.append(self._panel(own, rest, panel_terms, deflate).columns(0, width))
        return panels[0].beside(*panels[1:])

    def _panel(self, vectors: Tall, residuals: Tall, terms: np.ndarray, deflate: bool) -> Tall:
        runner, shape = self.runner, (self.bounds, vectors.width, vectors.dtype)
        scaled = runner.fill(_scale, *shape, residuals.blocks, self.masses)
        # The first iterate is a multiple of the residuals, so it is never formed.
        steps = terms[1:-1].copy()
        steps[0, :2] *= terms[0, 3]
        steps[1:2, 2] *= terms[0, 3]
        # The known eigenvector would outgrow all the others, so a filter goes without it.
        factors = (self.graph.regular, 1 / self.volume if deflate and self.known_count else 0.0)

        def inputs(current: Filled, before: Filled) -> tuple[list[Handle], ...]:
            return self.blocks, self.masses, current.wholes, before.parts, scaled.parts

        older = before = current = scaled
        for step in steps[:-1]:
            spent = older if runner.remote else before  # here a row is read, then overwritten
            following = runner.fill(
                _advance,
                *shape,
                *inputs(current, before),
                recycle=None if spent is scaled else spent,
                step=step,
                factors=factors,
            )
            older, before, current = before, current, following
        shared = {"step": steps[-1], "factors": factors, "last": terms[-1, 0]}
        blocks = runner.map(_finish, vectors.blocks, *inputs(current, before), **shared)
        return vectors.holding(blocks)


def _padded(panel: Tall, lanes: int) -> Tall:
    return panel if panel.width == lanes else panel.times(np.eye(panel.width, lanes))


@brief
def _mass(block: Block, sides: Sides, tau: Any) -> np.ndarray:
    taus = sides.taus(tau, np.arange(block.first, block.stop))
    return np.add(block.degrees, taus, out=empty(block.degrees.shape, float))


def _unit_root(mass: np.ndarray, volume: float) -> np.ndarray:
    root = np.divide(mass, volume, out=empty(mass.shape, float))
    return np.sqrt(root, out=root)[:, None]


def _scale(out: np.ndarray, block: np.ndarray, mass: np.ndarray) -> np.ndarray:
    from incspec_dask.engine.kernels import scale_rows

    return scale_rows(out, frozen(block), frozen(mass), (0,) * out.shape[1])


def _advance(
    out: np.ndarray,
    block: Block,
    mass: np.ndarray,
    current: Gathered,
    before: Gathered,
    residuals: Gathered,
    step: np.ndarray,
    factors: tuple[float, float],
    ending: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    from incspec_dask.engine.kernels import advance_rows

    csr, rows = block.load(), slice(block.first, block.stop)
    whole, sums = current
    vectors, last = ending or (whole[rows], step[0])
    with np.errstate(over="ignore", invalid="ignore"):  # the solver checks, and retries shorter
        terms = np.vstack([step, sums * np.array(factors)[:, None], last]).astype(out.dtype)
    own_rows = (whole[rows], before[0], residuals[0], vectors)
    return advance_rows(
        out,
        frozen(csr["indptr"]),
        frozen(csr["indices"]),
        frozen(csr["weights"]) if "weights" in csr else None,
        *map(frozen, (mass, whole, *own_rows)),
        terms,
        ending is not None,
        (0,) * out.shape[1],
    )


def _finish(vectors: np.ndarray, *inputs: Any, last: np.ndarray, **shared: Any) -> np.ndarray:
    out, shared["ending"] = empty(vectors.shape, vectors.dtype), (vectors, last)
    _advance(out, *inputs, **shared)
    return out
