"""Paths, globs, URLs and standard input, as streams of decompressed bytes."""

import glob
import io
import json
import logging
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import numpy as np
import xxhash

from incspec_dask.errors import InputError
from incspec_dask.inputs.archives import NOT_DATA, unpack
from incspec_dask.store.arrays import StoredArray

if TYPE_CHECKING:
    from incspec_dask.inputs.feed import Workspace

STREAM_PART = 32 << 20  # a longer pipe is kept in scratch space, in parts of this size
WEB_TIMEOUT = 60  # seconds
_FAILING_LIBRARIES = ("zlib", "zipfile", "_lzma", "http", "botocore", "aiohttp")
log = logging.getLogger("incspec")


@dataclass(frozen=True)
class Source:
    name: str  # as the user wrote it
    location: str | None  # an absolute path or a URL
    parts: tuple[bytes | StoredArray, ...] = ()  # the content of a pipe, which can be read once
    is_zarr: bool = False
    folders: tuple[tuple[str, str], ...] = ()  # the columns in a path such as day=2024-03-01/

    @classmethod
    def of_bytes(cls, name: str, content: bytes) -> "Source":
        starts = range(0, len(content), STREAM_PART)
        return cls(name, None, tuple(content[start : start + STREAM_PART] for start in starts))

    @contextmanager
    def open(self) -> Iterator[Any]:
        with _reporting(self.name), ExitStack() as stack:
            yield unpack(stack.enter_context(self._open_raw()), self.name, stack)

    def head(self) -> bytes:
        with self.open() as file:
            return file.read(2048)

    def plain_size(self) -> int | None:
        """None if it is compressed."""
        with _reporting(self.name), self._open_raw() as raw, ExitStack() as stack:
            return raw.seek(0, os.SEEK_END) if unpack(raw, self.name, stack) is raw else None

    def holds(self, size: int) -> bool:
        """Whether the content has that many bytes."""
        if (known := self.plain_size()) is not None:
            return known >= size
        with self.open() as file:
            while size > 0 and (data := file.read(1 << 20)):
                size -= len(data)
        return size <= 0

    def digest(self) -> str:
        """Of the content, however it is compressed and whatever it is called."""
        digest = xxhash.xxh3_128()
        if self.is_zarr:
            system, root = _filesystem(str(self.location))
            for path in sorted(system.find(root)):
                digest.update(path.removeprefix(root).encode())
                digest.update(system.cat_file(path))
        else:
            with self.open() as file:
                while data := file.read(1 << 20):
                    digest.update(data)
        return digest.hexdigest()

    def _open_raw(self) -> Any:
        if self.location is None:
            return io.BufferedReader(_PartReader(self.parts))
        if "://" not in self.location:
            return open(self.location, "rb")
        system, path = _filesystem(self.location)
        return system.open(path, "rb")


def is_paths(data: Any) -> bool:
    items = data if isinstance(data, list | tuple) else [data]
    return bool(items) and all(isinstance(item, str | os.PathLike) for item in items)


def expand(paths: Any, workspace: "Workspace") -> list[list[Source]]:
    """The files of each item. A glob or a folder is one item of many files."""
    items = [os.fspath(p) for p in (paths if isinstance(paths, list | tuple) else [paths])]
    if items.count("-") > 1:
        raise InputError("Standard input can be read only once. Give '-' once.")
    return [_expand_item(item, workspace) for item in items]


def combine_digests(*values: Any) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(values, sort_keys=True).encode())


def _expand_item(item: str, workspace: "Workspace") -> list[Source]:
    if item == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("'-' reads standard input, but nothing is piped in. Name a file.")
        return [_keep_stream("standard input", sys.stdin.buffer, workspace)]
    if item.startswith(("http://", "https://")):
        return [_download(item, workspace)]
    if "://" in item.removeprefix("file://"):
        return _expand_url(item)
    path = os.path.expanduser(item.removeprefix("file://"))
    paths = [path]
    if not os.path.exists(path):
        paths = _matches(glob.glob(path, recursive=True), path)
        if not paths:
            raise _missing(item)
    sources = []
    for path in paths:
        if os.path.isdir(path):
            sources += _expand_folder(path) if len(paths) == 1 or "**" not in item else []
        elif os.path.isfile(path) and not path.startswith(("/dev/stdin", "/dev/fd/")):
            sources.append(Source(path, os.path.abspath(path), folders=_folders(path)))
        else:
            with _reporting(path), open(path, "rb") as pipe:
                sources.append(_keep_stream(path, pipe, workspace))
    return sources


def _expand_folder(folder: str) -> list[Source]:
    if any(os.path.exists(os.path.join(folder, mark)) for mark in ("zarr.json", ".zarray")):
        return [Source(folder, os.path.abspath(folder), is_zarr=True)]
    found = [os.path.join(root, name) for root, _, names in os.walk(folder) for name in names]
    if not (paths := _data_files(found, folder)):
        raise InputError(f"The folder {folder} holds no data. Name a file, or a folder of parts.")
    return [Source(path, os.path.abspath(path), folders=_folders(path)) for path in paths]


