"""A graph's node features: vectors times the feature map, with rows of length 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.results.arrays import Piece, Rows
from incspec_dask.results.patches import StoredMatrix

LEAST_SQUARE = 1e-30  # squares of float32 lose their digits not far below this


@dataclass(frozen=True, eq=False)
class Features(Rows):
    """`halves` side by side, scaled. There are two in a directed graph, and else one."""

    halves: tuple[StoredMatrix, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.halves[0].shape[0], sum(half.shape[1] for half in self.halves)

    @property
    def dtype(self) -> np.dtype:
        return self.halves[0].dtype

    @property
    def bounds(self) -> list[int]:
        return self.halves[0].bounds

    @property
    def strips(self) -> list[int]:
        return self.halves[0].strips

    @property
    def mixing(self) -> np.ndarray:
        """What turns `unmixed` rows into features, but for their lengths."""
        mixings: list[Any] = [half.mixing for half in self.halves]
        if len(mixings) == 1:
            return mixings[0]
        first, second = mixings
        return np.block([[first, np.zeros_like(first)], [np.zeros_like(second), second]])

    def unmixed(self, rows: np.ndarray) -> np.ndarray:
        return _side_by_side([half.unmixed(rows) for half in self.halves])

    def mixed(self, values: np.ndarray) -> np.ndarray:
        halves = zip(self.halves, np.hsplit(values, len(self.halves)), strict=True)
        return scale_rows(_side_by_side([half.mixed(own) for half, own in halves]))

    def pieces(self) -> list[Piece]:
        return self.halves[0].pieces() if len(self.halves) == 1 else super().pieces()


def _side_by_side(halves: list[np.ndarray]) -> np.ndarray:
    return halves[0] if len(halves) == 1 else np.hstack(halves)


def scale_rows(rows: np.ndarray) -> np.ndarray:
    """To length 1, in place. A row of zeros stays."""
    squares = np.einsum("ij,ij->i", rows, rows)
    if len(faint := np.flatnonzero(squares < LEAST_SQUARE)):
        peaks = np.abs(rows[faint]).max(axis=1, keepdims=True, initial=0)
        rows[faint] /= np.where(peaks > 0, peaks, 1)
        squares[faint] = np.maximum(np.square(rows[faint]).sum(axis=1), 1)
    rows *= (1 / np.sqrt(squares))[:, None]
    return rows


def implied_feature_map(eigenvalues: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """For a step that has no map: Λ without its first column, turned as the embedding is."""
    rank = len(rotation)
    left, _, right = np.linalg.svd(rotation[1:, 1:])
    return np.diag(eigenvalues[:rank])[:, 1:] @ left @ right
