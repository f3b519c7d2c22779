"""An array that is read by rows, until reading it whole would have been cheaper."""

import numpy as np

from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.row_checksums import LEAST_ARRAY_BYTES

# What a call of StoredArray.take and each of its rows cost, in bytes of a whole read.
CALL_BYTES, ROW_BYTES = 200_000, 100


class CachedArray:
    """All its reads together cost at most about twice the cheaper of the two ways."""

    def __init__(self, array: StoredArray | np.ndarray, may_hold: bool = True) -> None:
        self._array, self._may_hold, self._spent = array, may_hold, 0

    def __len__(self) -> int:
        return self._array.shape[0]

    def take(self, rows: np.ndarray) -> np.ndarray:
        """These rows, in any order."""
        array = self._array
        if isinstance(array, StoredArray):
            self._spent += CALL_BYTES + ROW_BYTES * len(rows)
            paid = self._may_hold and self._spent > array.nbytes
            if not len(rows) or not (
                paid or array.files is None or array.nbytes < LEAST_ARRAY_BYTES
            ):
                return _take_stored(array, rows)
            array = self._array = array.read()
        return array.take(rows, axis=0)


def run_positions(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges from each start and of each length, joined."""
    positions = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    positions += np.arange(len(positions))
    return positions


def _take_stored(array: StoredArray, rows: np.ndarray) -> np.ndarray:
    if (rows[1:] >= rows[:-1]).all():
        return array.take(rows)
    order = np.argsort(rows)
    taken = np.empty((len(rows), *array.shape[1:]), array.dtype)
    taken[order] = array.take(rows[order])
    return taken
