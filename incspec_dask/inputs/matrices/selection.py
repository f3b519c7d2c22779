"""Which columns of an input hold the matrix, and which the time."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.inputs.table import Table
from incspec_dask.inputs.time_columns import choose_time

_RANGE = re.compile(r"(\d+)-(\d+)")


@dataclass(frozen=True)
class Layout:
    """What the user asked for, and once the first input is read what that came to, as JSON."""

    columns: Any = None
    time: Any = False  # None: find it
    first: dict[str, Any] | None = None

    @property
    def given_names(self) -> list[Any]:
        """The names that a header would have to hold."""
        asked = [*_tokens(self.columns, None), *_tokens(self.time or None, None)]
        return [] if self.first else [name for name in asked if not _RANGE.fullmatch(str(name))]

    @property
    def timed(self) -> bool:
        return bool(self.first["time"]) if self.first else self.time is not False

    @property
    def selects(self) -> bool:
        """Whether any column of an array might be left out."""
        return self.timed or (self.first["columns"] if self.first else self.columns) is not None

    def is_one_row(self, length: int) -> bool:
        """Whether 1-D data is a row. At any other length it may be a column, or a mistake."""
        if not self.first:
            return False
        chosen = sum(stop - start for start, stop in self.first["columns"] or [])
        return length > 0 and length in (self.first["width"], chosen)

    def resolve(
        self, source: str, width: int, table: Table | None = None
    ) -> tuple[list[int], tuple[int, ...]]:
        """The positions of the values and of the time."""
        chosen, time = (self._as_before if self.first else self._as_asked)(source, width, table)
        if chosen is None:
            chosen = [i for i in range(width) if not (i in time or table and table.is_row_index(i))]
        if not chosen:
            raise InputError(f"{source} has no column of values.")
        return chosen, time

    def settled(self, source: str, width: int, table: Table | None = None) -> "Layout":
        if self.first:
            return self
        chosen, time = self.resolve(source, width, table) if self.selects else ([], ())
        first = {
            "names": table.names if table else None,
            "width": width,
            "columns": None if self.columns is None else _runs(chosen),
            "time": list(time),
        }
        return Layout(first=first)

    def _as_asked(
        self, source: str, width: int, table: Table | None
    ) -> tuple[list[int] | None, tuple[int, ...]]:
        if self.timed and table is None:
            raise InputError(f"{source} has no time column: only tables do. Replay it by --batch.")
        time = tuple(choose_time(table, self.time)) if table and self.timed else ()
        if self.columns is None:
            return None, time
        chosen = [
            i for col in _tokens(self.columns, table) for i in _find(col, source, width, table)
        ]
        if len(set(chosen)) < len(chosen):
            raise InputError("--columns names a column more than once. Give each one once.")
        return chosen, time

    def _as_before(
        self, source: str, width: int, table: Table | None
    ) -> tuple[list[int] | None, tuple[int, ...]]:
        assert self.first is not None
        names, runs, time = self.first["names"], self.first["columns"], self.first["time"]
        chosen = None if runs is None else [i for run in runs for i in range(*run)]
        if names and table and table.names:
            found = (table.index_of(names[i]) for i in time)
            chosen = chosen and [table.find(names[i], "--columns") for i in chosen]
            return chosen, tuple(i for i in found if i is not None)
        if width == self.first["width"]:
            return chosen, tuple(time)
        if chosen is not None and width != len(chosen):
            raise InputError(
                f"{source} has {width} columns. Give it the {self.first['width']} of the first "
                f"input, or just the {len(chosen)} that were chosen from them."
            )
        return None, ()


def _tokens(columns: Any, table: Table | None) -> list[Any]:
    if columns is None:
        return []
    tokens: list[Any] = []
    for item in (
        [columns] if isinstance(columns, str) or not isinstance(columns, Iterable) else columns
    ):
        whole = not isinstance(item, str) or (table and table.index_of(item) is not None)
        tokens += [item] if whole else [part.strip() for part in str(item).split(",")]
    return tokens


def _find(column: Any, source: str, width: int, table: Table | None) -> range:
    text = str(column)
    span = _RANGE.fullmatch(text)
    if table is not None and (span is None or table.index_of(text) is not None):
        found = table.find(column, "--columns")
        return range(found, found + 1)
    low, high = map(int, span.groups()) if span else [int(text) if text.isdecimal() else 0] * 2
    if not 1 <= low <= high <= width:
        raise InputError(
            f"--columns has {column!r}, but the columns of {source} are numbered from 1 to {width}."
        )
    return range(low - 1, high)


def _runs(positions: list[int]) -> list[list[int]]:
    runs: list[list[int]] = []
    for position in positions:
        if runs and runs[-1][1] == position:
            runs[-1][1] += 1
        else:
            runs.append([position, position + 1])
    return runs
