"""Delimited text, tidied block by block and parsed by pyarrow."""

import copy
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from incspec_dask.errors import InputError
from incspec_dask.ids.column import text_array, text_buffers, texts_to_arrow, to_arrow, to_numpy
from incspec_dask.inputs.cells import cell_kind, decimal_marks, matches, proven_decimal, shown
from incspec_dask.inputs.headings import TOTAL_NAME
from incspec_dask.inputs.reading import Reading
from incspec_dask.inputs.sources import Source
from incspec_dask.inputs.table import JUDGED_COLUMNS, SAMPLE_ROWS, Chunk, Table
from incspec_dask.inputs.text.decoding import LONGEST_LINE, Decoder
from incspec_dask.inputs.text.layout import find_layout, spread_attributes
from incspec_dask.inputs.text.records import Records, dialect

BLOCK_BYTES = 4 << 20
HEAD_BYTES = 1 << 16
PART_BYTES = 32 << 20  # of a large file, for one task


class TextTable(Table):
    typed = False

    def __init__(self, source: Source, reading: Reading) -> None:
        notes: list[str] = []
        options = reading.options
        decoder = Decoder(source.name, options.encoding, notes.append)
        head = _read_head(source, decoder, options.skip_rows or 0)
        self._layout = layout = find_layout(head, source.name, reading, notes)
        super().__init__(source.name, layout.names, layout.width, options)
        self._source, self._encoding = source, decoder.code_page or options.encoding
        self._divisible = len(head) < PART_BYTES and self._encoding in (None, "utf-8")
        self._reading = reading
        self._span: tuple[int, int | None] | None = None  # the bytes in which its lines begin
        self.first_line, self.delimiter, self.notes = layout.first_line, layout.delimiter, notes

    @property
    def is_empty(self) -> bool:
        return self._layout.empty

    def decimal(self, column: int) -> str | None:
        own = self.options.decimal or proven_decimal(self.sample(column))
        found = own or self._common_decimal or self.usual_decimal
        # Semicolons are the delimiter where a point parts the thousands.
        doubted = [cell for cell in self.sample(column) if decimal_marks(cell) and "." in cell]
        if not found and doubted and self.delimiter == ";":
            place = f"{self.name}, {self.label(column)}"
            self.notes.append(f"{place}: {doubted[0]} is read as a fraction; --decimal , says not")
        return found

    def shown_decimal(self) -> str | None:
        return self.options.decimal or self._common_decimal

    @cached_property
    def _common_decimal(self) -> str | None:
        """The mark of its numbers, unless columns differ in it. Addresses are no numbers."""
        columns = (self._sample(i) for i in range(min(self.own, 50)))
        marks = {proven_decimal(c for c in cells if c.count(".") != 3) for cells in columns} - {
            None
        }
        return marks.pop() if len(marks) == 1 else None

    def parts(self) -> list[Table]:
        size = self._source.plain_size() if self._divisible else None
        if not size or size < 2 * PART_BYTES or b"\0" in self._source.head():
            return [self]
        parts = [copy.copy(self) for _ in range(size // PART_BYTES)]
        for i, part in enumerate(parts):
            part._span = i * PART_BYTES, None if part is parts[-1] else (i + 1) * PART_BYTES
            part._encoding = "utf-8"
        return [*parts]

    def _sample(self, column: int) -> list[str]:
        return [row[column] for row in self._layout.sample]

    def _chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        for records, first_line in self._blocks(columns) if self.width else ():
            text, kept = self._tidy(records, first_line)
            if len(kept):
                lines = records.lines[kept] + first_line
                parsed = self._parse(text, columns) or self._parse_by_row(text, lines)
                yield Chunk(self, len(kept), parsed, "line", lines)

    def _blocks(self, columns: Sequence[int]) -> Iterator[tuple[Records, int]]:
        """Whole records below the header, and the number of the line that they begin on."""
        layout, (start, stop) = self._layout, self._span or (0, None)
        splitter, marks = dialect(layout.delimiter), layout.comment.encode()
        decoder = Decoder(self.name, self._encoding, self.notes.append)
        skip = 0 if start else layout.skip
        held, line = b"", skip + 1
        with self._source.open() as file:
            file = self._between(file, start, stop) if self._span else file
            for block in decoder.blocks(file, BLOCK_BYTES):
                if (above := skip + 1 - decoder.line) > 0:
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
                wanted = layout.attributes
                held += block if wanted is None else spread_attributes(block, wanted)
        if stop is not None:
            yield splitter.records(held, marks, final=True), line
        elif held.strip():
            end = held.find(b"\n", len(held.rstrip())) + 1
            records = splitter.records(held[:end] if end else held + b"\n", marks, final=True)
            last = len(records) - 1
            if self._drops(records[last], line + int(records.lines[last]), bool(end), columns):
                records = splitter.records(held[: records.offsets[last]], marks, final=True)
            yield records, line

    def _between(self, file: Any, start: int, stop: int | None) -> Any:
        if start:
            file.seek(start - 1)
            file.readline(LONGEST_LINE)
        if stop is None:
            return file
        data = file.read(max(stop - file.tell(), 0))
        data += b"" if data.endswith(b"\n") or not data else file.readline(LONGEST_LINE)
        if not data.endswith(b"\n"):
            raise InputError(f"{self.name} has no line end near byte {stop:,}.")
        return io.BytesIO(data)

    def _drops(self, last: bytes, line: int, ended: bool, columns: Sequence[int]) -> bool:
        """Whether the last line is left out. One that looks cut off needs the user's word."""
        layout, choice = self._layout, self.options.last_line
        cells = dialect(layout.delimiter).fields(last)
        if choice == "keep" or not any(cells) or layout.is_comment(last):
            return False
        label, *values = [cell for cell in cells[:JUDGED_COLUMNS] if cell]
        above = [row for row in layout.sample if row != cells]
        total = TOTAL_NAME.fullmatch(label) and {*map(cell_kind, values)} - {"empty"} == {"number"}
        if total and above and not any(label in row for row in above):
            # Where edges go from words to numbers, it may well be one.
            edge = (
                self._reading.edges and all(cells[:2]) and self.kind(1) == "number" != self.kind(0)
            )
            fate = (
                "looks like a total"
                if edge
                else "is left out as a total; --last-line keep keeps it"
            )
            self.notes.append(f"{self.name}: the last line, {shown(label)}, {fate}")
            return not edge
        cut = len(cells) < self.own or (last.count(b'"') % 2 == 1 and not ended)
        if choice == "drop" and (cut or not ended):
            self.notes.append(
                f"{self.name}: the last line, {shown(last.decode().strip())}, is dropped as cut off"
            )
            return True
        remedy = "Complete it, or pass --last-line drop to leave it out"
        if not (cut or ended) and self.own - 1 in columns:
            rows = [*layout.sample[:-1], cells]
            *others, own = (re.sub(r"\d", "0", row[self.own - 1]) for row in rows)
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
        if layout.fields > 1 or self._reading.ids:  # else an empty line is a missing value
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
        if (fields := self._layout.fields) > JUDGED_COLUMNS:  # pyarrow is slow with so many
            data = np.frombuffer(text, np.uint8)
            marks = (data == ord(self.delimiter)) | (data == ord("\n"))
            ends = np.flatnonzero(marks)
            lines = np.flatnonzero(data[ends] == ord("\n"))
            if b'"' in text or (np.diff(lines, prepend=-1) != fields).any():
                return None
            offsets = np.concatenate([[0], ends - np.arange(len(ends))])
            return _Cells(text_array(offsets, data[~marks]), fields)
        names = [str(i) for i in range(fields)]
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

    def _parse_by_row(self, text: bytes, lines: np.ndarray) -> "_Cells":
        """Rows may differ in the empty fields at their end, and in nothing else."""
        splitter = dialect(self._layout.delimiter)
        records = splitter.records(text, b"", final=True)
        rows = []
        for i in range(len(records)):
            cells = splitter.fields(records[i])
            if len(cells) < self.own or any(cells[self.own :]):
                raise InputError(
                    f"{self.name}, line {lines[i]}: {shown(records[i].decode().strip())} has "
                    f"{len(cells)} field{'s' * (len(cells) != 1)}, where the other rows have "
                    f"{self.own}. Correct the line, or pass --delimiter or --skip-rows."
                )
            rows += cells[: self.own]
        return _Cells(texts_to_arrow(rows), self.own)

    def _misquoted(self, line: int, text: bytes) -> InputError:
        start = text[:200].decode(errors="ignore").partition("\n")[0]
        return InputError(
            f"{self.name}, line {line}: a quote in {shown(start)} is not closed at the end of "
            'its field. Close it, and write a quote inside a field as "".'
        )


class _Cells(Mapping[int, Any]):
    """The columns of rows that lie one after the other in one array."""

    def __init__(self, cells: Any, width: int) -> None:
        self._cells, self._width = cells, width

    def __len__(self) -> int:
        return self._width

    def __iter__(self) -> Iterator[int]:
        return iter(range(self._width))

    def __getitem__(self, column: int) -> Any:
        return self.block([column])

    def block(self, columns: Sequence[int]) -> Any:
        starts = np.arange(0, len(self._cells), self._width)
        return self._cells.take(to_arrow(np.add.outer(starts, columns).ravel()))


def _read_head(source: Source, decoder: Decoder, skip: int) -> bytes:
    """Enough lines to judge the layout by, however many comments come first."""
    blocks, rows, size = [], -skip, 0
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
