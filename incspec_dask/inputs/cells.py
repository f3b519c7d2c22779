"""What a cell of text holds, and numbers in their local spellings."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyarrow.compute as pc

from incspec_dask.errors import InputError
from incspec_dask.ids.column import to_numpy
from incspec_dask.inputs.dates import CLOCK, looks_like_date

Where = Callable[[int], str]  # names the place of a row, for a message

MISSING = r"(?i)^(|\?|-|--|\.|#?n/?a|<na>|[+-]?nan|nat|null|none|missing|\\n)$"
_PLAIN = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
_SPACES = " \u00a0\u202f\u2009'’"  # between thousands
_TRUTHS = {"true": "1", "false": "0"}


def _spelling(decimal: str) -> str:
    groups = f"[{',' if decimal == '.' else '.'}{_SPACES}]"
    whole = rf"[1-9]\d{{0,2}}({groups}\d{{3}})+|\d*"
    return rf"^[+−-]?({whole})([{decimal}]\d*)?([eE][+-]?\d+)?$"


_SPELLINGS = {decimal: re.compile(_spelling(decimal), re.ASCII) for decimal in ".,"}


def cell_kind(cell: str) -> str:
    if cell.isdecimal() or cell.lower() in _TRUTHS:
        return "number"
    if len(cell) > 200:
        return "text"
    if re.match(MISSING, cell):
        return "empty"
    if re.match(_PLAIN, cell) or decimal_marks(cell):
        return "number"
    if re.fullmatch(CLOCK, cell):
        return "clock"
    return "date" if looks_like_date(cell) else "text"


def column_kind(cells: Iterable[str]) -> str:
    """What most of the cells are. Odd ones are pointed out when the column is read."""
    kinds = Counter(map(cell_kind, cells))
    del kinds["empty"]
    return kinds.most_common(1)[0][0] if kinds else "empty"


def decimal_marks(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    if not re.search(r"^[+−-]?[.,]?\d", cell):
        return ""
    return "".join(mark for mark, spelling in _SPELLINGS.items() if spelling.match(cell))


def proven_decimal(cells: Iterable[str]) -> str | None:
    proofs = Counter(marks for marks in map(decimal_marks, cells) if len(marks) == 1)
    return proofs.most_common(1)[0][0] if proofs else None


def parse_numbers(text: Any, decimal: str | None, where: Where) -> np.ndarray:
    """NaN where a value is missing. Without a known `decimal`, 1,234 is refused."""
    if decimal != ",":
        try:
            return to_numpy(text.cast("float64"), np.nan)
        except ValueError:
            pass
    text = pc.utf8_trim_whitespace(text)
    present = pc.invert(pc.match_substring_regex(text, MISSING))
    rows = np.flatnonzero(to_numpy(present))
    given = plain = text.filter(present)
    if decimal is None:
        decimal = _decimal_of(given, lambda i: where(int(rows[i])))
    local = matches(given, _spelling(decimal))
    groups = f"[{',' if decimal == '.' else '.'}{_SPACES}]"
    if matches(given, f"{groups}|−").any():
        plain = pc.replace_substring(pc.replace_substring_regex(plain, groups, ""), "−", "-")
    plain = pc.replace_substring(plain, ",", ".")
    for word, digit in _TRUTHS.items():
        if (found := matches(plain, f"(?i)^{word}$")).any():
            plain, local = pc.replace_substring_regex(plain, f"(?i)^{word}$", digit), local | found
    valid = matches(plain, _PLAIN) & (local | matches(given, "(?i)^[+-]?inf"))
    if not valid.all():
        bad = int(np.argmin(valid))
        raise _not_a_number(given[bad].as_py(), decimal, where(int(rows[bad])))
    numbers = np.full(len(text), np.nan)
    numbers[rows] = to_numpy(pc.utf8_ltrim(plain, "+").cast("float64"))
    return numbers


def matches(text: Any, pattern: str) -> np.ndarray:
    return to_numpy(pc.match_substring_regex(text, pattern))


def shown(value: Any) -> str:
    """A value for a message: short, and harmless to a terminal."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _decimal_of(text: Any, where: Where) -> str:
    commas = matches(text, ",")
    if not commas.any():
        return "."
    point, comma = matches(text, _spelling(".")), matches(text, _spelling(","))
    if (point & ~comma).any() or not (comma & commas).any():
        return "."
    if (comma & ~point).any():
        return ","
    row = int(np.argmax(commas & comma))
    raise InputError(
        f"{where(row)}: the comma in {shown(text[row].as_py())} could mark decimals or thousands. "
        "Pass --decimal , or --decimal . to say which mark begins the decimals."
    )


def _not_a_number(cell: str, decimal: str, place: str) -> InputError:
    if other := decimal_marks(cell):
        return InputError(
            f"{place}: {shown(cell)} has the decimal mark '{other}', but the column is read with "
            f"'{decimal}'. Correct the value, or pass --decimal."
        )
    return InputError(f"{place}: {shown(cell)} is not a number. Write it as a plain one.")
