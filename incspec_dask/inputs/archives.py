"""Decompression, chosen by a file's first bytes and not by its name."""

import re
from contextlib import ExitStack
from typing import Any

from incspec_dask.errors import InputError

# What stands beside the data in an archive or a folder.
NOT_DATA = re.compile(
    r"(?i)^__MACOSX/|/$|(^|/)(\.|readme|licen[cs]e|changelog|meta\.|thumbs\.db|desktop\.ini)[^/]*$"
    r"|\.(md|rst|pdf|docx?|html?|png|jpe?g|svg|py|r|sh|ipynb|ya?ml|toml|md5|sha256)$"
)


def unpack(file: Any, name: str, stack: ExitStack) -> Any:
    head = _peek(file, 10)
    if head.startswith(b"PK\x03\x04"):
        file = _zip_member(file, name, stack)
        head = _peek(file, 10)
    if head.startswith(b"\x1f\x8b"):
        import gzip

        file = stack.enter_context(gzip.GzipFile(fileobj=file))
    elif re.match(rb"BZh\d(1AY&SY|\x17rE8P)", head):
        import bz2

        file = stack.enter_context(bz2.BZ2File(file))
    elif head.startswith(b"\xfd7zXZ\x00"):
        import lzma

        file = stack.enter_context(lzma.LZMAFile(file))  # noqa: SIM115
    elif head.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return stack.enter_context(pa.CompressedInputStream(file, "zstd"))
    if _peek(file, 263)[257:] in (b"ustar\x00", b"ustar "):
        raise InputError(f"{name} is a tar archive. Unpack it, and name the data file in it.")
    return file


def _peek(file: Any, size: int) -> bytes:
    head: bytes = file.read(size)
    file.seek(0)
    return head


def _zip_member(file: Any, name: str, stack: ExitStack) -> Any:
    import zipfile

    archive = stack.enter_context(zipfile.ZipFile(file))
    members = [member for member in archive.namelist() if not NOT_DATA.search(member)]
    spreadsheet = {"[Content_Types].xml", "mimetype"} & set(members)
    if spreadsheet or (len(members) > 1 and all(member.endswith(".npy") for member in members)):
        file.seek(0)
        return file
    if len(members) != 1:
        raise InputError(
            f"{name} holds {len(members)} files ({', '.join(members[:5])}), and a zip is read "
            "only if it holds one. Unpack it, and name the files you want."
        )
    try:
        return stack.enter_context(archive.open(members[0]))
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(f"Cannot unpack {name}: {error}. Unpack it yourself.") from error
