"""A matrix in the store: row blocks, or an earlier basis with patched rows and a mixing."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from incspec_dask.problems.selection import Selection
from incspec_dask.problems.stored import Part, small_matrix
from incspec_dask.results.arrays import Piece, Rows
from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.cached import CachedArray

STRIP_BYTES = 8 << 20


def parts_of(stored: Any) -> list[Part]:
    """The row blocks of a stored matrix of either form."""
    return StoredMatrix.of(stored).parts()


@dataclass(frozen=True, eq=False)
class StoredMatrix(Rows):
    """`basis`, with zero rows up to `height` and each patch's rows put in, times `mixing`.

    If there is a `select`, the matrix is those rows alone.
    """

    basis: list[StoredArray]
    height: int
    patches: list[dict[str, StoredArray]]
    mixing: np.ndarray | None = None
    select: Any = None

    @classmethod
    def of(cls, stored: Any) -> "StoredMatrix":
        if not isinstance(stored, dict):
            return cls(stored, sum(part.shape[0] for part in stored), [])
        mixing, select = small_matrix(stored["mixing"]), stored.get("select")
        return cls(stored["basis"], stored["height"], stored["patches"], mixing, select)

    def __reduce__(self) -> tuple[Any, ...]:  # without what has been read
        return StoredMatrix, (self.basis, self.height, self.patches, self.mixing, self.select)

    def times(self, matrix: np.ndarray) -> "StoredMatrix":
        return replace(self, mixing=matrix if self.mixing is None else self.mixing @ matrix)

    @property
    def shape(self) -> tuple[int, int]:
        rows = self.height if self.select is None else len(self._selection)
        return rows, (self.basis[0] if self.mixing is None else self.mixing).shape[1]

    @property
    def dtype(self) -> np.dtype:
        return self.basis[0].dtype

    @property
    def bounds(self) -> list[int]:
        return self._cuts([*self._basis_bounds[:-1], self.height])

    @cached_property
    def strips(self) -> list[int]:
        cuts = [*range(self._basis_bounds[-1], self.height, self._strip_rows), self.height]
        for block, first in zip(self.basis, self._basis_bounds, strict=False):
            cuts += [first + cut for cut in self._strips_of(block)]
        return self._cuts(cuts)

    def parts(self) -> list[Any]:
        return self.basis if self.mixing is None else super().parts()

    def pieces(self) -> list[Piece]:
        """Each stored array from start to end, without the rows that a later patch replaces."""
        places = np.full(self.height, -1, np.int32)  # among our rows, of those not yet dealt with
        places[slice(None) if self.select is None else self._selected] = np.arange(self.shape[0])
        arrays = []
        for patch, rows in zip(self.patches[::-1], self._patched_rows[::-1], strict=True):
            arrays.append((patch["values"], places[rows]))
            places[rows] = -1
        *blocks, beyond = np.split(places, self._basis_bounds[1:])
        pieces: list[Piece] = []
        for array, own in [*zip(self.basis, blocks, strict=True), *arrays]:
            for start, stop in pairwise(self._strips_of(array)):
                if len(live := start + np.flatnonzero(own[start:stop] >= 0).astype(np.int32)):
                    pieces.append((own[live], partial(array.take, live)))
        if len(zeros := beyond[beyond >= 0]):
            shape = len(zeros), self.basis[0].shape[1]
            pieces.append((zeros, partial(np.zeros, shape, self.dtype)))
        return pieces

    def mixed(self, values: np.ndarray) -> np.ndarray:
        return values if self.mixing is None else values @ self.mixing.astype(self.dtype)

    def unmixed(self, rows: np.ndarray) -> np.ndarray:
        if self.select is not None:
            rows = self._selected[rows]
        groups = np.split(rows, np.searchsorted(rows, self._basis_bounds[1:]))
        blocks = zip(self.basis, self._basis_bounds, groups, strict=False)
        pieces = [block.take(own - first) for block, first, own in blocks if len(own)]
        missing = len(rows) - sum(map(len, pieces))
        if missing or not pieces:
            pieces.append(np.zeros((missing, self.basis[0].shape[1]), self.dtype))
        values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        if self.patches and len(rows):
            self._patch(values, rows)
        return values

    def _patch(self, values: np.ndarray, rows: np.ndarray) -> None:
        """Newest first, so that a row which was patched again and again is read once."""
        settled = np.zeros(len(rows), bool)
        for patch, patched in zip(self._patch_values[::-1], self._patched_rows[::-1], strict=True):
            start, stop = np.searchsorted(patched, [rows[0], rows[-1] + 1])
            places = np.searchsorted(rows, patched[start:stop])
            own = np.flatnonzero((rows[places] == patched[start:stop]) & ~settled[places])
            if len(own):
                values[places[own]] = patch.take(own + start)
                settled[places[own]] = True

    @property
    def _strip_rows(self) -> int:
        return max(STRIP_BYTES // max(self.basis[0].shape[1] * self.dtype.itemsize, 1), 1)

    def _strips_of(self, array: StoredArray) -> list[int]:
        height = array.shape[0]
        divisible = height > self._strip_rows and array.by_rows
        return [*range(0, height, self._strip_rows), height] if divisible else [0, height]

    def _cuts(self, cuts: list[int]) -> list[int]:
        """From rows of the basis to our own."""
        own = cuts if self.select is None else np.searchsorted(self._selected, cuts).tolist()
        return sorted({0, *own})

    @cached_property
    def _patch_values(self) -> list[CachedArray]:
        return [CachedArray(patch["values"], may_hold=False) for patch in self.patches]

    @cached_property
    def _basis_bounds(self) -> list[int]:
        return list(accumulate((block.shape[0] for block in self.basis), initial=0))

    @cached_property
    def _patched_rows(self) -> list[np.ndarray]:
        return [patch["rows"].read() for patch in self.patches]

    @property
    def _selected(self) -> np.ndarray:
        return self._selection.rows if isinstance(self._selection, Selection) else self._selection

    @cached_property
    def _selection(self) -> Selection | np.ndarray:
        if isinstance(self.select, StoredArray):
            return self.select.read()
        runs = small_matrix(self.select["runs"]).astype(np.int64)
        return Selection(self.select["side"], runs, self.height)
