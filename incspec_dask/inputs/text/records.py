"""The rows in a block of delimited text: where each begins, and its fields."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow.compute as pc

from incspec_dask.ids.column import text_array, to_numpy

_INSIDE = '[^"]*(?:""[^"]*)*'
_QUOTED = f'"{_INSIDE}"'


@dataclass(frozen=True)
class Records:
    """A record is a line, or several if a quoted field holds line breaks."""

    block: bytes
    offsets: np.ndarray  # record i is block[offsets[i] : offsets[i + 1]]
    lines: np.ndarray  # the line that each begins on, from 0
    misquoted: list[int]  # records whose quotes do not pair up

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, i: int) -> bytes:
        return self.block[self.offsets[i] : self.offsets[i + 1]]

    @property
    def rest(self) -> bytes:
        """A last record whose closing quote is still to come."""
        return self.block[self.offsets[-1] :]


class Dialect:
    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        mark = f"\\x{ord(delimiter):02x}"
        pad = " " if delimiter == "\t" else " \t"
        self._pads = [character.encode() for character in pad]
        if delimiter == " ":
            field, gap = f'(?:{_QUOTED}|[^" \t\n][^ \t\n]*)', "[ \t]+"
            start = f"[ \t]*(?:{field}{gap})*"
            self._record = f"{start}{field}?\n"
            padded = f"[ \t]*({_QUOTED}|[^ \t\n]+)[ \t]*(\n?)"
        else:
            field = f'[{pad}]*(?:{_QUOTED}[{pad}]*|[^"{mark}{pad}\n][^{mark}\n]*)?'
            start = f"(?:{field}{mark})*"
            self._record = f"{start}{field}\n"
            plain = f"(?:[^{mark}\n]*[^{mark}{pad}\n])?"
            padded = f"[{pad}]*({_QUOTED}|{plain})[{pad}]*({mark}|\n)"
        self._whole = re.compile(self._record.encode())
        self._unclosed = re.compile(f'{start}[{pad}]*"{_INSIDE}\\Z'.encode())
        self._padded = re.compile(padded.encode())

    def records(self, block: bytes, comment: bytes, final: bool) -> Records:
        ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1
        offsets = np.concatenate([[0], ends])
        if b'"' not in block:
            return Records(block, offsets, np.arange(len(ends)), [])
        whole = pc.match_substring_regex(text_array(offsets, block), f"^{self._record}$")
        starts, misquoted, done = np.ones(len(offsets), bool), [], 0
        for line in np.flatnonzero(~to_numpy(whole)).tolist():
            start = int(offsets[line])
            if start < done:
                continue
            if block[start] in comment:
                misquoted.append(line)
            elif match := self._whole.match(block, start):
                done = match.end()
                starts[line + 1 : np.searchsorted(offsets, done)] = False
            elif not final and self._unclosed.match(block, start):
                starts[line + 1 :] = False
                break
            else:
                misquoted.append(line)
        lines = np.flatnonzero(starts)
        return Records(
            block, offsets[lines], lines[:-1], np.searchsorted(lines, misquoted).tolist()
        )

    def fields(self, record: bytes) -> list[str]:
        if b'"' in record:
            return [_unquote(field.decode()) for field, _ in self._padded.findall(record)]
        if self.delimiter == " ":
            return [field.decode() for field in record.split()]
        return [field.strip(" \t\n") for field in record.decode().split(self.delimiter)]

    def trim(self, block: bytes) -> bytes:
        """Without the spaces around fields. Those inside quotes stay."""
        mark = self.delimiter.encode()
        spaced = self.delimiter == " "
        pads = [pad for pad in self._pads if pad in block]
        if not pads:
            return block
        data = np.frombuffer(b"\n" + block, np.uint8)
        padding = np.logical_or.reduce([data == ord(pad) for pad in pads])
        edge = (data == ord("\n")) | (padding if spaced else data == ord(mark))
        untidy = (padding[1:] & edge[:-1]).any() or (padding[:-1] & edge[1:]).any()
        if b'"' in block and (untidy or (spaced and b"\t" in pads)):
            return b"".join(f + (end or mark) for f, end in self._padded.findall(block))
        if spaced:
            block = block.replace(b"\t", b" ")
        if not untidy:
            return block
        # A run of padding goes if it touches an edge; between spaced fields its first byte stays.
        changes = np.flatnonzero(np.diff(padding)) + 1
        first, stop = changes[::2], changes[1::2]
        edge &= ~padding
        outer = edge[first - 1] | edge[stop]
        steps = np.zeros(len(data), np.int8)
        steps[(first + ~outer) if spaced else first[outer]] += 1
        steps[stop if spaced else stop[outer]] -= 1
        return np.frombuffer(block, np.uint8)[np.cumsum(steps, dtype=np.int8)[1:] == 0].tobytes()


@cache
def dialect(delimiter: str) -> Dialect:
    return Dialect(delimiter)


def _unquote(field: str) -> str:
    quoted = len(field) > 1 and field[0] == field[-1] == '"'
    return field[1:-1].replace('""', '"') if quoted else field
