"""Files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from incspec_dask.errors import IncspecError, InputError


@contextmanager
def whole_file(location: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes its name when the block ends. After an error, the old one is untouched."""
    if "://" in os.fspath(location):
        raise InputError(f"Cannot write {location}: give a local path, and copy the file after.")
    given = Path(os.path.expanduser(location))
    if given.is_dir():
        raise InputError(f"{location} is a folder. Give the name of a file.")
    if given.exists() and not given.is_file():  # a pipe or a device must not be replaced
        with open(given, "wb") as stream:
            yield stream
        return
    path = Path(os.path.realpath(given))
    unfinished = path.with_name(f".incspec-{secrets.token_hex(8)}.part")
    try:
        unfinished.touch(exist_ok=False)
    except OSError as error:
        raise InputError(
            f"Cannot write {location}: {error.strerror}. Choose a path in a folder that exists "
            "and that you may write to."
        ) from error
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
