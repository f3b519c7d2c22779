"""Checking a store, and freeing the arrays of old steps. Both may run beside a writer."""

import json
from collections.abc import Collection
from contextlib import suppress

from incspec_dask.errors import ConflictError, StoreError
from incspec_dask.store import garbage, layout, row_checksums
from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.files import Files
from incspec_dask.store.record import arrays_in
from incspec_dask.store.store import Store


def verify(store: Store) -> list[str]:
    """The faults in every record, and in every array that should be there."""
    files = store.files
    if files is None:
        return []
    newest = store.newest()
    faults = _group_faults(files, layout.STEPS)
    checked: set[str] = set()
    for index in range(newest + 1):
        try:
            record = store.record(index)
        except StoreError as error:
            faults.append(str(error))
            continue
        faults += _group_faults(files, f"{layout.step_key(index)}/{layout.winner(files, index)}")
        if store.pruned(index):
            continue
        state = record.state if index == newest else garbage.data_of(record.state)
        for array in arrays_in([record.results, state]):
            if array.key in checked:
                continue
            try:
                _check(files, array)
            except StoreError as error:
                if not _is_needed(store, index, array):
                    continue  # freed while we were reading
                step = layout.ArrayKey.parse(array.key).step
                faults.append(f"{error}" + f" It is needed by step {index}." * (step != index))
            checked.add(array.key)
    # A folder may be open for the next step only.
    beyond = [index for index in layout.step_folders(files) if index > newest + 1]
    if beyond and beyond[-1] > store.newest() + 1:
        fault = f"its record is missing, though there is a folder for step {beyond[-1]}"
        faults.append(str(layout.damage(files, newest + 1, fault)))
    return faults


def prune(store: Store, keep: Collection[int]) -> int:
    """Free all arrays but those of `keep` and of the newest step. Returns the bytes freed."""
    files = store.files
    if files is None:
        return 0
    last = layout.read_sealed(files, store.newest())
    needed = set(layout.array_keys(last))
    dropped = []
    # Every record is read before anything is deleted: a damaged one hides what it needs.
    for index in range(last["index"]):
        content = layout.read_sealed(files, index)
        if store.pruned(index):
            continue
        if index in keep:
            needed.update(
                layout.array_keys([content["results"], garbage.data_of(content["state"])])
            )
        else:
            dropped.append(index)
    marker = {layout.METADATA: memoryview(layout.group_metadata())}
    for index in dropped:
        files.write_folder(layout.pruned_key(index), marker, flush=True)
        files.flush(layout.step_key(index))

    freed = left = 0
    for key in garbage.stale_scratch(files, last) + garbage.dead_attempts(files, last["index"] + 1):
        freed += files.size(key)
        garbage.remove_attempt(files, key)
        left += files.size(key)
    for index in range(last["index"] + 1):
        for key in garbage.unneeded(files, layout.read_sealed(files, index), needed):
            freed += files.size(key)
            files.remove(key)
            left += files.size(key)
    if left:
        raise StoreError(
            f"In {files.location}, {freed - left:,} bytes were freed, but {left:,} could not be "
            "deleted. Check that you may delete files there, and prune again."
        )
    return freed


def keeps_data(store: Store, index: int) -> bool:
    """Whether every commit after a step left its data in place. Those of release 1.0 did not."""
    files, later = store.files, range(index + 1, store.newest() + 1)
    if files is None:
        return not later
    with suppress(StoreError):  # a damaged record is reported on its own
        return all(layout.read_sealed(files, step).get("keeps_data") for step in later)
    return False


def _is_needed(store: Store, index: int, array: StoredArray) -> bool:
    """Whether a step that referred to an array still has a claim on it."""
    if store.pruned(index):
        return False
    record = store.record(index)
    if array in arrays_in(record.results):
        return True
    if array in arrays_in(garbage.data_of(record.state)) and keeps_data(store, index):
        return True
    return array in arrays_in(store.record(store.newest()).state)


def _group_faults(files: Files, folder: str) -> list[str]:
    key = f"{folder}/{layout.METADATA}"
    if layout.read_node(files, key):
        return []
    return [f"In {files.location}, {key} is missing or damaged. Restore it from a copy."]


def _check(files: Files, array: StoredArray) -> None:
    # incspec itself takes shape and type from the record, but other zarr readers need this file.
    key = f"{array.key}/{layout.METADATA}"
    metadata = layout.read_node(files, key)
    step = layout.ArrayKey.parse(array.key).step
    try:
        values = array.read()
    except ConflictError:  # which is what an older step's missing state means to a writer
        raise layout.damage(files, step, f"the chunk of {array.key} is missing") from None
    if metadata != json.loads(layout.array_metadata(array.shape, array.dtype)):
        raise layout.damage(files, step, f"{key} is missing or altered")
    key = f"{array.key}/{row_checksums.FILE}"
    sums = files.read(key) if array.nbytes >= row_checksums.LEAST_ARRAY_BYTES else None
    if sums is not None and bytes(sums) != row_checksums.of_array(values, array.checksum).tobytes():
        raise StoreError(f"In {files.location}, {key} is damaged. Delete it; its array is sound.")
