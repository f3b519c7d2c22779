"""What is known of an additive update before any solve: its norm, and where it acts."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.runner import Runner
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.base import Change
from incspec_dask.problems.blocks import ROUNDING, norm_bound, squared_sum
from incspec_dask.problems.matrix.batch import Entries
from incspec_dask.problems.matrix.terms import Band, LoadedFactors, bands_of
from incspec_dask.problems.summed import product_once
from incspec_dask.theory.random_updates import gaussian_distance, rank_one_distance

PERTURBATIONS = ("gaussian", "rank-one")


class Update:
    """E, the sum of some matrices and at most one product of factors."""

    def __init__(
        self,
        runner: Runner,
        shape: tuple[int, int],
        matrices: list[Entries],
        factors: tuple[np.ndarray, np.ndarray] | None,
    ) -> None:
        self._runner, self._shape, self._factors = runner, shape, factors
        self.bands: list[Band] = []
        self.norm = self._frobenius = 0.0
        self._touched = np.zeros(sum(shape), bool)  # rows, then columns
        for matrix in matrices:
            self._measure_entries(bands_of(matrix.pieces, matrix.sign))
        if factors is not None:
            (left, upper), (right, lower) = np.linalg.qr(factors[0]), np.linalg.qr(factors[1])
            self._ranges, core = (left, right), upper @ lower.T
            cancelled = 8 * ROUNDING * float(np.linalg.norm(upper) * np.linalg.norm(lower))
            self.norm += float(np.linalg.norm(core, 2)) + cancelled
            self._frobenius += float(np.linalg.norm(core))
        self.norm *= 1 + ROUNDING * sum(shape)

    def product(self, vectors: np.ndarray) -> np.ndarray:
        """For a square update."""
        total = product_once(self._runner, self.bands, vectors, None)
        if self._factors is not None:
            LoadedFactors(*self._factors).add_product(total, vectors, None)
        return total

    def change(self, operator: Operator, perturbation: str | None) -> Change:
        """`operator` is the matrix, or the dilation, which has the same norm."""
        touched = np.flatnonzero(self._touched[: operator.order])
        ranges = [] if self._factors is None else list(self._ranges)
        ranges = ranges if operator.order > self._shape[0] else ranges[:1]

        def probe(seed: Sequence[int]) -> Tall:
            generator, column = np.random.default_rng(list(seed)), np.zeros(operator.order)
            column[touched] = generator.standard_normal(len(touched))
            for first, basis in zip((0, self._shape[0]), ranges, strict=False):
                weights = generator.standard_normal(basis.shape[1])
                column[first : first + len(basis)] += basis @ weights
            return Tall.from_array(operator.runner, operator.bounds, column[:, None])

        def distance(rank: int, values: np.ndarray) -> float:
            gap = values[rank - 1] - values[rank] if rank < len(values) else math.inf
            if perturbation == "rank-one":
                return rank_one_distance(self.norm, min(self._shape), rank, gap)
            deviation = self._frobenius / math.sqrt(math.prod(self._shape))
            return gaussian_distance(deviation, max(self._shape), rank, gap)

        dimension = len(touched) + sum(basis.shape[1] for basis in ranges)
        return Change(
            self.norm,
            probe=probe if dimension else None,
            probe_dimension=dimension,
            distance=distance if perturbation else None,
        )

    def _measure_entries(self, bands: list[Band]) -> None:
        measured = self._runner.compute(_measure, bands)
        for band, (norm, _, rows, columns) in zip(bands, measured, strict=True):
            self._touched[rows] = self._touched[self._shape[0] + columns] = True
            if len(rows):
                self.bands.append(replace(band, norm=norm))
        self.norm += math.hypot(*(norm for norm, *_ in measured))
        self._frobenius += math.sqrt(sum(squares for _, squares, *_ in measured))


def _measure(band: Band) -> tuple[float, float, np.ndarray, np.ndarray]:
    loaded = band.prepare()
    block = loaded.block
    filled = block != 0
    rows = _positions(loaded.rows, np.flatnonzero(filled.sum(axis=1)))
    columns = _positions(loaded.columns, np.flatnonzero(filled.sum(axis=0)))
    return norm_bound(block), squared_sum(block), rows, columns


def _positions(place: slice | np.ndarray, inside: np.ndarray) -> np.ndarray:
    return place.start + inside if isinstance(place, slice) else place[inside]
