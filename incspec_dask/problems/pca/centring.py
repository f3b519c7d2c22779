"""Centring that loses nothing to a large offset, and keeps sparse rows sparse."""

from dataclasses import dataclass

import numpy as np

from incspec_dask.problems.blocks import Block, is_dense


@dataclass(frozen=True)
class Mean:
    """`high + low`, never added up: one float holds too few digits of a mean far from zero."""

    high: np.ndarray
    low: np.ndarray

    def minus(self, other: "Mean") -> np.ndarray:
        return (self.high - other.high) + (self.low - other.low)

    def moved(self, step: np.ndarray) -> "Mean":
        low = self.low + step
        high = self.high + low
        taken = high - self.high  # Knuth's two-sum recovers what that addition dropped
        return Mean(high, (self.high - (high - taken)) + (low - taken))


@dataclass(frozen=True)
class Shifted:
    """Rows in float64, less a `shift` that is near their own mean wherever that matters.

    Of sparse rows only the columns that are more than half full are shifted, which at most
    doubles their entries. In any other column the mean is smaller than the deviation.
    """

    values: Block
    shift: np.ndarray

    @classmethod
    def of(cls, block: Block, center: bool) -> "Shifted":
        rows, width = block.shape
        if not center or not rows:
            return cls(block.astype(float, copy=False), np.zeros(width))
        if is_dense(block):
            shift = block.mean(axis=0, dtype=float)
            return cls(block - shift, shift)
        block, shift = block.astype(float, copy=False), np.zeros(width)
        full = np.flatnonzero(2 * np.bincount(block.indices, minlength=width) > rows)
        if len(full):
            shift[full] = (block.T @ np.ones(rows))[full] / rows
            parts = np.tile(shift[full], rows), np.tile(full, rows), np.arange(rows + 1) * len(full)
            block = block - type(block)(parts, block.shape)
        return cls(block, shift)

    def project(self, vectors: np.ndarray, mean: Mean) -> np.ndarray:
        """(rows − mean) @ vectors. Columns that the rows lack are zero."""
        return self._project(vectors, self._remainder(mean))

    def add_product(self, total: np.ndarray, vectors: np.ndarray, context: Mean) -> None:
        """Add these rows' share of the scatter matrix about the mean `context`, times `vectors`."""
        remainder = self._remainder(context)
        scores = self._project(vectors, remainder)
        total[: len(self.shift)] += self.values.T @ scores
        total -= np.outer(remainder, scores.sum(axis=0))

    def _project(self, vectors: np.ndarray, remainder: np.ndarray) -> np.ndarray:
        scores = self.values @ vectors[: len(self.shift)]
        scores -= remainder @ vectors
        return scores

    def _remainder(self, mean: Mean) -> np.ndarray:
        remainder = mean.high.copy()
        remainder[: len(self.shift)] -= self.shift
        return remainder + mean.low
