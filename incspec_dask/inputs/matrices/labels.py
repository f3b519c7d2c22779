"""Columns of a table of numbers that hold no values: ids, counters, times and totals."""

import logging
import re
from typing import Any

from incspec_dask.inputs.headings import ID_NAME, TIME_NAMES, TOTAL_NAME, plain
from incspec_dask.inputs.table import JUDGED_COLUMNS, Table

_QUANTITY = re.compile(r"\W*[\d.,]+\s*\D{0,4}")  # such as $5 or 12 kg
log = logging.getLogger("incspec")


def find_label(table: Table, taken: set[Any], numbered: bool) -> int | None:
    """A column named like an id, or a first one of text that never repeats."""
    for i in range(min(table.own, JUDGED_COLUMNS)) if table.own > 1 else ():
        named = ID_NAME.fullmatch(table.title(i))
        if i in taken or table.is_row_index(i) or not (named or i == 0):
            continue
        cells = table.sample(i)
        distinct = len(set(cells)) == len(cells)
        if table.kind(i) in ("text", "date"):
            if (named or distinct) and not any(map(_QUANTITY.fullmatch, cells[:20])):
                return i
        elif numbered and named and distinct and all(map(str.isdigit, cells)):
            return i
    return None


def doubt_values(table: Table, columns: list[int]) -> None:
    if not table.has_names or len(columns) < 2:
        return
    names = {i: table.title(i) for i in columns[:JUDGED_COLUMNS]}
    odd = [i for i, name in names.items() if ID_NAME.fullmatch(name)]
    odd += [i for i, name in names.items() if len(name) > 2 and plain(name) in TIME_NAMES]
    odd += columns[-1:] if TOTAL_NAME.fullmatch(table.title(columns[-1])) else []
    if len(cells := table.sample(columns[0])) > 5 and cells[0] in ("0", "1"):
        counter = cells == [str(int(cells[0]) + i) for i in range(len(cells))]
        odd += columns[:counter]
    for i in sorted(i for i in set(odd) if table.kind(i) == "number"):
        log.warning(f"{table.name}: {table.label(i)} is taken as values; if it has none, drop it")
