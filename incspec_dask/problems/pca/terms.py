"""Terms of the covariance matrix: the scatter matrix if that is kept, and else the rows."""

from dataclasses import dataclass

import numpy as np

from incspec_dask.problems.pca.centring import Shifted
from incspec_dask.problems.pca.rows import StoredRows
from incspec_dask.store.arrays import StoredArray


@dataclass(frozen=True)
class RowsTerm:
    piece: StoredRows
    center: bool

    @property
    def key(self) -> tuple[str, int]:
        return self.piece.block.key, self.piece.expired

    @property
    def size(self) -> int:
        return self.piece.size + 8 * self.piece.block.width

    def prepare(self) -> Shifted:
        return Shifted.of(self.piece.load(), self.center)


@dataclass(frozen=True)
class ScatterTerm:
    stored: StoredArray

    @property
    def key(self) -> str:
        return self.stored.path

    @property
    def size(self) -> int:
        return 8 * self.stored.shape[0] ** 2

    def prepare(self) -> "_Scatter":
        return _Scatter(self.stored.read())


@dataclass(frozen=True)
class _Scatter:
    matrix: np.ndarray

    def add_product(self, total: np.ndarray, vectors: np.ndarray, context: object) -> None:
        total += self.matrix @ vectors
