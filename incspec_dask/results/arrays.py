"""Arrays that stay in the store until their rows are asked for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# Some ascending rows, and what reads them unmixed.
Piece: TypeAlias = tuple[np.ndarray, Callable[[], np.ndarray]]


class Rows(ABC):
    """A matrix whose rows can be read apart, and are mixed from those in the store. Picklable."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    @abstractmethod
    def dtype(self) -> np.dtype: ...

    @property
    @abstractmethod
    def bounds(self) -> list[int]:
        """From 0 to the height, with a cut where each stored block ends."""

    @property
    @abstractmethod
    def strips(self) -> list[int]:
        """The same, with more cuts where that takes less memory and reads no more."""

    @abstractmethod
    def unmixed(self, rows: np.ndarray) -> np.ndarray:
        """What the store holds for these rows, which ascend strictly, in a new array."""

    @abstractmethod
    def mixed(self, values: np.ndarray) -> np.ndarray: ...

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self.mixed(self.unmixed(rows))

    def pieces(self) -> list[Piece]:
        """Every row once, a few megabytes at a time, in the order that is quickest to read."""
        strips = (np.arange(start, stop, dtype=np.int32) for start, stop in pairwise(self.strips))
        return [(rows, partial(self.unmixed, rows)) for rows in strips]

    def parts(self) -> list[Any]:
        """Row blocks, each with `shape`, `dtype` and `read()`."""
        ends = list(pairwise(self.bounds)) or [(0, 0)]
        return [RowBlock(self, start, stop) for start, stop in ends]


@dataclass(frozen=True)
class RowBlock:
    source: Rows
    start: int
    stop: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stop - self.start, self.source.shape[1]

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    def read(self) -> np.ndarray:
        return self.source.take(np.arange(self.start, self.stop))


class LazyArray(NDArrayOperatorsMixin):
    """A stored matrix with NumPy's indexing. Reads check their checksums."""

    ndim = 2

    def __init__(self, source: Rows) -> None:
        self._source = source
        self.shape, self.dtype = source.shape, source.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<lazy array of shape {self.shape}, {self.dtype}>"

    @property
    def parts(self) -> list[Any]:
        return self._source.parts()

    def blocks(self) -> Iterator[np.ndarray]:
        """The rows in order, a few megabytes at a time."""
        ends = list(pairwise(self._source.strips)) or [(0, 0)]
        return (self._source.take(np.arange(start, stop)) for start, stop in ends)

    def __iter__(self) -> Iterator[Any]:
        return (row for block in self.blocks() for row in block)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        whole = np.empty(self.shape, dtype or self.dtype)
        for rows, read in self._source.pieces():
            unbroken = rows[-1] - rows[0] < len(rows)
            whole[slice(rows[0], rows[-1] + 1) if unbroken else rows] = self._source.mixed(read())
        return whole

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        arrays = (np.asarray(item) if isinstance(item, LazyArray) else item for item in inputs)
        return getattr(ufunc, method)(*arrays, **keywords)

    def __getitem__(self, key: Any) -> Any:
        """NumPy's indexing. Only the chosen rows are read."""
        rows, *rest = (key or (...,)) if isinstance(key, tuple) else (key,)
        if rows is None or rows is Ellipsis or np.ndim(rows) > 1:
            return np.asarray(self)[key]
        if isinstance(rows, slice):
            wanted = np.arange(*rows.indices(len(self)))
            order = slice(None, None, -1 if (rows.step or 1) < 0 else 1)
            return self._source.take(wanted[order])[(order, *rest)]
        wanted = np.arange(len(self))[rows]
        distinct, places = np.unique(wanted, return_inverse=True)
        return self._source.take(distinct)[(places if np.ndim(wanted) else 0, *rest)]
