"""Numbers without names: NumPy, SciPy, dask and zarr arrays, and the files that hold them."""

import io
import logging
import os
import re
import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from zipfile import BadZipFile

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.sources import Source

MOST_ABSENT = 10**10  # values of a zarr array that no chunk holds
BYTES_PER_ROW = 100  # that each row or column of a matrix takes, even an empty one
_BANNER = re.compile(r"%+matrixmarket\s+matrix\s+(coordinate|array)\s+(\w+)\s+([\w-]+)")
log = logging.getLogger("incspec")


@dataclass(frozen=True)
class Market:
    """The head of a MatrixMarket file."""

    dense: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    line: int  # of the sizes

    @classmethod
    def read(cls, source: Source, memory: int) -> "Market":
        from incspec_dask.inputs.text.decoding import numbered_lines

        lines = numbered_lines(source)
        banner = _BANNER.fullmatch(next(lines)[1].lower())
        line, sizes = next(((n, text.split()) for n, text in lines if text[0] != "%"), (1, []))
        dense = bool(banner and banner[1] == "array")
        if not (banner and re.fullmatch(" [0-9]{1,18}" * (3 - dense), " ".join(["", *sizes]))):
            raise InputError(
                f"{source.name}, line {line if banner else 1}: MatrixMarket has its banner first, "
                "and then the numbers of rows, columns and entries. Correct the line."
            )
        rows, columns, *count = map(int, sizes)
        entries = count[0] if count else rows * columns
        # Each entry takes two bytes at least, and a symmetric array lists about half of its own.
        if not source.holds(entries - rows if dense else 2 * entries):
            raise InputError(
                f"{source.name}, line {line}: the header claims {entries:,} entries, more than "
                "the file can hold. If it is cut off, copy it again; else correct that line."
            )
        check_fits(source.name, BYTES_PER_ROW * max(rows, columns), memory)
        return cls(dense, banner[2], banner[3], (rows, columns), entries, line)


@dataclass(frozen=True)
class Array:
    name: str
    values: Any  # None for a file that must be read whole
    source: Source | None = None
    market: Market | None = None

    @classmethod
    def open(cls, source: Source, form: str, memory: int) -> "Array":
        if form == "matrixmarket":
            return cls(source.name, None, source, Market.read(source, memory))
        if form == "zarr":
            return cls(source.name, _open_zarr(source), source)
        try:
            mapped = np.lib.format.open_memmap(source.location or "", "r")
        except (ValueError, OSError, OverflowError):
            mapped = None
        return cls(source.name, mapped, source)

    @property
    def is_zarr(self) -> bool:
        return hasattr(self.values, "store_path")

    def load(self) -> Any:
        """All of it, dense or sparse. Entries of a MatrixMarket file keep their order."""
        if hasattr(self.values, "dask"):
            return unmasked(computed(self.values, self.name))
        if self.values is not None:
            return unmasked(reachable(self.values, self.name))
        from scipy.io import mmread
        from scipy.sparse import load_npz

        assert self.source is not None
        try:
            with self.source.open() as file:
                if self.market:
                    return mmread(file)
                if self.source.head().startswith(b"\x93"):
                    return np.lib.format.read_array(file)
                with np.load(file) as archive:
                    if len(archive.files) == 1:
                        return archive[archive.files[0]]
                file.seek(0)
                loaded = load_npz(file)
                getattr(loaded, "check_format", bool)()
                return loaded
        except InputError:
            raise
        except (ValueError, OverflowError, EOFError, KeyError, BadZipFile, MemoryError) as error:
            raise unreadable(self.name, error) from error


def is_bare(data: Any) -> bool:
    """Whether it is an array, or a list like one, and so has no labels to be read."""
    if isinstance(data, list | tuple):
        first = next(iter(data), 0)
        return not (isinstance(first, str | os.PathLike | dict) or hasattr(first, "_fields"))
    labelled = any(hasattr(data, mark) for mark in ("collect", "columns", "iloc", "reset_coords"))
    if labelled or getattr(getattr(data, "dtype", None), "names", None):
        return False
    return hasattr(data, "__array__") or hasattr(data, "tocsr")


