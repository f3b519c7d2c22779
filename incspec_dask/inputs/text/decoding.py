"""A text file in any encoding, as blocks of whole UTF-8 lines that end in a line feed."""

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.inputs.sources import Source

LONGEST_LINE = 32 << 20
CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class Decoder:
    """Text is taken for UTF-8 until the first bytes beyond ASCII show that it is not."""

    def __init__(self, name: str, code_page: str | None, warn: Callable[[str], None]) -> None:
        self.name, self.code_page, self._warn = name, code_page, warn
        self.line = 1  # the number of the first line in the block last given
        self._settled: str | None = None

    def blocks(self, file: Any, size: int) -> Iterator[bytes]:
        """Only a file's last line can lack its line feed, and then it comes alone."""
        rest, waiting = b"", []
        for data in chain(self._narrow(file, size), [b""]):
            waiting.append(data)  # joined once, however long the line
            ended = not data or b"\n" in data or b"\r" in data
            if not ended and len(rest) + sum(map(len, waiting)) <= LONGEST_LINE:
                continue
            data, waiting = b"".join([rest, *waiting]), []
            # A carriage return may be the first half of a line end.
            whole = len(data.rstrip(b"\r")) if len(data) < LONGEST_LINE else len(data)
            data, held = _unix_line_ends(data[:whole]), data[whole:]
            cut = data.rfind(b"\n") + 1
            block, rest = data[:cut], data[cut:] + held
            if block:
                yield self._to_utf8(block)
                self.line += block.count(b"\n")
            if len(rest) > LONGEST_LINE:
                raise InputError(
                    f"{self.name}, line {self.line} is longer than the limit of "
                    f"{LONGEST_LINE >> 20} MB. Check that this is a table with one row a line."
                )
        if rest := _unix_line_ends(rest.rstrip(b"\x1a")):
            yield self._to_utf8(rest)

    def _narrow(self, file: Any, size: int) -> Iterator[bytes]:
        """The file's bytes, with UTF-16 and UTF-32 turned into UTF-8."""
        data = file.read(max(size, 64))
        marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
        encoding = marked or _unmarked_utf16(data[:64])
        if self.code_page and "\n".encode(self.code_page) != b"\n":
            # Named for a first file, it says nothing of a later one that is plainly narrow.
            wide = b"\0" in data or not codecs.lookup(self.code_page).name.startswith("utf")
            encoding = marked or (self.code_page if wide else None)
            self.code_page = None
        if encoding:
            self._settled = "utf-8"
        decoder = None
        if encoding == "utf-8-sig":
            data = data[3:] or file.read(size)
        elif encoding:
            decoder = codecs.getincrementaldecoder(encoding)()
        try:
            while data:
                yield decoder.decode(data).encode() if decoder else data
                data = file.read(size)
            if decoder:
                decoder.decode(b"", final=True)
        except UnicodeError as error:
            raise InputError(
                f"{self.name} is cut off or is not {encoding} text ({error}). Check --encoding."
            ) from error

    def _to_utf8(self, block: bytes) -> bytes:
        if (nul := block.find(b"\0")) >= 0:
            raise InputError(
                f"{self._place(block, nul)} has a NUL byte, so the file is damaged or is not a "
                "text table. If it is UTF-16 without a byte-order mark, pass --encoding utf-16-le."
            )
        if block.isascii():
            return block
        if self._settled is None:
            self._settled = "utf-8" if _is_utf8(block) else self.code_page or self._guess(block)
        try:
            text = block.decode(self._settled)
        except UnicodeDecodeError as error:
            raise self._undecodable(block, error.start, self._settled) from error
        return text.replace("\n\ufeff", "\n").removeprefix("\ufeff").encode()  # joined files

    def _guess(self, block: bytes) -> str:
        lines = b"\n".join([line for line in block.split(b"\n") if not line.isascii()][:2000])
        beyond = re.sub("[\0-\x7f]", "", lines.decode(errors="replace"))
        invalid = beyond.count("\ufffd")
        # Western accents come one or two at a time, between plain letters.
        runs = re.findall(rb"[\x80-\xff]+", lines)
        western = sum(len(run) for run in runs if len(run) > 2) < 0.2 * sum(map(len, runs))
        if len(beyond) >= 2 * invalid or (western and len(beyond) > invalid):
            return "utf-8"  # with stray bytes, which decoding then points out
        guess = "cp1252" if western else _likeliest_code_page(lines)
        if guess is None:
            return "utf-8"
        self._warn(f"{self.name} is not UTF-8 and is read as {guess}; --encoding names another")
        self.code_page = guess
        return guess

    def _undecodable(self, block: bytes, at: int, encoding: str) -> InputError:
        return InputError(
            f"{self._place(block, at)} has the byte 0x{block[at]:02x}, which is not {encoding} "
            "text. Name the file's encoding with --encoding (such as cp1252, cp1251 or cp932), "
            "or save it as UTF-8 throughout."
        )

    def _place(self, block: bytes, at: int) -> str:
        line = self.line + block.count(b"\n", 0, at)
        return f"{self.name}, line {line}"


def numbered_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Those that are not empty, without their padding."""
    decoder = Decoder(source.name, None, lambda _: None)
    with source.open() as file:
        for block in decoder.blocks(file, 1 << 16):
            for number, line in enumerate(block.decode().split("\n"), decoder.line):
                if line := line.strip():
                    yield number, line


def _unix_line_ends(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    # Python's csv module, used carelessly on Windows, writes two returns.
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 4 or bool(even) == bool(odd):
        return None
    return "utf-16-be" if even else "utf-16-le"


def _is_utf8(block: bytes) -> bool:
    try:
        block.decode()
    except UnicodeDecodeError:
        return False
    return True


def _likeliest_code_page(data: bytes) -> str | None:
    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_isolation=CODE_PAGES).best()
    return best.encoding if best is not None and best.coherence >= 0.5 else None
