"""A known vector beside a block. Most uses want the two apart again, so they are joined late."""

from functools import cached_property
from typing import Any

import numpy as np

from incspec_dask.engine.tall import Tall


class Joined(Tall):
    """The columns of `left` and then of `right`, which have the same bounds and type."""

    _parts: tuple[Tall, Tall] | None  # until the blocks have been formed

    def __init__(self, left: Tall, right: Tall) -> None:
        vars(self).update(runner=right.runner, bounds=right.bounds, dtype=right.dtype)
        vars(self).update(width=left.width + right.width, _parts=(left, right))

    @cached_property
    def blocks(self) -> list[Any]:  # type: ignore[override]
        assert self._parts is not None
        (left, right), vars(self)["_parts"] = self._parts, None
        return left.beside(right).blocks

    def columns(self, start: int, stop: int) -> Tall:
        if self._parts is None or (start, min(stop, self.width)) == (0, self.width):
            return super().columns(start, stop)
        left, right = self._parts
        if stop <= left.width:
            return left.columns(start, stop)
        rest = right.columns(max(start - left.width, 0), stop - left.width)
        return left.columns(start, left.width).beside(rest) if start < left.width else rest

    def take(self, rows: np.ndarray) -> np.ndarray:
        if self._parts is None:
            return super().take(rows)
        return np.hstack([part.take(rows) for part in self._parts])

    def overlap(self, other: Tall) -> np.ndarray:
        if self._parts is None:
            return super().overlap(other)
        other = other.reblock(self.bounds).astype(self.dtype)
        return np.hstack([other.gram(part) for part in self._parts]).T
