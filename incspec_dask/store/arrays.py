"""A reference to one immutable array in a store."""

import math
from dataclasses import dataclass, field

import numpy as np

from incspec_dask.errors import ConflictError, StoreError
from incspec_dask.store import layout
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
