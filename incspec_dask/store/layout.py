"""Where things are in a store, and its zarr metadata. storage/SPECIFICATION.md is the contract."""

import json
import re
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import xxhash

from incspec_dask.errors import StoreError
from incspec_dask.store.files import Files

FORMATS = (1, 2)
METADATA = "zarr.json"
STEPS = "steps"
SCRATCH = "scratch"
ATTEMPT = re.compile(r"[0-9a-f]{8}-\d+-[0-9a-f]{8}-\d+")


class ArrayKey(NamedTuple):
    area: str  # STEPS or SCRATCH
    step: int
    attempt: str
    role: str  # "result", "state" or "scratch"

    @classmethod
    def parse(cls, key: str) -> "ArrayKey":
        area, step, attempt, name = key.split("/")
        return cls(area, int(step), attempt, name.partition(".")[0])


def step_key(index: int, area: str = STEPS) -> str:
    return f"{area}/{index:08d}"


def record_key(index: int) -> str:
    return f"{step_key(index)}/{METADATA}"


def pruned_key(index: int) -> str:
    return f"{step_key(index)}/pruned"


def is_pruned(files: Files, index: int) -> bool:
    return files.exists(f"{pruned_key(index)}/{METADATA}")


def chunk_name(dimensions: int) -> str:
    return "c" + ".0" * dimensions


def step_folders(files: Files, area: str = STEPS) -> list[int]:
    return sorted(int(name) for name in files.names(area) if re.fullmatch(r"[0-9]{8,}", name))


def checksum(data: bytes | memoryview) -> str:
    return xxhash.xxh3_64_hexdigest(data)


def group_metadata(**attributes: Any) -> bytes:
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(group, separators=(",", ":"), allow_nan=False).encode()


@cache
def type_name(dtype: np.dtype) -> str:
    return dtype.name  # which NumPy works out anew each time


@lru_cache(maxsize=256)
def array_metadata(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    """An uncompressed array of one chunk, which is then just its bytes in C order."""
    chunk_shape = [max(1, length) for length in shape]
    array = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": type_name(dtype),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": dtype.type(0).item(),
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
    }
    return json.dumps(array, separators=(",", ":")).encode()


def read_node(files: Files, key: str) -> dict[str, Any] | None:
    """A zarr.json: None if it is missing, and empty if it is unreadable."""
    data = files.read(key)
    if data is None:
        return None
    try:
        return dict(json.loads(data.tobytes()))
    except (ValueError, TypeError):
        return {}


def read_attributes(files: Files, key: str) -> dict[str, Any]:
    attributes = (read_node(files, key) or {}).get("attributes")
    return attributes if isinstance(attributes, dict) else {}


def store_format(files: Files) -> Any:
    return read_attributes(files, METADATA).get("incspec_format")


def seal(content: dict[str, Any]) -> bytes:
    text = _record_text(content)  # made once, since printing floats is most of a small commit
    return group_metadata(record=None, checksum=checksum(text)).replace(b"null", text, 1)


def read_sealed(files: Files, index: int) -> dict[str, Any]:
    """A step's record as it is stored, checked against its checksum."""
    attributes = read_attributes(files, record_key(index))
    if not attributes and not files.exists(record_key(index)):
        raise damage(files, index, f"its record {record_key(index)} is missing")
    content: Any = attributes.get("record")
    if attributes.get("checksum") != checksum(_record_text(content)) or content["index"] != index:
        raise damage(files, index, f"its record {record_key(index)} does not match its checksum")
    return content


def damage(files: Files, index: int, fault: str) -> StoreError:
    return StoreError(
        f"In {files.location}, step {index} is damaged: {fault}. "
        "Restore it from a copy, or build the store again."
    )


def winner(files: Files, index: int) -> str | None:
    """The attempt that committed a step, if one did."""
    return read_sealed(files, index)["attempt"] if files.exists(record_key(index)) else None


def array_keys(tree: Any) -> Iterator[str]:
    """The arrays that a record, or a part of one, refers to as it is stored."""
    branches = [tree]  # without recursion: every commit asks several times
    for branch in branches:
        if type(branch) is list:
            branches += [item for item in branch if type(item) is not float]
        elif type(branch) is dict and "$array" in branch:
            yield branch["$array"]
        elif type(branch) is dict:
            branches += branch.values()


def newest_step(files: Files) -> int:
    """The last step ever committed, even if its record, or one before it, has been lost."""
    index = read_attributes(files, f"{STEPS}/{METADATA}").get("reached")
    if not isinstance(index, int):
        listed = reversed(step_folders(files))
        index = next((step for step in listed if files.exists(record_key(step))), -1)
    # The mark is written after the commit, so it may lag.
    while files.exists(record_key(index + 1)) or files.exists(record_key(index + 2)):
        index += 1
    return index


def mark_reached(files: Files, index: int) -> None:
    files.write(f"{STEPS}/{METADATA}", group_metadata(reached=index))


def _record_text(content: Any) -> bytes:
    return json.dumps(content, separators=(",", ":")).encode()
