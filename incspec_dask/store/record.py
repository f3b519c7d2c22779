"""What a step commits, and its form in JSON."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.files import Files
from incspec_dask.store.layout import ArrayKey, type_name

_TREES = ("settings", "summary", "results", "state")
_PLAIN = {int, str, bool, type(None)}


@dataclass(frozen=True)
class Record:
    """Trees of JSON values, with StoredArray leaves."""

    index: int
    settings: dict[str, Any]
    summary: dict[str, Any]  # the step's row of the history
    results: dict[str, Any]  # for readers
    state: dict[str, Any]  # for the next writer; older steps keep only `garbage.data_of` it
    format: int = 1  # the least format number of a store that holds this step


def arrays_in(tree: Any) -> Iterator[StoredArray]:
    if isinstance(tree, StoredArray):
        yield tree
    elif isinstance(tree, dict | list | tuple):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            if type(branch) is not float:  # most are, and a call for each adds up
                yield from arrays_in(branch)


def encode(record: Record) -> tuple[dict[str, Any], list[StoredArray]]:
    """The record in strict JSON values, and the arrays that it refers to."""
    content: dict[str, Any] = {"index": record.index}
    if record.format > 1:
        content["format"] = record.format
    arrays: list[StoredArray] = []
    for name in _TREES:
        first = len(arrays)
        content[name] = _encode(getattr(record, name), arrays)
        for array in arrays[first:]:
            if ArrayKey.parse(array.key).role not in ("result", name):
                raise ValueError(f"{array.key} would be deleted while the record refers to it")
    return content, arrays


def decode(
    content: dict[str, Any], files: Files | None, held: dict[str, np.ndarray | None] | None = None
) -> Record:
    """`held` has the arrays of a store in memory, by key."""
    trees = {name: _decode(content[name], files, held or {}) for name in _TREES}
    return Record(content["index"], **trees, format=content.get("format", 1))


def _encode(value: Any, arrays: list[StoredArray]) -> Any:
    # Most values are plain, and a call for each adds up.
    if isinstance(value, dict):
        if not all(isinstance(key, str) for key in value):
            raise TypeError(f"a record cannot hold {value!r}")
        return {
            "$" + key if key[:1] == "$" else key: v if type(v) in _PLAIN else _encode(v, arrays)
            for key, v in value.items()
        }
    if isinstance(value, list | tuple):
        return [v if type(v) is float and math.isfinite(v) else _encode(v, arrays) for v in value]
    if isinstance(value, StoredArray):
        arrays.append(value)
        return {
            "$array": value.key,
            "shape": list(value.shape),
            "dtype": type_name(value.dtype),
            "checksum": value.checksum,
        }
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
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
