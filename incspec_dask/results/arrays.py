"""Arrays that stay in the store until their rows are asked for."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from incspec_dask.problems.stored import Part


class LazyArray(NDArrayOperatorsMixin):
    """Stored row blocks as one array, times `rotation` if given. Reads check their checksums."""

    def __init__(self, parts: Sequence[Part], rotation: np.ndarray | None = None) -> None:
        self.parts = list(parts)
        self._rotation = rotation
        self._bounds = list(accumulate((part.shape[0] for part in parts), initial=0))
        self.shape = (self._bounds[-1], *parts[0].shape[1:])
        self.dtype = parts[0].dtype
        self.ndim = len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<lazy array of shape {self.shape}, {self.dtype}>"

    def blocks(self) -> Iterator[np.ndarray]:
        """The rows in order, one stored block at a time."""
        return map(self._read, range(len(self.parts)))

    def __iter__(self) -> Iterator[Any]:
        return (row for block in self.blocks() for row in block)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.concatenate(list(self.blocks())).astype(dtype or self.dtype, copy=False)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        arrays = (np.asarray(item) if isinstance(item, LazyArray) else item for item in inputs)
        return getattr(ufunc, method)(*arrays, **keywords)

    def __getitem__(self, key: Any) -> Any:
        """NumPy's indexing. Only the blocks that hold the chosen rows are read."""
        rows, *rest = key if isinstance(key, tuple) else (key,)
        if rows is None or rows is Ellipsis or np.ndim(rows) > 1:
            return np.asarray(self)[key]
        wanted = np.arange(len(self))[rows]
        flat = np.atleast_1d(wanted)
        homes = np.searchsorted(self._bounds, flat, side="right") - 1
        found = np.empty((len(flat), *self.shape[1:]), self.dtype)
        for home in np.unique(homes):
            found[homes == home] = self._read(home)[flat[homes == home] - self._bounds[home]]
        if isinstance(rows, slice):
            return found[(slice(None), *rest)]
        return found[(np.arange(len(flat)) if np.ndim(wanted) else 0, *rest)]

    def _read(self, part: int) -> np.ndarray:
        block = self.parts[part].read()
        return block if self._rotation is None else block @ self._rotation.astype(block.dtype)