def unmasked(values: Any) -> Any:
    """A NumPy or sparse array, with NaN or None for whatever a mask hides."""
    if not np.ma.is_masked(values):
        return values if hasattr(values, "tocsr") else np.asarray(values)
    missing: Any = np.nan if values.dtype.kind in "biuf" else None
    return np.where(values.mask, missing, np.asarray(values))


def reachable(array: Any, name: str) -> Any:
    """zarr gives zeros for a chunk that it does not find, so first make sure the array is there."""
    if hasattr(array, "store_path"):
        import zarr

        try:
            seen = zarr.open_array(array.store_path, mode="r").shape
        except (ValueError, OSError):
            seen = None
        if seen != array.shape:
            raise InputError(
                f"{name} is the zarr array {array.store_path}, which is absent, or another one, "
                f"for the process that reads it (in {os.getcwd()}). Open it by an absolute path "
                "or a URL that every worker can reach."
            )
    return array


def anchored(array: Any, name: str) -> Any:
    """A zarr array that means the same in any working directory."""
    import zarr

    if isinstance(store := array.store, zarr.storage.LocalStore) and not store.root.is_absolute():
        path = store.root.absolute() / reachable(array, name).path
        array = zarr.open_array(path, mode="r")
    absent = array.nchunks - array.nchunks_initialized if store.supports_listing else 0
    if absent > 0 and not array.shards:
        count = f"{name} lacks {absent:,} of its {array.nchunks:,} chunks"
        if absent * int(np.prod(array.chunks)) > MOST_ABSENT:
            raise InputError(f"{count}. If it is cut off, copy it again; else save it as sparse.")
        log.warning(f"{count}, which count as {array.fill_value}; if it is cut off, copy it again")
    return array


def current_client() -> Any:
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


def check_zarr_inside(lazy: Any, name: str, client: Any) -> None:
    """A dask collection holds zarr arrays by their paths, which workers must see."""
    if "zarr" not in sys.modules:
        return
    import cloudpickle

    arrays: list[Any] = []

    class Search(cloudpickle.Pickler):  # pickling visits all that a task refers to
        def persistent_id(self, found: Any) -> int | None:
            if isinstance(found, sys.modules["zarr"].Array):
                arrays.append(found)
            return 0 if type(found).__name__ in ("Array", "ndarray", "DataFrame") else None

    with suppress(Exception):  # what cannot be pickled reaches no worker
        Search(io.BytesIO()).dump(lazy.__dask_graph__())
    for array in arrays:
        reachable(array, name)
        for refusal in filter(None, client.run(_refusal, array, name).values() if client else ()):
            raise refusal


def computed(lazy: Any, name: str) -> Any:
    """Here on threads, which see what this process sees, unless a cluster holds some of it."""
    client = current_client()
    client = client if client and sys.modules["distributed"].futures_of(lazy) else None
    check_zarr_inside(lazy, name, client)
    return lazy.compute(scheduler=client or "threads")


def check_fits(name: str, needed: int, memory: int) -> None:
    if needed > memory:
        raise InputError(
            f"{name} needs about {needed / 1e9:,.1f} GB in one process to be read. "
            "If its sizes are right, raise --memory-limit."
        )


def unreadable(name: str, error: Exception) -> InputError:
    return InputError(
        f"{name} cannot be read as a matrix ({str(error).rstrip('.')}). "
        "Check that it is whole, and holds one array of numbers."
    )


def _refusal(array: Any, name: str) -> InputError | None:
    try:
        reachable(array, name)
    except InputError as error:
        return error
    return None


def _open_zarr(source: Source) -> Any:
    import zarr

    try:
        found = zarr.open(source.location, mode="r")
    except (ValueError, OSError) as error:
        raise unreadable(source.name, error) from error
    arrays = dict(found.arrays()) if isinstance(found, zarr.Group) else {"": found}
    if len(arrays) != 1:
        raise InputError(
            f"{source.name} is a zarr group of {len(arrays)} arrays. Give the path of one array."
        )
    return next(iter(arrays.values()))
