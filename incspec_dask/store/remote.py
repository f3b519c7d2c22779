"""A store's file operations on object storage, through fsspec."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.store.background import Unflushed
from incspec_dask.store.files import Files, pieces_of

# Elsewhere fsspec may look first and write afterwards, which lets two writers both win.
_CONDITIONAL_PUT = ("s3", "s3a")
_CONFLICT, _EXISTS = 409, 412  # another request on the key is under way; the key is taken
_PAUSES = (0.05, 0.1, 0.2, 0.5, 1, 2, 4)  # seconds before each new try after a conflict
_MOST_DELETED = 1000  # keys in one request
_REQUEST_BYTES = 1 << 19  # one more request costs about as much as reading this much more


class RemoteFiles(Files):
    remote = True
    _failures = Exception  # each client library has its own

    def check_writable(self) -> None:
        scheme = self.location.partition("://")[0]
        if scheme not in _CONDITIONAL_PUT:
            raise InputError(
                f"Cannot write a store at {self.location}: commits need a conditional put, which "
                f"is not available for {scheme}://. Use a local path or an s3:// URL."
            )

    def check_bucket(self) -> None:
        system = self._system()
        bucket, prefix, _ = system.split_path(self.path(""))
        with self._reporting("list", ""), suppress(FileNotFoundError):
            # Not head_bucket, which a policy for one prefix forbids.
            system.call_s3("list_objects_v2", Bucket=bucket, Prefix=f"{prefix}/", MaxKeys=1)
            return
        raise InputError(f"Cannot make a store at {self.location}: create the bucket first.")

    def read(self, key: str) -> np.ndarray | None:
        system = self._system()
        with self._reporting("read", key), suppress(FileNotFoundError):
            return np.frombuffer(system.cat_file(self.path(key)), np.uint8)
        return None

    def gather(self, key: str, size: int, width: int, numbers: np.ndarray) -> np.ndarray | None:
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) * width > _REQUEST_BYTES) + 1)
        starts = [int(run[0]) * width for run in runs]
        ends = [min(size, (int(run[-1]) + 1) * width) for run in runs]
        system, pieces = self._system(), []
        with self._reporting("read", key):
            parts = system.cat_ranges([self.path(key)] * len(runs), starts, ends, on_error="return")
        for run, start, end, part in zip(runs, starts, ends, parts, strict=True):
            if isinstance(part, Exception) or len(part) != end - start:
                return None
            pieces.append(pieces_of(np.frombuffer(part, np.uint8), width, run - run[0]))
        return np.concatenate(pieces)

    def exists(self, key: str) -> bool:
        return self.read(key) is not None

    def names(self, key: str) -> list[str]:
        system = self._system()
        with self._reporting("list", key), suppress(FileNotFoundError):
            folder = system._strip_protocol(self.path(key)) + "/"
            found = (path.removeprefix(folder) for path in system.ls(folder, detail=False))
            return [name.rstrip("/") for name in found if name and f"{name}/" != folder]
        return []

    def size(self, key: str) -> int:
        system = self._system()
        with self._reporting("list", key):
            return sum(file["size"] for file in system.find(self.path(key), detail=True).values())

    def write_folder(
        self, key: str, contents: Mapping[str, memoryview], flush: bool | Unflushed
    ) -> None:
        for name, data in contents.items():
            self.write(f"{key}/{name}", bytes(data))

    def write(self, key: str, data: bytes, later: Unflushed | None = None) -> None:
        self._put(key, data, "overwrite")

    def create(self, key: str, data: bytes) -> bool:
        return self._put(key, data, "create")  # If-None-Match: *

    def _put(self, key: str, data: bytes, mode: str) -> bool:
        self.check_writable()
        system, pauses = self._system(), list(_PAUSES)
        with self._reporting("write", key):
            while True:
                try:
                    system.pipe_file(self.path(key), data, mode=mode)
                    return True
                except OSError as error:
                    # Only AWS words its refusal so that s3fs knows it.
                    if isinstance(error, FileExistsError) or _status(error) == _EXISTS:
                        return False
                    if _status(error) != _CONFLICT or not pauses:
                        raise
                time.sleep(pauses.pop(0))

    def flush(self, key: str) -> None:
        """An object is durable once its put has returned, and there are no folders."""

    def remove(self, key: str) -> None:
        system = self._system()
        with suppress(Exception):
            # Not `rm`, which takes keys as globs.
            found = [path.partition("/") for path in system.find(self.path(key))]
            for first in range(0, len(found), _MOST_DELETED):
                keys = [{"Key": name} for _, _, name in found[first : first + _MOST_DELETED]]
                system.call_s3("delete_objects", Bucket=found[0][0], Delete={"Objects": keys})

    def _system(self) -> Any:
        import fsspec

        scheme = self.location.partition("://")[0]
        try:
            # fsspec keeps the instance. A cached listing would hide other writers' commits.
            return fsspec.filesystem(scheme, use_listings_cache=False)
        except ImportError as error:
            remedy = "Install incspec-dask[s3]" if scheme in _CONDITIONAL_PUT else str(error)
            raise InputError(f"Cannot open {self.location}. {remedy}.") from error
        except ValueError as error:
            raise InputError(f"Cannot open {self.location}: {error}.") from error


def _status(error: OSError) -> int | None:
    response = getattr(error.__cause__, "response", None) or {}
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
