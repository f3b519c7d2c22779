"""What a step commits, and its form in JSON."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.files import Files
from incspec_dask.store.layout import ArrayKey

_TREES = ("settings", "summary", "results", "state")


@dataclass(frozen=True)
class Record:
    """Trees of JSON values, with StoredArray leaves."""

    index: int
    settings: dict[str, Any]
    summary: dict[str, Any]  # the step's row of the history
    results: dict[str, Any]  # for readers
    state: dict[str, Any]  # for the next writer; its arrays are kept for the newest step only


def arrays_in(tree: Any) -> Iterator[StoredArray]:
    if isinstance(tree, StoredArray):
        yield tree
    elif isinstance(tree, dict | list | tuple):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            if type(branch) is not float:  # most are, and a call for each adds up
                yield from arrays_in(branch)


def encode(record: Record) -> dict[str, Any]:
    for tree, roles in ((record.results, ["result"]), (record.state, ["result", "state"])):
        for array in arrays_in(tree):
            if ArrayKey.parse(array.key).role not in roles:
                raise ValueError(f"{array.key} would be deleted while the record refers to it")
    return {"index": record.index} | {name: _encode(getattr(record, name)) for name in _TREES}


def decode(
    content: dict[str, Any], files: Files | None, held: dict[str, np.ndarray | None] | None = None
) -> Record:
    """`held` has the arrays of a store in memory, by key."""
    return Record(content["index"], *(_decode(content[name], files, held or {}) for name in _TREES))


def _encode(value: Any) -> Any:
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, StoredArray):
        return {
            "$array": value.key,
            "shape": list(value.shape),
            "dtype": value.dtype.name,
            "checksum": value.checksum,
        }
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"$" * key.startswith("$") + key: _encode(item) for key, item in value.items()}
    raise TypeError(f"a record cannot hold {value!r}")


def _decode(value: Any, files: Files | None, held: dict[str, np.ndarray | None]) -> Any:
    if isinstance(value, list):
        return [_decode(item, files, held) for item in value]
    if not isinstance(value, dict):
        return value
    if "$float" in value:
        return float(value["$float"])
    if key := value.get("$array"):
        shape, dtype = tuple(value["shape"]), np.dtype(value["dtype"])
        return StoredArray(key, shape, dtype, value["checksum"], files, held.get(key))
    return {key.removeprefix("$"): _decode(item, files, held) for key, item in value.items()}
