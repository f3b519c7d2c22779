"""A three-term recurrence with the graph's operator, on one panel, by the compiled kernel."""

from dataclasses import dataclass

import numpy as np

from incspec_dask.engine.panels import Panel
from incspec_dask.engine.runner import Handle, brief
from incspec_dask.engine.tall import Tall, frozen
from incspec_dask.problems.graph.block import Block

Gathered = tuple[np.ndarray, np.ndarray]  # rows of a panel, scaled, and the kernel's column sums
Edges = tuple[list[Handle], list[Handle]]  # each row block's Block, and its masses


@dataclass(frozen=True)
class Recurrence:
    terms: np.ndarray  # as `Operator.recur` takes them, for all columns
    factors: tuple[float, float]  # of the two rank-one terms: τ / n, and the deflation

    def run(self, edges: Edges, residuals: Tall, panel: Panel, vectors: Tall | None = None) -> Tall:
        """Z, for one panel of the residuals. With `vectors`, `last * vectors + Z`."""
        runner, (blocks, masses) = residuals.runner, edges
        terms = np.zeros((len(self.terms), 4, panel.lanes))
        terms[..., : panel.stop - panel.start] = self.terms[..., panel.start : panel.stop]
        # The first iterate is a multiple of the residuals, so it is never formed.
        steps = terms[1:-1]
        steps[0, :2] *= terms[0, 3]
        steps[1:2, 2] *= terms[0, 3]

        shape = residuals.bounds, panel.lanes, residuals.dtype
        before = current = scaled = runner.fill(_scale, *shape, residuals.blocks, masses)
        for number, step in enumerate(steps, 1):
            final = number == len(steps)
            added = vectors.blocks if final and vectors else [None] * len(blocks)
            following = runner.fill(
                _advance,
                *shape,
                *(blocks, masses, current.wholes, before.parts, scaled.parts, added),
                recycle=None if before is scaled else before,
                step=step,
                factors=self.factors,
                last=terms[-1, 0] * (vectors is not None) if final else None,
            )
            before, current = current, following
        return residuals.holding(runner.map(_rows, current.parts))


@brief
def _rows(part: Gathered) -> np.ndarray:
    return part[0]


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
    vectors: np.ndarray | None,
    step: np.ndarray,
    factors: tuple[float, float],
    last: np.ndarray | None,
) -> np.ndarray:
    from incspec_dask.engine.kernels import advance_rows

    csr, (whole, sums) = block.load(), current
    own = whole[block.first : block.stop]
    with np.errstate(over="ignore", invalid="ignore"):  # the solver checks, and retries shorter
        rank_one = sums * np.array(factors)[:, None]
        terms = np.vstack([step, rank_one, step[0] if last is None else last]).astype(out.dtype)
    source = residuals[0] if step[3].any() else own  # which is read anyway
    rows = own, before[0], source, source if vectors is None else vectors
    return advance_rows(
        out,
        frozen(csr["indptr"]),
        frozen(csr["indices"]),
        frozen(csr["weights"]) if "weights" in csr else None,
        *map(frozen, (mass, whole, *rows)),
        terms,
        last is not None,
        (0,) * out.shape[1],
    )
