"""Each column's own scatter, by which a run with `standardize` divides it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.problems.blocks import ROUNDING
from incspec_dask.problems.pca.centring import Mean
from incspec_dask.problems.summed import LoadedTerm, Term

RESOLUTION = 8 * ROUNDING  # a column that varies by less than this share of its mean is constant


@dataclass(frozen=True)
class Spread:
    """The scatter matrix's diagonal. Rounding has moved entry (i, j) by √(drift_i drift_j) at most.

    One figure for the whole matrix would not do: columns may differ in size by any factor.
    """

    squares: np.ndarray
    drift: np.ndarray

    def widened(self, width: int) -> "Spread":
        extra = (0, width - len(self.squares))
        return Spread(np.pad(self.squares, extra), np.pad(self.drift, extra))

    def join(self, other: "Spread", link: np.ndarray) -> "Spread":
        squares = self.squares + other.squares + link**2
        return Spread(squares, self.drift + other.drift + 4 * ROUNDING * squares)

    def without(self, other: "Spread", link: np.ndarray) -> "Spread":
        squares = np.maximum(self.squares - other.squares - link**2, 0)
        return Spread(squares, self.drift + other.drift + 8 * ROUNDING * self.squares)

    def standard(self, count: int, mean: Mean) -> "Standard":
        varies = self.squares + self.drift > count * (RESOLUTION * mean.high) ** 2
        squares = np.where(varies, np.maximum(self.squares, self.drift), np.inf)
        # Once for the entries, and once for the diagonal that divides them.
        noise = 2 * float((self.drift / squares).sum()) + 4 * ROUNDING * int(varies.sum())
        return Standard(np.sqrt(max(count - 1, 1) / squares), noise)


@dataclass(frozen=True)
class Standard:
    """What makes the covariance matrix a correlation matrix."""

    weights: np.ndarray  # one over each column's deviation; 0 for a constant column
    noise: float  # bounds the rounding error of that matrix

    @property
    def trace(self) -> float:
        return float(np.count_nonzero(self.weights))

    @property
    def deviations(self) -> np.ndarray:
        return 1 / np.where(self.weights > 0, self.weights, 1)

    def weighted(self, matrix: np.ndarray) -> np.ndarray:
        return matrix * self.weights * self.weights[:, None]


@dataclass(frozen=True)
class WeightedTerm:
    """A term between two copies of diag(weights). Its context is (mean, weights)."""

    term: Term

    @property
    def key(self) -> Any:
        return self.term.key

    @property
    def size(self) -> int:
        return self.term.size

    def prepare(self) -> "_Weighted":
        return _Weighted(self.term.prepare())


@dataclass(frozen=True)
class _Weighted:
    loaded: LoadedTerm

    def add_product(self, total: np.ndarray, vectors: np.ndarray, context: Any) -> None:
        mean, weights = context
        share = np.zeros_like(total)
        self.loaded.add_product(share, vectors * weights[:, None], mean)
        total += share * weights[:, None]
