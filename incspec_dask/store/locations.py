"""What is at a path or URL: a store, nothing, or something else."""

import os

from incspec_dask.errors import InputError, StoreError
from incspec_dask.store import layout
from incspec_dask.store.files import UNFINISHED, Files, LocalFiles
from incspec_dask.store.remote import RemoteFiles

# What operating systems and file servers put into a new volume or an empty folder.
_OF_SYSTEMS = (
    *("lost+found", ".snapshot", ".zfs", ".nfs", ".Trash", ".DS_Store", ".fseventsd"),
    *(".Spotlight-V100", "System Volume Information", "$RECYCLE.BIN", ".keep", ".gitkeep"),
)


def files_at(location: str | os.PathLike[str]) -> Files:
    text = os.fspath(location) if isinstance(location, str | os.PathLike) else None
    if not text:
        raise InputError(f"A store is named by a path or a URL, not by {location!r}.")
    text = text.removeprefix("file://")
    if "://" in text:
        return RemoteFiles(text.rstrip("/"))
    return LocalFiles(os.path.abspath(os.path.expanduser(text)))


def holds_steps(files: Files) -> bool:
    """Raises for a store that this release must not touch."""
    version = layout.store_format(files)
    if version is None:
        if "record" in layout.read_attributes(files, layout.record_key(0)):
            # Read again: the first commit may have come between the two looks.
            if layout.store_format(files) is not None:
                return holds_steps(files)
            raise StoreError(
                f"{files.path(layout.METADATA)} is missing or damaged. Restore it from a copy."
            )
        return False
    if version not in layout.FORMATS:
        raise InputError(
            f"{files.location} is a store of format {version}, and this release of incspec knows "
            f"formats up to {layout.FORMATS[-1]}. Upgrade incspec-dask."
        )
    return layout.newest_step(files) >= 0


def is_vacant(files: Files) -> bool:
    """Whether a place without steps holds nothing but attempts at a first one."""
    if not files.remote and os.path.lexists(files.location) and not os.path.isdir(files.location):
        return False
    only_attempts = all(
        area in (layout.STEPS, layout.SCRATCH)
        and not files.exists(area)
        and all(name.isdecimal() for name in _finished_names(files, area))
        for area in _finished_names(files, "")
    )
    return only_attempts or layout.store_format(files) is not None


def _finished_names(files: Files, key: str) -> list[str]:
    return [name for name in files.names(key) if not name.startswith((UNFINISHED, *_OF_SYSTEMS))]
