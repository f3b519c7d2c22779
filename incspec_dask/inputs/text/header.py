"""Telling titles, the header and the first row of a text table apart."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.cells import cell_kind, column_kind, shown
from incspec_dask.inputs.headings import ID_NAME, find_ends, is_familiar
from incspec_dask.inputs.reading import Reading
from incspec_dask.inputs.table import JUDGED_COLUMNS

MOST_TITLES = 50
MOST_SUBHEADS = 2  # rows of units or the like, below a header
_VALUES = ("number", "date", "clock")


@dataclass(frozen=True, order=True)
class Row:
    line: int  # from 0
    text: bytes
    cells: list[str]

    @cached_property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @cached_property
    def kinds(self) -> list[str]:
        return [cell_kind(cell) for cell in self.cells[:JUDGED_COLUMNS]]

    @cached_property
    def shapes(self) -> list[str]:
        """Its cells, with every number in them alike."""
        return [re.sub(r"\d+", "0", cell) for cell in self.cells[:JUDGED_COLUMNS]]

    @property
    def is_words(self) -> bool:
        kinds = set(self.kinds)
        return "text" in kinds and not kinds & set(_VALUES)

    @property
    def is_familiar(self) -> bool:
        return self.is_words and is_familiar(self.cells[:JUDGED_COLUMNS])

    def is_named(self, named: Sequence[Any]) -> bool:
        """Whether it holds a name that the user gave for a column."""
        names = {part.strip().casefold() for name in named for part in str(name).split(",")}
        names = {name for name in names - {"", "none"} if cell_kind(name) == "text"}
        return bool(names) and any(
            cell.strip().lstrip("#%").casefold() in names for cell in self.cells
        )


def find_header(
    rows: list[Row], fields: int, name: str, reading: Reading, notes: list[str]
) -> tuple[Row | None, int]:
    """The header, if there is one, and the index of the first row of data."""
    options, named = reading.options, reading.named
    body = [row for row in rows[len(rows) // 2 or 1 :] if len(row.cells) == fields][:20]
    kinds = [*map(column_kind, zip(*(row.cells[:JUDGED_COLUMNS] for row in body), strict=True))]
    titled = options.skip_rows is None and not reading.ids
    start = _count_titles(rows, fields, kinds, named) if titled else 0
    first, below = rows[start], rows[start + 1 :]
    header, place = options.header, f"{name}, line {first.line + 1}"
    if header is None and reading.ids:  # almost any word may be an id
        header = first.is_named(named) or any(map(ID_NAME.fullmatch, first.cells))
    if header is None and not reading.edges and [row.is_words for row in rows] == [True]:
        header = True  # where numbers are wanted, words are no row
    if header is None:
        header = _is_header(first, below, kinds, named, reading.like)
        odd = _stands_alone(first, below) if reading.edges else _stands_apart(first, below)
        if (
            header is False
            and odd
            and first.kinds[0] == "text"
            and not (reading.edges or reading.later)
        ):
            header = True  # such as years, over rows that have labels
            notes.append(f"{place} is read as the columns' names; --no-header makes it data")
        elif header is False and odd and (reading.like or not reading.edges):
            notes.append(
                f"{place} is unlike the rest, but is read as data; --header makes it names"
            )
    if header is None:
        raise InputError(
            f"{place}: {shown(first.text.decode().strip())} could be the names of the columns "
            "or a row of data. Pass --header or --no-header."
        )
    start += header
    for row in rows[start : start + MOST_SUBHEADS] if header and fields > 1 else ():
        words = row.is_words and "number" in kinds and not (reading.edges or reading.ids)
        blank = first.cells[0] and not row.cells[0] and not set(row.kinds) & set(_VALUES)
        if not (words or blank):
            break
        start += 1
    return first if header else None, start


def _count_titles(rows: list[Row], fields: int, kinds: list[str], named: Sequence[Any]) -> int:
    valued = [i for i, kind in enumerate(kinds) if kind in _VALUES]
    usual = Counter(row.filled for row in reversed(rows)).most_common(1)[0][0]
    start = None
    for i, row in enumerate(rows[:MOST_TITLES]):
        own = row.kinds
        if own[0] in _VALUES or "text" not in own:
            return _header_above(rows, start, i)  # data, even if it is faulty: never a title
        if not (row.filled <= fields <= len(row.cells) or fields - 1 == row.filled >= usual - 1):
            continue
        if row.filled > min(1, fields - 1) and _names_columns(row, rows, named, start is None):
            return i
        if len(row.cells) == fields and valued and all(own[j] in _VALUES for j in valued):
            return _header_above(rows, start, i)
        if start is None and row.filled > usual // 2 and (valued or len(row.cells) == fields):
            start = i
        if not valued and start is not None and i > start + 4:
            break
    return start or 0


def _names_columns(row: Row, rows: list[Row], named: Sequence[Any], first: bool) -> bool:
    """Below rows that might be data, only an unmistakable header makes titles of them."""
    if first:
        return (row.is_familiar and all(row.cells[1:])) or row.is_named(named)
    words = [row.cells[i] for i in find_ends(row.cells) or ()]
    plain = words and all(len(word) > 1 for word in words) and not _comes_again(row, rows)
    return row.is_named(named) or bool(plain)


def _comes_again(row: Row, rows: list[Row]) -> bool:
    """Whether a word of the row, or one like it (node1, node2), is in another row too."""
    words = {shape for shape, kind in zip(row.shapes, row.kinds, strict=True) if kind == "text"}
    return any(words.intersection(other.shapes) for other in rows if other.text != row.text)


def _header_above(rows: list[Row], start: int | None, data: int) -> int:
    """Between the first row that fits and the data, a row set apart or more like names wins."""
    if start is None:
        return data
    for i in range(data - 1, start, -1):
        apart = rows[i].line > rows[i - 1].line + 1
        better = (
            rows[i].filled > rows[start].filled or rows[i].is_familiar > rows[start].is_familiar
        )
        if rows[i].is_words and (apart or better):
            return i
    return start


def _is_header(
    first: Row, below: list[Row], kinds: list[str], named: Sequence[Any], like: list[str] | None
) -> bool | None:
    cells = [cell.strip().casefold() for cell in first.cells]
    if first.is_named(named):
        return True
    known = {name.casefold() for name in like or () if cell_kind(name) == "text"}
    if cells == [name.casefold() for name in like or ()]:
        return True
    if known and len(known & set(cells)) >= min(2, len(known)):
        return True
    own = first.kinds
    # pandas numbers the columns that have no names.
    numbered = [cell for cell in cells if cell] == [str(i) for i in range(first.filled)]
    if numbered and first.filled > 1:
        fractions = any(not c.lstrip("-").isdigit() for row in below[:20] for c in row.cells[:2])
        if not cells[0] or first.filled > 3 or (fractions and kinds[:2] == ["number"] * 2):
            return True
    shift = int(len(own) == len(kinds) - 1 and first.text.startswith(b'"'))
    pairs = [pair for pair in zip(own, kinds[shift:], strict=False) if pair[1] in _VALUES]
    named_values = sum(kind == "text" for kind, _ in pairs)
    plain_values = sum(kind in _VALUES for kind, _ in pairs)
    labels = [row.cells[0] for row in below]
    if plain_values and labels and all(labels) and len(set(first.cells)) == len(cells):
        # Numbers are names over labelled rows, if the corner is blank or the labels are the same.
        square = len(set(labels)) == len(labels) > 2 and set(labels) <= set(first.cells[1:])
        if (square and own[0] != "number") or (
            not cells[0] and (named_values or _stands_apart(first, below))
        ):
            return True
    if plain_values and not named_values:
        return False
    if (
        named_values
        and not plain_values
        and (shift or not cells[0] or named_values == len(own) - 1 > 1)
    ):
        return True  # also when the names come again, as the row labels of a square matrix
    ends = find_ends(first.cells[:JUDGED_COLUMNS]) is not None
    if _comes_again(first, below):
        return ends and bool(named_values) and not plain_values
    if first.is_familiar and (ends or named_values or len(cells) > 2):
        letters = below and all(len(cell) == 1 for row in (first, *below) for cell in row.cells)
        return None if letters and not named_values else True
    if plain_values:
        return False if like is not None or plain_values > 2 * named_values > 0 else None
    if named_values:
        # Among files without a header, a lone row of words is a row of ids.
        return like != [] or None
    if like is not None or "text" not in own:
        return False
    return None if _stands_alone(first, below) else False


def _stands_alone(first: Row, below: list[Row]) -> bool:
    """Whether its words never come again, while few other rows are like that."""
    if not first.is_words or len(below) < 3 or _comes_again(first, below):
        return False
    others = Counter(cell for row in below for cell in set(row.cells))
    return sum(all(others[cell] <= 1 for cell in row.cells) for row in below) < len(below) / 10


def _stands_apart(first: Row, below: list[Row]) -> bool:
    """Whether its numbers run in order, as years or wavelengths do, and are unlike those below."""
    rows = [row for row in (first, *below[:20]) if len(row.cells) == len(first.cells)]
    numeric = [i for i, kind in enumerate(first.kinds[:50]) if kind == "number"]
    try:
        values = np.array(
            [[float(row.cells[i].replace(",", ".")) for i in numeric] for row in rows]
        )
    except ValueError:
        return False
    own, others = values[0], values[1:]
    if len(own) < 2 or len(others) < 2 or abs(np.sign(np.diff(own)).sum()) < len(own) - 1:
        return False
    outside = np.abs(own - others.mean(axis=0)) > 2 * np.ptp(others, axis=0)
    evenly = len(own) > 2 and np.ptp(np.diff(own)) == 0 and np.diff(others, 2).any(axis=1).all()
    return bool(
        outside.mean() >= 0.8
        or (evenly and len(own) > 3)
        or (not (own % 1).any() and (others % 1).all())
    )
