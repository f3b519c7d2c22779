"""A reference to one immutable array in a store."""

import math
from dataclasses import dataclass, field

import numpy as np

from incspec_dask.errors import ConflictError, StoreError
from incspec_dask.store import layout, row_checksums
from incspec_dask.store.files import Files


@dataclass(frozen=True)
class StoredArray:
    key: str
    shape: tuple[int, ...]
    dtype: np.dtype
    checksum: str
    files: Files | None  # None in memory
    data: np.ndarray | None = field(default=None, compare=False, repr=False)

    @property
    def path(self) -> str:
        """What `zarr.open` takes. Arrays with the same path have the same content."""
        return self.files.path(self.key) if self.files else self.key

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def by_rows(self) -> bool:
        """Whether `take` costs what its rows do, and not what the whole array does."""
        if self.files is None:
            return True
        large = self.nbytes >= row_checksums.LEAST_ARRAY_BYTES
        return large and self.files.exists(f"{self.key}/{row_checksums.FILE}")

    def delete(self) -> None:
        """For scratch, which no record refers to."""
        if self.files:
            self.files.remove(self.key)

    def read(self) -> np.ndarray:
        """The whole array, checked against its checksum. It may be read-only."""
        if self.files is None:
            return self._read_memory()
        if not self.nbytes:
            return np.empty(self.shape, self.dtype)
        chunk = f"{self.key}/{layout.chunk_name(len(self.shape))}"
        data = self.files.read(chunk)
        if data is None:
            raise self._explain_absence(self.files, chunk)
        if data.size != self.nbytes or layout.checksum(data.data) != self.checksum:
            step = layout.ArrayKey.parse(self.key).step
            raise layout.damage(self.files, step, f"the chunk {chunk} does not match its checksum")
        return data.view(self.dtype.newbyteorder("<")).reshape(self.shape)

    def take(self, rows: np.ndarray) -> np.ndarray:
        """These ascending rows, checked, in a new array. Of a large array little else is read."""
        rows = np.asarray(rows, np.int64)
        if not len(rows):
            return np.empty((0, *self.shape[1:]), self.dtype)
        if rows[0] < 0 or rows[-1] >= self.shape[0] or (rows[1:] < rows[:-1]).any():
            raise IndexError(f"the rows must ascend, from 0 to less than {self.shape[0]}")
        if self.files and self.nbytes >= row_checksums.LEAST_ARRAY_BYTES:
            taken = self._take_checked(self.files, rows)
            if taken is not None:
                return taken
        return self.read().take(rows, axis=0)

    def _take_checked(self, files: Files, rows: np.ndarray) -> np.ndarray | None:
        """None if anything is missing or amiss: reading the whole array then settles it."""
        row_bytes = self.nbytes // self.shape[0]
        together = row_checksums.group_rows(row_bytes)
        numbers = rows // together
        first = np.r_[True, numbers[1:] != numbers[:-1]]
        numbers = numbers[first]
        size = -(-self.shape[0] // together) * 8
        sums = files.gather(f"{self.key}/{row_checksums.FILE}", size, 8, numbers)
        if sums is None:
            return None
        chunk = f"{self.key}/{layout.chunk_name(len(self.shape))}"
        groups = files.gather(chunk, self.nbytes, together * row_bytes, numbers)
        if groups is None:
            return None
        if row_checksums.of_groups(groups, numbers, self.checksum).tobytes() != sums.tobytes():
            return None
        values = groups.view(self.dtype.newbyteorder("<")).reshape(-1, *self.shape[1:])
        if len(values) == len(rows) and together == 1:
            return values
        if (np.diff(rows) == 1).all():
            return values[rows[0] % together :][: len(rows)]
        return values.take((np.cumsum(first) - 1) * together + rows % together, axis=0)

    def _read_memory(self) -> np.ndarray:
        if self.data is None:
            raise StoreError(
                f"The arrays of step {layout.ArrayKey.parse(self.key).step} are gone: without a "
                "store only the newest step is kept. Give a store to keep every step."
            )
        view = self.data.view()
        view.flags.writeable = False
        return view

    def _explain_absence(self, files: Files, chunk: str) -> StoreError:
        """Tell damage from what another writer, or pruning, has deleted by right."""
        _, step, attempt, role = layout.ArrayKey.parse(self.key)
        newest = layout.newest_step(files)
        if step <= newest:
            if role == "scratch" or layout.winner(files, step) != attempt:
                return beaten(files.location, newest)
            if self.key not in layout.array_keys(layout.read_sealed(files, newest)):
                if role == "state":
                    return beaten(files.location, newest)
                if layout.is_pruned(files, step):
                    return StoreError(
                        f"In {files.location}, step {step} has been pruned and {chunk} is gone. "
                        "Read a step that was kept."
                    )
        return layout.damage(files, step, f"the chunk {chunk} is missing")


def beaten(location: str | None, index: int) -> ConflictError:
    return ConflictError(
        f"Another writer committed step {index} of {location} first, and this step was not "
        "stored. Run this again to go on from the newest step."
    )
