"""The terms that a matrix is the sum of: bands of rows, and products of factors.

A product's context is None for A itself. For the dilation [[0, A], [Aᵀ, 0]] it is A's height.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.problems.blocks import Block, Piece, StoredBlock, is_dense
from incspec_dask.store.arrays import StoredArray


@dataclass(frozen=True)
class LoadedBand:
    """A block, and the rows and columns of the matrix where it lies."""

    rows: slice | np.ndarray
    columns: slice | np.ndarray
    block: Block

    def add_product(self, total: np.ndarray, vectors: np.ndarray, context: int | None) -> None:
        total[self.rows] += self.block @ vectors[context:][self.columns]
        if context is not None:
            total[context:][self.columns] += self.block.T @ vectors[self.rows]


@dataclass(frozen=True)
class Band:
    """Rows from `first` on: of the input, or once written a StoredBlock."""

    first: int
    piece: Any
    norm: float = 0.0  # bounds the 2-norm of its absolute values
    sign: float = 1.0

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Band":
        return cls(tree["first"], StoredBlock.from_tree(tree), tree["norm"])

    def tree(self) -> dict[str, Any]:
        return self.piece.tree() | {"first": self.first, "norm": self.norm}

    @property
    def stop(self) -> int:
        return self.first + self.piece.rows

    @property
    def key(self) -> str:
        return self.piece.key

    @property
    def size(self) -> int:
        return self.piece.size

    def load(self) -> Block:
        block = self.piece.load()
        return block if self.sign > 0 else -block

    def prepare(self) -> LoadedBand:
        block = self.load().astype(float, copy=False)
        if is_dense(block) or 2 * block.nnz >= block.shape[0]:
            return LoadedBand(slice(self.first, self.stop), slice(0, block.shape[1]), block)
        # A few entries should cost a few operations, not a pass over the vectors.
        rows = np.flatnonzero(np.diff(block.indptr))
        columns, places = np.unique(block.indices, return_inverse=True)
        parts = block.data, places, np.append(block.indptr[rows], block.nnz)
        return LoadedBand(self.first + rows, columns, type(block)(parts, (len(rows), len(columns))))


@dataclass(frozen=True)
class LoadedFactors:
    left: np.ndarray
    right: np.ndarray

    def add_product(self, total: np.ndarray, vectors: np.ndarray, context: int | None) -> None:
        total[:context] += self.left @ (self.right.T @ vectors[context:])
        if context is not None:
            total[context:] += self.right @ (self.left.T @ vectors[:context])


@dataclass(frozen=True)
class Factors:
    """left @ rightᵀ."""

    left: StoredArray
    right: StoredArray
    norm: float  # bounds the 2-norm of |left| @ |right|ᵀ

    @property
    def key(self) -> str:
        return self.left.path

    @property
    def size(self) -> int:
        return 8 * (self.left.shape[0] + self.right.shape[0]) * self.left.shape[1]

    def prepare(self) -> LoadedFactors:
        return LoadedFactors(self.left.read(), self.right.read())


def bands_of(pieces: list[Piece], sign: float) -> list[Band]:
    firsts = np.cumsum([0, *(piece.rows for piece in pieces)])
    placed = zip(firsts.tolist(), pieces, strict=False)
    return [Band(first, piece, sign=sign) for first, piece in placed if piece.rows]
