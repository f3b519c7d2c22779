"""How a text table is laid out, judged from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.inputs.cells import cell_kind, decimal_marks, proven_decimal
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.text.header import Row, find_header
from incspec_dask.inputs.text.records import dialect

SAMPLE_ROWS = 200
SAMPLE_CELLS = 20_000
DELIMITERS = "\t;|, "  # the rarer a mark is inside a field, the earlier
COMMENT = "#%"
ATTRIBUTES = re.compile(rb" \{.*\}$", re.MULTILINE)  # as networkx writes after each edge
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
    attributes: bool = False
    decimals: dict[int, str] = field(default_factory=dict)
    sample: list[list[str]] = field(default_factory=list)
    first_line: str = ""
    titles: list[int] = field(default_factory=list)  # lines skipped that were no comments

    def is_comment(self, record: bytes) -> bool | None:
        """None if it could as well be a row."""
        text = record.lstrip(b" \t").decode()
        if not _is_marked(text, self.comment):
            return False
        fits = len(dialect(self.delimiter).fields(record)) == self.fields
        if self.hashtags is False or not (fits and _is_hashtag(text)):
            return True
        return False if self.hashtags else None


def find_layout(
    head: bytes,
    name: str,
    options: ReadOptions,
    named: Sequence[Any],
    like: list[str] | None,
    least_columns: int,
) -> Layout:
    """`head` is whole lines. `named` are columns the user asked for; `like`, an earlier header."""
    marks = {None: COMMENT, "none": ""}.get(options.comment, options.comment or "")
    first_line = head[: head.find(b"\n")].decode()
    skip, delimiter = options.skip_rows or 0, options.delimiter
    if declared := re.fullmatch(r'(?i)"?sep=([ -~\t])"?', first_line):  # Excel's own line
        skip, delimiter = max(skip, 1), delimiter or declared[1]
    pieces = head.split(b"\n", min(skip, len(head)))
    head = pieces[-1] if len(pieces) > skip else b""
    attributes = bool(re.search(rb"(?m)\A(#.*\n)*\S+ \S+ \{.*\}$", head))
    if attributes:
        head = ATTRIBUTES.sub(b"", head)
    delimiter = delimiter or _find_delimiter(head.decode(), marks, options, least_columns)

    rows, comments = _split(head, delimiter, marks, skip)
    tagged = [row for row in comments if _is_hashtag(row.text.decode().lstrip())]
    numbered = rows and all(cell_kind(row.cells[0]) != "text" for row in rows[-5:][len(rows) > 1 :])
    hashtags = None if options.comment is None and not numbered else False
    if hashtags is None and (rows or tagged):
        fields = _usual_length(rows or tagged)
        tagged = [row for row in tagged if len(row.cells) == fields]
        marked = any(_is_marked(cell, marks) for row in rows + tagged for cell in row.cells[1:])
        hashtags = marked or len(tagged) > len(rows) or None
        rows = sorted(rows + tagged)
    if not rows:
        return Layout(first_line=first_line)

    fields = _usual_length(rows)
    if least_columns == 1 and options.header is None and [r.is_words for r in rows] == [True]:
        options = replace(options, header=True)  # where numbers are wanted, words are no row
    header, start = find_header(rows, fields, name, options, named, like)
    body = rows[start:]
    if header is None and options.header is not False and body:
        header = _commented_header(comments, body[0], delimiter, marks, named)
    sample = [row.cells for row in body if len(row.cells) == fields]
    if sample and all(row[0].startswith("(") and ")" not in row[0] for row in sample):
        raise InputError(
            f"{name}, line {body[0].line + 1}: the delimiter also stands inside brackets. "
            "Put such fields in quotes, or part them by another mark and pass --delimiter."
        )
    names = None if header is None else _names(header, fields, marks)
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
        decimals=_find_decimals(sample),
        sample=sample,
        first_line=first_line,
        titles=[row.line + 1 for row in rows[:start] if row is not header],
    )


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
        if len(rows) >= SAMPLE_ROWS or (cells > SAMPLE_CELLS and len(rows) > 20):
            break
    return rows, comments


def _usual_length(rows: list[Row]) -> int:
    """Of the rows with numbers or dates if there are any, since titles have few."""
    typed = [row for row in rows if any(cell_kind(c) not in ("text", "empty") for c in row.cells)]
    judged = typed if 2 * len(typed) >= len(rows) else rows
    counts = Counter(len(row.cells) for row in judged)
    return max(counts, key=lambda length: (counts[length], length > 1))


def _find_delimiter(head: str, marks: str, options: ReadOptions, least_columns: int) -> str:
    lines = head.split("\n")
    unmarked = (line for line in lines if line.strip() and not _is_marked(line.lstrip(), marks))
    text = "\n".join([*islice(unmarked, 60)] or islice(filter(_is_hashtag, lines), 60))
    lines = _ENCLOSED.sub(lambda m: re.sub(r"[\s;|,]", "", m[0]), text).split("\n")
    splits, shares = {}, {}
    for mark in DELIMITERS:
        rows = [line.split() if mark == " " else line.split(mark) for line in lines]
        length, count = Counter(len(row) for row in reversed(rows)).most_common(1)[0]
        if length == 1 and least_columns > 1:
            length = max(map(len, rows))
            count = sum(len(row) == length for row in rows)
        if length > 1:
            splits[mark] = [cell.strip() for row in rows if len(row) == length for cell in row]
            shares[mark] = count
    if least_columns == 1 and _is_one_column(lines, options):
        return "\t"
    fitting = [mark for mark in shares if shares[mark] >= 0.7 * max(shares.values())]
    if not fitting:
        return "\t"
    if len(fitting) > 1 and fitting[-1] == " " and _spaces_part_numbers(splits, fitting[0]):
        return " "
    return fitting[0]


def _is_one_column(lines: list[str], options: ReadOptions) -> bool:
    """Numbers such as 1,5 are one column under a lone name, beside 1,05, or if the user says so."""
    if not all(cell_kind(line.strip()) in ("number", "empty") for line in lines[1:]):
        return False
    if any(re.search(r"\d \d", line) for line in lines[1:]):
        return False
    if cell_kind(lines[0].strip()) == "number":
        return options.decimal == "," or any(re.fullmatch(r"-?\d+,0\d+", line) for line in lines)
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


def _find_decimals(sample: list[list[str]]) -> dict[int, str]:
    """Each column's decimal mark, where a comma is in question."""
    if not any("," in cell for row in sample for cell in row):
        return {}
    proven = [proven_decimal(column) for column in zip(*sample, strict=True)]
    marks = set(proven) - {None}
    common = marks.pop() if len(marks) == 1 else None
    return {i: mark for i, own in enumerate(proven) if (mark := own or common)}
