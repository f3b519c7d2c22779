"""One attempt at one step: where tasks put arrays before the step is committed."""

import re
from dataclasses import dataclass, field

import numpy as np

from incspec_dask.errors import StoreError
from incspec_dask.store import layout, row_checksums
from incspec_dask.store.arrays import StoredArray, beaten
from incspec_dask.store.background import Unflushed
from incspec_dask.store.files import Files


@dataclass(frozen=True)
class Draft:
    index: int
    attempt: str
    files: Files | None  # None in memory
    unflushed: Unflushed | None = field(default=None, compare=False)  # None on a worker

    @property
    def in_memory(self) -> bool:
        return self.files is None

    def folder(self, area: str = layout.STEPS) -> str:
        return f"{layout.step_key(self.index, area)}/{self.attempt}"

    def result(self, name: str, array: np.ndarray) -> StoredArray:
        """Kept while a step that is not pruned refers to it."""
        return self._write(layout.STEPS, f"result.{name}", array)

    def state(self, name: str, array: np.ndarray) -> StoredArray:
        """Kept while the newest step's state, or the data of an unpruned one, refers to it."""
        return self._write(layout.STEPS, f"state.{name}", array)

    def scratch(self, name: str, array: np.ndarray) -> StoredArray:
        """Kept until the store is closed. It is not flushed, and no record may refer to it."""
        return self._write(layout.SCRATCH, f"scratch.{name}", array)

    def _write(self, area: str, name: str, array: np.ndarray) -> StoredArray:
        if array.dtype.kind not in "biuf" or array.dtype.itemsize > 8 or array.ndim not in (1, 2):
            raise TypeError(f"{name}: cannot store {array.dtype} of shape {array.shape}")
        dtype = np.dtype(layout.type_name(array.dtype))
        # In memory the copy is the checkpoint: the caller may go on changing its array.
        array = np.array(array, dtype.newbyteorder("<"), order="C", copy=self.in_memory or None)
        content = array.reshape(-1).view(np.uint8).data
        checksum = layout.checksum(content)
        metadata = layout.array_metadata(array.shape, dtype)
        # Named by content, so that a task which dask repeats, even after the commit and with
        # other rounding, cannot change an array that a record refers to.
        version = layout.checksum(metadata + checksum.encode())
        key = f"{self.folder(area)}/{re.sub(r'[^A-Za-z0-9_-]', '.', name)}.{version}"
        if self.files is None:
            return StoredArray(key, array.shape, dtype, checksum, None, array)

        contents = {layout.chunk_name(array.ndim): content} if array.size else {}
        if area == layout.STEPS and array.nbytes >= row_checksums.LEAST_ARRAY_BYTES:
            sums = row_checksums.of_array(array, checksum)
            contents[row_checksums.FILE] = sums.view(np.uint8).data
        contents[layout.METADATA] = memoryview(metadata)
        try:
            self.files.write_folder(
                key, contents, area == layout.STEPS and (self.unflushed or True)
            )
        except StoreError as error:
            # The winner of a step deletes the folders of its rivals under their hands.
            swept = isinstance(error.__cause__, FileNotFoundError | FileExistsError)
            if swept and layout.winner(self.files, self.index) not in (None, self.attempt):
                raise beaten(self.files.location, self.index) from error
            raise
        return StoredArray(key, array.shape, dtype, checksum, self.files)