def _expand_url(url: str) -> list[Source]:
    system, path = _filesystem(url)
    try:
        if system.isfile(path):
            return [Source(url, url)]
        if glob.has_magic(path):
            matches = system.glob(path, detail=True)
            files = [name for name, info in matches.items() if info["type"] == "file"]
            found = _matches(files, path)
        elif any(system.isfile(f"{path}/{mark}") for mark in ("zarr.json", ".zarray")):
            return [Source(url, url, is_zarr=True)]
        else:
            found = _data_files(system.find(path), path)
    except Exception as error:  # each client library has its own
        raise InputError(f"Cannot reach {url}: {error}. Check the URL and your access.") from error
    if not found:
        raise _missing(url)
    names = map(system.unstrip_protocol, found)
    return [Source(name, name, folders=_folders(name)) for name in names]


def _download(url: str, workspace: "Workspace") -> Source:
    """Once and from the start, since a web server need not serve ranges or the same bytes twice."""
    from urllib.request import urlopen

    with _reporting(url), urlopen(url, timeout=WEB_TIMEOUT) as response:
        source = _keep_stream(url, response, workspace)
        if getattr(response, "length", None):
            raise EOFError
    return source


def _folders(path: str) -> tuple[tuple[str, str], ...]:
    found = re.findall(r"(?:^|/)(\w+)=([^/]*)(?=/)", path.replace(os.sep, "/"))
    return tuple((key, unquote(value)) for key, value in found)


def _matches(paths: list[str], pattern: str) -> list[str]:
    name = os.path.basename(pattern)
    found = [path for path in paths if _is_marker(name) or not _is_marker(os.path.basename(path))]
    return _without_notes(found) if not name.strip("*") else _in_order(found)


def _data_files(paths: list[str], folder: str) -> list[str]:
    return _without_notes([path for path in paths if not _is_marker(path.removeprefix(folder))])


def _without_notes(paths: list[str]) -> list[str]:
    if notes := _in_order(path for path in paths if NOT_DATA.search(os.path.basename(path))):
        log.warning("Left out as no data: %s", ", ".join(notes[:5]) + ", ..." * (len(notes) > 5))
    return _in_order(set(paths) - set(notes))


def _is_marker(path: str) -> bool:
    """Such as the _SUCCESS and .crc files that Spark leaves beside its parts."""
    return any(name.startswith((".", "_")) for name in path.split(os.sep))


def _in_order(paths: Iterable[str]) -> list[str]:
    """Part 2 before part 10."""

    def natural(path: str) -> list[Any]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", path))]

    return sorted(sorted(paths), key=natural)


@contextmanager
def _reporting(name: str) -> Iterator[None]:
    try:
        yield
    except EOFError as error:
        raise InputError(f"{name} is cut off: its data ends too soon. Copy it again.") from error
    except Exception as error:
        library = type(error).__module__.partition(".")[0]
        if not (isinstance(error, OSError) or library in _FAILING_LIBRARIES):
            raise
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read {name}: {cause}. Check that it is there, whole and readable."
        ) from error


def _missing(item: str) -> InputError:
    if glob.has_magic(item):
        return InputError(f"No file matches {item}. Check the pattern.")
    return InputError(f"The file {item or repr(item)} does not exist. Check the path.")


def _filesystem(url: str) -> tuple[Any, str]:
    from fsspec.core import url_to_fs

    try:
        return url_to_fs(url, **({"use_listings_cache": False} if url.startswith("s3") else {}))
    except (ImportError, ValueError) as error:
        remedy = "Install incspec-dask[s3]" if url.startswith("s3") else error
        raise InputError(f"Cannot open {url}. {remedy}.") from error


def _keep_stream(name: str, stream: Any, workspace: "Workspace") -> Source:
    parts: list[bytes | StoredArray] = []
    while data := stream.read(STREAM_PART):
        spill = len(data) == STREAM_PART
        parts.append(workspace.draft.scratch("pipe", np.frombuffer(data, "u1")) if spill else data)
    return Source(name, None, tuple(parts))


class _PartReader(io.RawIOBase):
    """A pipe's content as a file that can seek, as zip and Parquet need."""

    def __init__(self, parts: tuple[bytes | StoredArray, ...]) -> None:
        self._parts, self._position = parts, 0
        self._size = sum(len(p) if isinstance(p, bytes) else p.nbytes for p in parts)
        self._held: tuple[int, Any] = (-1, b"")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max((0, self._position, self._size)[whence] + offset, 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        index, offset = divmod(self._position, STREAM_PART)
        if self._held[0] != index:
            part = self._parts[index]
            self._held = index, memoryview(part) if isinstance(part, bytes) else part.read().data
        data = self._held[1][offset : offset + len(buffer)]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
