"""How a text table is laid out, judged from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.inputs.cells import cell_kind, decimal_marks
from incspec_dask.inputs.reading import Reading
from incspec_dask.inputs.table import SAMPLE_ROWS
from incspec_dask.inputs.text.header import Row, find_header
from incspec_dask.inputs.text.records import dialect

SAMPLE_CELLS = 20_000
DELIMITERS = "\t;|, "  # the rarer a mark is inside a field, the earlier
COMMENT = "#%"
_ATTRIBUTES = re.compile(rb" \{.*\}$", re.MULTILINE)  # as networkx writes after each edge
_ENCLOSED = re.compile(r'(?<![^\s;|,])("[^"]*(""[^"]*)*"|\([^()\n]*\))(?![^\s;|,])')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+[,;\t][+-]?\d)")


@dataclass(frozen=True)
class Layout:
    empty: bool = True
    delimiter: str = ","
    fields: int = 0  # in a row, counting empty ones at its end
    width: int = 0
    names: list[str] | None = None
    header: bytes = b""  # dropped wherever it comes again, as in files joined end to end
    skip: int = 0  # lines above the first row
    comment: str = COMMENT
    hashtags: bool | None = False  # whether rows, too, begin with a comment's mark, if known
    attributes: dict[str, Any] | None = None  # those wanted, if each edge is followed by some
    sample: list[list[str]] = field(default_factory=list)
    first_line: str = ""

    def is_comment(self, record: bytes) -> bool | None:
        """None if it could as well be a row."""
        text = record.lstrip(b" \t").decode()
        if not _is_marked(text, self.comment):
            return False
        fits = len(dialect(self.delimiter).fields(record)) == self.fields
        if self.hashtags is False or not (fits and _is_hashtag(text)):
            return True
        return False if self.hashtags else None


def find_layout(head: bytes, name: str, reading: Reading, notes: list[str]) -> Layout:
    """`head` is whole lines. What the user should know is added to `notes`."""
    options = reading.options
    marks = {None: COMMENT, "none": ""}.get(options.comment, options.comment or "")
    first_line = head[: head.find(b"\n")].decode()
    skip, delimiter = options.skip_rows or 0, options.delimiter
    if declared := re.fullmatch(r'(?i)"?sep=([ -~\t])"?', first_line):  # Excel's own line
        skip, delimiter = max(skip, 1), delimiter or declared[1]
    pieces = head.split(b"\n", min(skip, len(head)))
    head = pieces[-1] if len(pieces) > skip else b""
    attributes = None
    if re.search(rb"(?m)\A(#.*\n)*\S+ \S+ \{.*\}$", head):
        attributes = {k: v for k, v in reading.attributes.items() if f"'{k}':".encode() in head}
        head = spread_attributes(head, attributes)
    delimiter = delimiter or _find_delimiter(head.decode(), marks, reading)

    rows, comments = _split(head, delimiter, marks, skip)
    tagged = [row for row in comments if _is_hashtag(row.text.decode().lstrip())]
    numbered = rows and all(cell_kind(row.cells[0]) != "text" for row in rows[-5:][len(rows) > 1 :])
    hashtags = None if options.comment is None and not numbered else False
    if hashtags is None and (rows or tagged):
        fields = _usual_length(rows or tagged)
        tagged = [row for row in tagged if len(row.cells) == fields]
        marked = any(_is_marked(c, marks) for row in rows + tagged for c in row.cells[1:50])
        hashtags = marked or len(tagged) > len(rows) or None
        rows = sorted(rows + tagged)
    if not rows:
        return Layout(first_line=first_line)

    fields = _usual_length(rows)
    header, start = (None, 0) if attributes else find_header(rows, fields, name, reading, notes)
    if skipped := [row.line + 1 for row in rows[:start] if row is not header]:
        first, last = skipped[0], skipped[-1]
        lines = f"line {first} is" if first == last else f"lines {first} to {last} are"
        notes.append(f"{name}: {lines} skipped as a title; --skip-rows says otherwise")
    body = rows[start:]
    if header is None and options.header is not False and body:
        header = _commented_header(comments, body[0], delimiter, marks, reading.named)
    sample = [row.cells for row in body if len(row.cells) == fields]
    if sample and all(row[0].startswith("(") and ")" not in row[0] for row in sample):
        raise InputError(
            f"{name}, line {body[0].line + 1}: the delimiter also stands inside brackets. "
            "Put such fields in quotes, or part them by another mark and pass --delimiter."
        )
    names = None if header is None else _names(header, fields, marks)
    names = ["source", "target", *attributes] if attributes else names
    width = fields
    while width > 1 and not any(row[width - 1] for row in [*sample, names or [""] * fields]):
        width -= 1
    return Layout(
        empty=not body,
        delimiter=delimiter,
        fields=fields,
        width=width,
        names=names and names[:width],
        header=header.text if header else b"",
        skip=body[0].line if body else rows[-1].line + rows[-1].text.count(b"\n"),
        comment=marks,
        hashtags=hashtags,
        attributes=attributes,
        sample=sample,
        first_line=first_line,
    )


def spread_attributes(block: bytes, wanted: dict[str, Any]) -> bytes:
    """A field for each wanted attribute, in place of a dict such as {'weight': 4}."""
    patterns = {
        re.compile(rf"'{re.escape(key)}': (?:[\w.]+\()?('[^']*'|[^,}})]*)".encode()): usual
        for key, usual in wanted.items()
    }

    def fields(edge: re.Match[bytes]) -> bytes:
        found = ((pattern.search(edge[0]), usual) for pattern, usual in patterns.items())
        values = (match[1] if match else str(usual).encode() for match, usual in found)
        return b"".join(b" " + value.replace(b"'", b'"') for value in values)

    return _ATTRIBUTES.sub(fields if wanted else b"", block)


def _is_marked(text: str, marks: str) -> bool:
    return bool(text) and text[0] in marks and not _SPREADSHEET_ERROR.match(text)


def _is_hashtag(text: str) -> bool:
    return len(text) > 1 and text[1] not in " \t\n" + COMMENT


def _split(head: bytes, delimiter: str, marks: str, skip: int) -> tuple[list[Row], list[Row]]:
    """The first rows that are not empty, and the comments among them."""
    splitter = dialect(delimiter)
    records = splitter.records(head, marks.encode(), final=True)
    rows: list[Row] = []
    comments: list[Row] = []
    cells = 0
    for i in range(len(records)):
        row = Row(skip + int(records.lines[i]), records[i], splitter.fields(records[i]))
        if any(row.cells):
            marked = _is_marked(row.text.decode().lstrip(" \t"), marks)
            (comments if marked else rows).append(row)
            cells += 0 if marked else len(row.cells)
        if len(rows) >= SAMPLE_ROWS or (
            len(rows) > 3 and cells > SAMPLE_CELLS * (1 if len(rows) > 20 else 20)
        ):
            break
    return rows, comments


def _usual_length(rows: list[Row]) -> int:
    """Of the rows with numbers or dates if there are any, since titles have few."""
    typed = [row for row in rows if set(row.kinds) - {"text", "empty"}]
    judged = typed if 2 * len(typed) >= len(rows) else rows
    counts = Counter(len(row.cells) for row in judged)
    return max(counts, key=lambda length: (counts[length], length > 1))


def _find_delimiter(head: str, marks: str, reading: Reading) -> str:
    lines = head.split("\n")
    unmarked = (line for line in lines if line.strip() and not _is_marked(line.lstrip(), marks))
    text = "\n".join([*islice(unmarked, 60)] or islice(filter(_is_hashtag, lines), 60))
    text = text[: text.find("\n", 1 << 20)] if "\n" in text[1 << 20 :] else text
    lines = _ENCLOSED.sub(lambda m: re.sub(r"[\s;|,]", "", m[0]), text).split("\n")
    splits, shares = {}, {}
    for mark in DELIMITERS:
        rows = [line.split() if mark == " " else line.split(mark) for line in lines]
        length, count = Counter(len(row) for row in reversed(rows)).most_common(1)[0]
        if length == 1 and reading.edges:
            length = max(map(len, rows))
            count = sum(len(row) == length for row in rows)
        if length > 1:
            splits[mark] = [cell.strip() for row in rows if len(row) == length for cell in row]
            shares[mark] = count
    decimal = reading.options.decimal or reading.settled.get("decimal")
    if reading.ids:  # a name may hold spaces
        shares = {mark: count for mark, count in shares.items() if mark != " "}
    elif not reading.edges and _is_one_column(lines, decimal == ","):
        return "\t"
    fitting = [mark for mark in shares if shares[mark] >= 0.7 * max(shares.values())]
    if not fitting:
        return "\t"
    if len(fitting) > 1 and fitting[-1] == " " and _spaces_part_numbers(splits, fitting[0]):
        return " "
    return fitting[0]


def _is_one_column(lines: list[str], decimal_comma: bool) -> bool:
    """Numbers such as 1,5 are one column under a lone name, beside 1,05, or if that is known."""
    if not all(cell_kind(line.strip()) in ("number", "empty") for line in lines[1:]):
        return False
    if any(re.search(r"\d \d", line) for line in lines[1:]):
        return False
    if cell_kind(lines[0].strip()) == "number":
        return decimal_comma or any(re.fullmatch(r"-?\d+,0\d+", line) for line in lines)
    return len(lines) > 1 and not re.search(r"[\t;|,]", lines[0])


def _spaces_part_numbers(splits: dict[str, list[str]], rival: str) -> bool:
    """As in `1 2 0,5` or `1 2<tab>3`, where the rival leaves two numbers in one field."""
    by_space, by_rival = (splits[mark][len(splits[mark]) // 2 :] for mark in (" ", rival))
    if any(rival in cell and cell_kind(cell) == "text" for cell in by_space):
        return False
    joined = [cell.split() for cell in by_rival if " " in cell and cell_kind(cell) == "text"]
    if rival == ",":
        return any(
            len(cells) > 2 or cells[0].endswith('"') or cell_kind(cells[0]) != "text"
            for cells in joined
        )
    return bool(joined) and all(all(map(decimal_marks, cells)) for cells in joined)


def _commented_header(
    comments: list[Row], first: Row, delimiter: str, marks: str, named: Sequence[Any]
) -> Row | None:
    """Names in the last comment above the table, where SNAP and numpy.savetxt put them."""
    above = [row for row in comments if row.line < first.line]
    if not above:
        return None
    cells = dialect(delimiter).fields(above[-1].text.lstrip(marks.encode() + b" "))
    row = Row(above[-1].line, above[-1].text, cells)
    if len(cells) != len(first.cells) or any(cell_kind(cell) != "text" for cell in cells):
        return None
    separated = delimiter != " " and len(cells) > 1 and not any(" " in cell for cell in cells)
    return row if separated or row.is_named(named) or row.is_familiar else None


def _names(header: Row, fields: int, marks: str) -> list[str]:
    names = [cell.strip() for cell in header.cells]
    if len(names) == fields - 1 and header.text.startswith(b'"'):  # R leaves out the row names'
        names.insert(0, "")
    if len(names[0]) > 1:
        names[0] = names[0].lstrip(marks)
    return (names + [""] * fields)[:fields]
