"""What is known of an additive update before any solve."""

import math
from dataclasses import replace

import numpy as np

from incspec_dask.engine.runner import Runner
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
        for matrix in matrices:
            self._measure_entries(bands_of(matrix.pieces, matrix.sign))
        if factors is not None:
            upper, lower = (np.asarray(np.linalg.qr(factor, mode="r")) for factor in factors)
            core = upper @ lower.T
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

    def change(self, perturbation: str | None) -> Change:
        """Of the matrix, or of its dilation, which has the same norm."""

        def distance(rank: int, values: np.ndarray) -> float:
            gap = values[rank - 1] - values[rank] if rank < len(values) else math.inf
            if perturbation == "rank-one":
                return rank_one_distance(self.norm, min(self._shape), rank, gap)
            deviation = self._frobenius / math.sqrt(math.prod(self._shape))
            return gaussian_distance(deviation, max(self._shape), rank, gap)

        return Change(self.norm, distance=distance if perturbation else None)

    def _measure_entries(self, bands: list[Band]) -> None:
        measured = self._runner.compute(_measure, bands)
        pairs = zip(bands, measured, strict=True)
        self.bands += [replace(band, norm=norm) for band, (norm, _) in pairs if norm]
        self.norm += math.hypot(*(norm for norm, _ in measured))
        self._frobenius += math.sqrt(sum(squares for _, squares in measured))


def _measure(band: Band) -> tuple[float, float]:
    block = band.prepare().block
    return norm_bound(block), squared_sum(block)
