"""A store on a file system or on object storage, and its commit."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from incspec_dask.errors import InputError, StoreError
from incspec_dask.store import garbage, layout
from incspec_dask.store.arrays import StoredArray, beaten
from incspec_dask.store.background import Unflushed
from incspec_dask.store.draft import Draft
from incspec_dask.store.files import Files
from incspec_dask.store.locations import files_at, holds_steps, is_vacant
from incspec_dask.store.record import Record, decode, encode
from incspec_dask.store.remote import RemoteFiles
from incspec_dask.store.store import Location, Store
from incspec_dask.store.writers import writer_of


class DurableStore(Store):
    files: Files

    def __init__(self, files: Files) -> None:
        super().__init__(files)
        self._has_drafted = False
        self._committed: dict[str, Any] | None = None  # this writer's latest record
        self._open_drafts: set[Draft] = set()
        self._made_folders: list[Path] = []

    @classmethod
    def create_at(cls, location: Location) -> "DurableStore":
        files = files_at(location)
        if isinstance(files, RemoteFiles):
            files.check_writable()
        if holds_steps(files):
            raise InputError(
                f"{files.location} is already a store. Add to it with `incspec update` or "
                "`incspec.resume`, or choose another path."
            )
        if not is_vacant(files):
            raise InputError(
                f"{files.location} exists and is not an incspec store. "
                "Choose a new path or an empty folder."
            )
        store = cls(files)
        if isinstance(files, RemoteFiles):
            files.check_bucket()
        else:
            root = Path(files.location)
            store._made_folders = [path for path in (root, *root.parents) if not path.exists()]
            try:
                root.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"Cannot make a store at {root}: {error.strerror}. Choose another path."
                ) from error
        return store

    @classmethod
    def open_at(cls, location: Location) -> "DurableStore":
        files = files_at(location)
        if holds_steps(files):
            return cls(files)
        if is_vacant(files):
            raise InputError(
                f"There is no store at {files.location}, or it has no step yet. Check the path, "
                "or run the command that builds it."
            )
        raise InputError(f"{files.location} is not an incspec store. Check the path.")

    def newest(self) -> int:
        return layout.newest_step(self.files)

    def record(self, index: int) -> Record:
        return decode(layout.read_sealed(self.files, index), self.files)

    def pruned(self, index: int) -> bool:
        return layout.is_pruned(self.files, index)

    def draft(self, index: int) -> Draft:
        if not self._has_drafted:
            self._clear_up_after_others()
            self._has_drafted = True
        draft = replace(super().draft(index), unflushed=Unflushed())
        self._open_drafts.add(draft)
        return draft

    def commit(self, draft: Draft, record: Record) -> None:
        index, files = draft.index, self.files
        content, arrays = encode(record)
        content = {"attempt": draft.attempt, "keeps_data": True} | content
        newest = self.newest()
        if record.index != index or index > newest + 1:
            raise ValueError(f"step {record.index} from draft {index} cannot follow step {newest}")
        if index <= newest:
            raise beaten(files.location, index)
        before = self._committed
        if index and (before is None or before["index"] != newest):
            before = layout.read_sealed(files, newest)
        try:
            self._prepare(draft, arrays, before)
            if record.format > (before or {}).get("format", 1):
                self._raise_format(record.format)
            if files.remote:
                # A put that fails or is interrupted may still arrive, and then needs its arrays.
                self._open_drafts.discard(draft)
            won = files.create(layout.record_key(index), layout.seal(content))
        except StoreError:
            if not files.exists(layout.record_key(index)):
                raise
            won = False
        # A put that is retried finds its own first try, so only the record can say that we lost.
        if not won and layout.winner(files, index) != draft.attempt:
            self._open_drafts.add(draft)
            raise beaten(files.location, index)
        self._committed = content
        self._open_drafts = {other for other in self._open_drafts if other.index > index}
        with suppress(StoreError):  # the step stands, and the next writer does this again
            self._finish(content, before)

    def discard(self, draft: Draft) -> None:
        if draft not in self._open_drafts:
            return
        with suppress(StoreError):  # this runs after an error, which it must not hide
            if layout.winner(self.files, draft.index) != draft.attempt:
                garbage.remove_attempt(self.files, draft.folder())
            self._open_drafts.discard(draft)

    def close(self) -> None:
        for draft in list(self._open_drafts):
            self.discard(draft)
        if self._has_drafted:
            with suppress(StoreError):
                for index in layout.step_folders(self.files, layout.SCRATCH):
                    folder = layout.step_key(index, layout.SCRATCH)
                    for attempt in garbage.attempts(self.files, folder):
                        if writer_of(attempt) == self._writer:
                            garbage.remove_attempt(self.files, f"{folder}/{attempt}")
        for made in self._made_folders:
            with suppress(OSError):
                made.rmdir()

    def _prepare(
        self, draft: Draft, arrays: list[StoredArray], before: dict[str, Any] | None
    ) -> None:
        """See that all which the record refers to is there, and will be after a power cut."""
        files, folder = self.files, draft.folder()
        files.write(f"{folder}/{layout.METADATA}", layout.group_metadata(), draft.unflushed)
        present = {f"{folder}/{name}" for name in files.names(folder)}
        present.update(layout.array_keys(before))
        for array in arrays:
            if array.files != files or (array.key not in present and not self._holds(array.key)):
                raise StoreError(
                    f"Step {draft.index} was not stored: {array.path} is not in {files.location}. "
                    "On a cluster, the driver and all workers must share the store's file system."
                )
        if before is None:
            # Not sooner, so that a writer which gives up has nothing to take from a rival.
            files.create(layout.METADATA, layout.group_metadata(incspec_format=1))
            files.create(f"{layout.STEPS}/{layout.METADATA}", layout.group_metadata())
            for levels in range(max(1, len(self._made_folders))):
                files.flush("../" * (levels + 1))  # the store's own name, and its new parents'
        if draft.unflushed:
            files.complete(folder, draft.unflushed)
        for key in (folder, layout.step_key(draft.index), layout.STEPS):
            files.flush(key)

    def _raise_format(self, number: int) -> None:
        """Before the commit, so that a release which would misread the step never meets it."""
        if layout.store_format(self.files) < number:
            self.files.write(layout.METADATA, layout.group_metadata(incspec_format=number))
            self.files.flush("")

    def _holds(self, key: str) -> bool:
        """Whether a committed step holds an array."""
        _, step, attempt, _ = layout.ArrayKey.parse(key)
        committed = layout.winner(self.files, step) == attempt
        return committed and self.files.exists(f"{key}/{layout.METADATA}")

    def _finish(self, content: dict[str, Any], before: dict[str, Any] | None) -> None:
        # First, since a flush would wait behind the freeing of blocks.
        if not self.files.exists(layout.record_key(content["index"] + 1)):
            layout.mark_reached(self.files, content["index"])
        garbage.finish_commit(self.files, content, before)
        if before is None or writer_of(before["attempt"]) != writer_of(content["attempt"]):
            for key in garbage.stale_scratch(self.files, content):
                garbage.remove_attempt(self.files, key)

    def _clear_up_after_others(self) -> None:
        """The last writer may have been killed after its commit, and any number before theirs."""
        newest = self.newest()
        for key in garbage.dead_attempts(self.files, newest + 1):
            garbage.remove_attempt(self.files, key)
        if newest >= 0:
            with suppress(StoreError):  # garbage is no reason to refuse an update
                content = layout.read_sealed(self.files, newest)
                before = layout.read_sealed(self.files, newest - 1) if newest else None
                garbage.finish_commit(self.files, content, before)
