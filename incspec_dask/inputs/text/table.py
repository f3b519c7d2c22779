"""Delimited text, tidied block by block and parsed by pyarrow."""

import logging
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from incspec_dask.errors import InputError
from incspec_dask.ids.column import (
    text_array,
    text_buffers,
    texts_to_arrow,
    to_arrow,
    to_numpy,
)
from incspec_dask.inputs.cells import matches, shown
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.sources import Source
from incspec_dask.inputs.table import Chunk, Table
from incspec_dask.inputs.text.decoding import LONGEST_LINE, Decoder
from incspec_dask.inputs.text.layout import ATTRIBUTES, SAMPLE_ROWS, find_layout
from incspec_dask.inputs.text.records import Records, dialect

BLOCK_BYTES = 4 << 20
HEAD_BYTES = 1 << 16
log = logging.getLogger("incspec")


class TextTable(Table):
    typed = False

    def __init__(
        self,
        source: Source,
        options: ReadOptions,
        named: Sequence[Any],
        like: list[str] | None,
        least_columns: int,
    ) -> None:
        notes: list[str] = []
        decoder = Decoder(source.name, options.encoding, notes.append)
        head = _read_head(source, decoder, options)
        self._layout = layout = find_layout(head, source.name, options, named, like, least_columns)
        super().__init__(source.name, layout.names, layout.width, options)
        self._source, self._encoding = source, decoder.code_page or options.encoding
        self.first_line, self.notes = layout.first_line, notes
        if layout.titles:
            first, last = layout.titles[0], layout.titles[-1]
            lines = f"line {first} is" if first == last else f"lines {first} to {last} are"
            notes.append(f"{self.name}: {lines} skipped as a title; --skip-rows says otherwise")

    @property
    def is_empty(self) -> bool:
        return self._layout.empty

    def sample(self, column: int) -> list[str]:
        return [row[column] for row in self._layout.sample]

    def decimal(self, column: int) -> str | None:
        return self.options.decimal or self._layout.decimals.get(column)

    def chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        if not self.width:
            return
        for records, first_line in self._blocks(columns):
            text, kept = self._tidy(records, first_line)
            if len(kept):
                lines = records.lines[kept] + first_line
                parsed = self._parse(text, columns) or self._parse_ragged(text, lines, columns)
                assert all(len(values) == len(kept) for values in parsed.values())
                yield Chunk(self, len(kept), parsed, "line", lines)

    def _blocks(self, columns: Sequence[int]) -> Iterator[tuple[Records, int]]:
        """Whole records below the header, and the number of the line that they begin on."""
        layout = self._layout
        splitter, marks = dialect(layout.delimiter), layout.comment.encode()
        decoder = Decoder(self.name, self._encoding, log.warning)
        held, line = b"", layout.skip + 1
        with self._source.open() as file:
            for block in decoder.blocks(file, BLOCK_BYTES):
                if (above := layout.skip + 1 - decoder.line) > 0:
                    pieces = block.split(b"\n", above)
                    block = pieces[-1] if len(pieces) > above else b""
                # A block is held until it is known not to have the last row.
                if held and block.endswith(b"\n") and (block.strip() or len(held) > LONGEST_LINE):
                    records = splitter.records(held, marks, final=False)
                    yield records, line
                    line += held.count(b"\n", 0, records.offsets[-1])
                    held = records.rest
                    if len(held) > LONGEST_LINE:
                        raise self._misquoted(line, held)
                held += ATTRIBUTES.sub(b"", block) if layout.attributes else block
        if held.strip():
            end = held.find(b"\n", len(held.rstrip())) + 1
            records = splitter.records(held[:end] if end else held + b"\n", marks, final=True)
            last = len(records) - 1
            if self._drops(records[last], line + int(records.lines[last]), bool(end), columns):
                records = splitter.records(held[: records.offsets[last]], marks, final=True)
            yield records, line

    def _drops(self, last: bytes, line: int, ended: bool, columns: Sequence[int]) -> bool:
        """Whether the last line is left out. One that looks cut off needs the user's word."""
        layout, choice = self._layout, self.options.last_line
        cells = dialect(layout.delimiter).fields(last)
        if choice == "keep" or not any(cells) or layout.is_comment(last):
            return False
        cut = len(cells) < self.width or (last.count(b'"') % 2 == 1 and not ended)
        if choice == "drop" and (cut or not ended):
            log.warning("%s: the last line, %d, is dropped as cut off", self.name, line)
            return True
        remedy = "Complete it, or pass --last-line drop to leave it out"
        if not (cut or ended) and self.width - 1 in columns:
            rows = [*layout.sample[:-1], cells]
            *others, own = (re.sub(r"\d", "0", row[self.width - 1]) for row in rows)
            shape = others[0] if len(set(others)) == 1 else ""
            telling = len(shape) >= 8 or (len(shape) > 3 and len(others) >= 20)
            cut = telling and shape != own and shape.startswith(own)
            remedy += " (--last-line keep if it is whole)"
        if cut:
            raise InputError(
                f"{self.name}, line {line}: the last line, {shown(last.decode().strip())}, is "
                f"shorter than the others and looks cut off. {remedy}."
            )
        return False

    def _tidy(self, records: Records, first_line: int) -> tuple[bytes, np.ndarray]:
        """The text without comments, empty rows and padding, and which records it holds."""
        layout, splitter = self._layout, dialect(self._layout.delimiter)
        text = records.block[: records.offsets[-1]]
        array = text_array(records.offsets, text)
        keep, blank = np.ones(len(records), bool), np.zeros(len(records), bool)
        firsts = np.frombuffer(text, np.uint8)[records.offsets[:-1]]
        marks = layout.comment.encode()
        suspects = np.zeros(256, bool)
        suspects[list(b' \t\n"' + layout.delimiter.encode() + marks + layout.header[:1])] = True
        if len(places := np.flatnonzero(suspects[firsts])):
            some = array.take(to_arrow(places))
            blank[places] = matches(some, f'^([ \\t\\x{ord(layout.delimiter):02x}]|"")*\\n$')
            if marks:
                marked = "^[ \\t]*[" + "".join(f"\\x{mark:02x}" for mark in marks) + "]"
                for i in places[matches(some, marked)].tolist():
                    keep[i] = not self._is_comment(records[i], first_line + records.lines[i])
            if layout.header and b"\n" + layout.header in b"\n" + text:
                keep[places[to_numpy(pc.starts_with(some, layout.header.decode()))]] = False
        for i in records.misquoted:
            if keep[i]:
                raise self._misquoted(first_line + int(records.lines[i]), records[i])
        if layout.fields > 1:
            keep &= ~blank
        kept = np.flatnonzero(keep)
        if len(kept) < len(records):
            text = text_buffers(array.take(to_arrow(kept)))[1].tobytes()
        return splitter.trim(text), kept

    def _is_comment(self, record: bytes, line: int) -> bool:
        comment = record == self._layout.header or self._layout.is_comment(record)
        if comment is None:
            raise InputError(
                f"{self.name}, line {line}: {shown(record.decode().strip())} could be a comment "
                f"or a row. Pass --comment '{chr(record.lstrip()[0])}' or --comment none."
            )
        return comment

    def _parse(self, text: bytes, columns: Sequence[int]) -> Any:
        """The columns as text, or None if the rows differ in length."""
        names = [str(i) for i in range(self._layout.fields)]
        wanted = [names[i] for i in dict.fromkeys(columns)]
        try:
            table = csv.read_csv(
                pa.BufferReader(text),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
                csv.ParseOptions(
                    delimiter=self._layout.delimiter,
                    newlines_in_values=b'"' in text,
                    ignore_empty_lines=False,
                ),
                csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.large_string()),
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return {int(name): table[name].combine_chunks() for name in wanted}

    def _parse_ragged(self, text: bytes, lines: np.ndarray, columns: Sequence[int]) -> Any:
        """Rows may differ in the empty fields at their end, and in nothing else."""
        splitter = dialect(self._layout.delimiter)
        records = splitter.records(text, b"", final=True)
        rows = []
        for i in range(len(records)):
            cells = splitter.fields(records[i])
            if len(cells) < self.width or any(cells[self.width :]):
                raise InputError(
                    f"{self.name}, line {lines[i]}: {shown(records[i].decode().strip())} has "
                    f"{len(cells)} field{'s' * (len(cells) != 1)}, where the other rows have "
                    f"{self.width}. Correct the line, or pass --delimiter or --skip-rows."
                )
            rows.append(cells)
        return {column: texts_to_arrow([row[column] for row in rows]) for column in columns}

    def _misquoted(self, line: int, text: bytes) -> InputError:
        start = text[:200].decode(errors="ignore").partition("\n")[0]
        return InputError(
            f"{self.name}, line {line}: a quote in {shown(start)} is not closed at the end of "
            'its field. Close it, and write a quote inside a field as "".'
        )


def _read_head(source: Source, decoder: Decoder, options: ReadOptions) -> bytes:
    """Enough lines to judge the layout by, however many comments come first."""
    blocks, rows, size = [], -(options.skip_rows or 0), 0
    with source.open() as file:
        for block in decoder.blocks(file, HEAD_BYTES):
            blocks.append(block if block.endswith(b"\n") else block + b"\n")
            rows += len(re.findall(rb"(?m)^(?![#%]+\s)[ \t]*\S", block))
            size += len(block)
            if rows >= SAMPLE_ROWS or (size > BLOCK_BYTES and rows >= 3):
                break
            if size > 4 * LONGEST_LINE:
                raise InputError(
                    f"{source.name} has no table in its first {size >> 20} MB. "
                    "Cut off what comes before it."
                )
    return b"".join(blocks)
