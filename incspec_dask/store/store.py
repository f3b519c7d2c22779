"""A sequence of steps, each committed whole or not at all."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator

from incspec_dask.store.draft import Draft
from incspec_dask.store.files import Files
from incspec_dask.store.record import Record
from incspec_dask.store.writers import new_writer

Location = str | os.PathLike[str]


class Store(ABC):
    def __init__(self, files: Files | None) -> None:
        self.files = files
        self._writer = new_writer()
        self._attempts = 0

    @property
    def location(self) -> str | None:
        return self.files.location if self.files else None

    def records(self) -> Iterator[Record]:
        return map(self.record, range(self.newest() + 1))

    def draft(self, index: int) -> Draft:
        self._attempts += 1
        return Draft(index, f"{self._writer}-{self._attempts}", self.files)

    @abstractmethod
    def newest(self) -> int:
        """The index of the last committed step, or -1."""

    @abstractmethod
    def record(self, index: int) -> Record:
        """A committed step. If it is pruned, its arrays cannot be read."""

    @abstractmethod
    def pruned(self, index: int) -> bool: ...

    @abstractmethod
    def commit(self, draft: Draft, record: Record) -> None:
        """Publish the step after the newest, or raise ConflictError. Frees superseded state."""

    @abstractmethod
    def discard(self, draft: Draft) -> None:
        """Delete a draft's results and state, unless it was committed after all."""

    @abstractmethod
    def close(self) -> None:
        """Delete scratch and open drafts, and a new store that got no step. Reading goes on."""
