"""Files and folders that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

from incspec_dask.errors import IncspecError, InputError


@contextmanager
def whole_file(location: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes its name when the block ends. After an error, the old one is untouched."""
    given = _local(location)
    if given.is_dir():
        raise InputError(f"{location} is a folder. Give the name of a file.")
    if given.exists() and not given.is_file():  # a pipe or a device must not be replaced
        with open(given, "wb") as stream:
            yield stream
        return
    path = Path(os.path.realpath(given))
    unfinished = _beside(path, location, partial(Path.touch, exist_ok=False))
    try:
        with open(unfinished, "wb") as file:
            if path.exists():
                shutil.copymode(path, unfinished)
            yield file
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        raise IncspecError(f"{location} was not written: {error.strerror or error}.") from error
    finally:
        unfinished.unlink(missing_ok=True)


@contextmanager
def whole_folder(location: str, may_replace: Callable[[Path], bool]) -> Iterator[Path]:
    """The same for a folder. What is there is replaced only if it is empty, or `may_replace`."""
    path = Path(os.path.realpath(_local(location)))
    if path.exists() and not (path.is_dir() and (may_replace(path) or not any(path.iterdir()))):
        raise InputError(f"{location} exists, and is not an earlier export. Choose another name.")
    unfinished = _beside(path, location, Path.mkdir)
    old = unfinished.with_suffix(".old")
    try:
        yield unfinished
        if path.exists():
            path.rename(old)
        unfinished.rename(path)
    except OSError as error:
        raise IncspecError(f"{location} was not written: {error.strerror or error}.") from error
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        for leftover in (unfinished, old):
            shutil.rmtree(leftover, ignore_errors=True)


def _local(location: str | os.PathLike[str]) -> Path:
    if "://" in os.fspath(location):
        raise InputError(f"Cannot write {location}: give a local path, and copy the file after.")
    return Path(os.path.expanduser(location))


def _beside(path: Path, location: object, make: Callable[[Path], None]) -> Path:
    unfinished = path.with_name(f".incspec-{secrets.token_hex(8)}.part")
    try:
        make(unfinished)
    except OSError as error:
        raise InputError(
            f"Cannot write {location}: {error.strerror}. Choose a path in a folder that exists "
            "and that you may write to."
        ) from error
    return unfinished
