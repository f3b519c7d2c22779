"""The dilation [[0, A], [Aᵀ, 0]] of a matrix that has gained rows."""

from dataclasses import dataclass

import numpy as np

from incspec_dask.engine.runner import Bounds
from incspec_dask.engine.tall import Tall, even_bounds
from incspec_dask.problems.base import Change


@dataclass(frozen=True, kw_only=True)
class Regrowth(Change):
    before: tuple[int, int]
    after: tuple[int, int]

    def move(self, vectors: Tall, bounds: Bounds) -> Tall:
        """The lower half now starts further down."""
        upper = _moved_half(vectors, 0, self.before[0], 0, bounds)
        lower = _moved_half(vectors, self.before[0], sum(self.before), self.after[0], bounds)
        return upper.plus(lower, np.eye(vectors.width))


def _moved_half(vectors: Tall, start: int, stop: int, target: int, bounds: Bounds) -> Tall:
    half = vectors.reblock(even_bounds(stop - start, len(bounds) - 1), start)
    return half.reblock(bounds, -target)
