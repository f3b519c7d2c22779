"""Deleting what no step needs. Each function may be cut short, repeated, or run beside a writer."""

import os
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from incspec_dask.store import layout
from incspec_dask.store.files import UNFINISHED, Files
from incspec_dask.store.writers import has_died, writer_of

# Within a problem's state, what lies under these keys follows from the rest.
DERIVED = ("cache", "scatter")


def data_of(state: dict[str, Any]) -> Any:
    """What of a step's state is kept until the step is pruned: its edges, rows or terms."""
    return _without_derived(state.get("problem"))


def _without_derived(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _without_derived(item) for key, item in tree.items() if key not in DERIVED}
    return [_without_derived(item) for item in tree] if isinstance(tree, list) else tree


def attempts(files: Files, folder: str) -> list[str]:
    return [name for name in files.names(folder) if layout.ATTEMPT.fullmatch(name)]


def remove_attempt(files: Files, folder: str) -> None:
    files.remove(folder)
    if not files.remote:
        step = os.path.dirname(files.path(folder))
        with suppress(OSError):  # they go only if they are empty
            os.rmdir(step)
            os.rmdir(os.path.dirname(step))


def unneeded(files: Files, content: dict[str, Any], needed: Collection[str]) -> list[str]:
    """In a committed step's folder: attempts that lost or died, and arrays not in `needed`."""
    folder, own = layout.step_key(content["index"]), content["attempt"]
    rivals = [
        f"{folder}/{name}"
        for name in files.names(folder)
        if name != own and (layout.ATTEMPT.fullmatch(name) or name.startswith(UNFINISHED))
    ]
    arrays = [
        f"{folder}/{own}/{name}"
        for name in files.names(f"{folder}/{own}")
        if name != layout.METADATA
    ]
    return rivals + [key for key in arrays if key not in needed]


def finish_commit(files: Files, content: dict[str, Any], before: dict[str, Any] | None) -> None:
    """Free what the commit of a step has made useless. `before` is the record that it followed."""
    needed = set(layout.array_keys(content))
    superseded = []
    if before is not None:
        left_behind = set(layout.array_keys(before["state"])) - needed
        left_behind.difference_update(layout.array_keys(data_of(before["state"])))
        superseded = [key for key in left_behind if layout.ArrayKey.parse(key).role == "state"]
    unfinished = [] if files.remote else [n for n in files.names("") if n.startswith(UNFINISHED)]
    files.remove_arrays(superseded)
    for key in unfinished + unneeded(files, content, needed):
        files.remove(key)


def stale_scratch(files: Files, newest: dict[str, Any]) -> list[str]:
    """Scratch of writers that have died, or have been overtaken and can only meet a conflict."""
    found = []
    for index in layout.step_folders(files, layout.SCRATCH):
        folder = layout.step_key(index, layout.SCRATCH)
        for attempt in attempts(files, folder):
            other = writer_of(attempt) != writer_of(newest["attempt"])
            if (other and index <= newest["index"]) or has_died(attempt):
                found.append(f"{folder}/{attempt}")
    return found


def dead_attempts(files: Files, index: int) -> list[str]:
    """What killed writers left at a step still open, which may be what fills the disk."""
    if files.remote:  # a dead writer's put may yet arrive
        return []
    folders = [layout.step_key(index, area) for area in (layout.STEPS, layout.SCRATCH)]
    dead = [
        f"{f}/{attempt}" for f in folders for attempt in attempts(files, f) if has_died(attempt)
    ]
    # Asked last, since a writer may commit just before it dies.
    return [] if files.exists(layout.record_key(index)) else dead
