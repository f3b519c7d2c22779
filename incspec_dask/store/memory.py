"""A store in memory: every record, and the arrays of the newest step."""

from typing import Any

import numpy as np

from incspec_dask.errors import ConflictError
from incspec_dask.store.draft import Draft
from incspec_dask.store.record import Record, decode, encode
from incspec_dask.store.store import Store


class MemoryStore(Store):
    def __init__(self) -> None:
        super().__init__(None)
        self._contents: list[dict[str, Any]] = []
        self._held: dict[str, np.ndarray | None] = {}

    def newest(self) -> int:
        return len(self._contents) - 1

    def record(self, index: int) -> Record:
        return decode(self._contents[index], None, self._held)

    def pruned(self, index: int) -> bool:
        return index < self.newest()

    def commit(self, draft: Draft, record: Record) -> None:
        if record.index != len(self._contents):
            raise ConflictError(f"Step {record.index} does not follow step {self.newest()}.")
        content, arrays = encode(record)
        held = {array.key: array.data for array in arrays}
        self._held.update(held)
        self._contents.append(content)
        self._held = held  # only now, so that an interrupt leaves the newest step its arrays

    def discard(self, draft: Draft) -> None:
        """Arrays go with the last reference to them."""

    def close(self) -> None:
        """Nothing is held outside this object."""
