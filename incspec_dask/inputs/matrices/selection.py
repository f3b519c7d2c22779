"""Which columns of an input hold the matrix, which the time, and which the names of its rows."""

import logging
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.inputs.headings import fold
from incspec_dask.inputs.matrices.labels import doubt_values, find_label
from incspec_dask.inputs.table import JUDGED_COLUMNS, Table
from incspec_dask.inputs.time_columns import choose_time

_RANGE = re.compile(r"(\d+)-(\d+)")
log = logging.getLogger("incspec")


@dataclass(frozen=True)
class Choice:
    values: list[int]
    time: tuple[int, ...] = ()
    label: int | None = None
    names: list[Any] | None = None  # of the values


@dataclass(frozen=True)
class Layout:
    """What the user asked for, and once the first input is read what that came to, as JSON."""

    columns: Any = None
    time: Any = False  # None: find it
    first: dict[str, Any] | None = None
    label: int | None = None  # the first input's column of row ids
    only: list[str] | None = None  # the names to take, whatever else there is

    @property
    def given_names(self) -> list[str]:
        """The names that a header would have to hold."""
        asked = [*_tokens(self.columns, None), *_tokens(self.time or None, None)]
        return [name for name in asked if isinstance(name, str) and not _RANGE.fullmatch(name)]

    @property
    def timed(self) -> bool:
        return bool(self.first["time"]) if self.first else self.time is not False

    @property
    def widths(self) -> set[int]:
        """Those that a later row may have: the first input's, or just that of its values."""
        if not self.first:
            return set()
        width, runs = self.first["width"], self.first["columns"]
        left_out = len(self.first["time"]) + (self.label is not None)
        return {width, sum(stop - start for start, stop in runs) if runs else width - left_out}

    def of_array(self, source: str, width: int) -> list[int] | None:
        """The columns of values; None if that is all of them."""
        if self.timed and not self.first:
            raise InputError(f"{source} has no time column: only tables do. Replay it by --batch.")
        chosen, time = self._resolve(source, width, None)
        same = self.first and width == self.first["width"]
        if chosen is None and (time or (same and self.label is not None)):
            chosen = [i for i in range(width) if i not in (*time, self.label)]
        return chosen

    def of_table(self, table: Table) -> Choice:
        chosen, time = self._resolve(table.name, table.own, table)
        label = self._label(table, {*time, *(chosen or ())})
        if chosen is None:
            free = (i for i in range(table.own) if i not in time and i != label)
            chosen = [i for i in free if not table.is_row_index(i)]
            if not self.first:
                doubt_values(table, chosen)
        if not chosen:
            raise InputError(f"{table.name} has no column of values.")
        choice = Choice(chosen, time, label)
        return choice if table.names is None else self._named(table, choice)

    def settled(self, width: int, choice: Choice, names: list[str] | None = None) -> "Layout":
        """Once the first input is read. Its index counts only if it is used for values or times."""
        if self.first:
            return self
        width = len(names or ()) if max([*choice.values, *choice.time, 0]) >= width else width
        columns = None if self.columns is None else _runs(choice.values)
        first = {"names": names and names[:width], "width": width, "columns": columns}
        label = choice.label if choice.label in range(width) else None
        return Layout(first=first | {"time": list(choice.time)}, label=label)

    @property
    def _names(self) -> list[str]:
        return (self.first and self.first["names"]) or []

    def _resolve(
        self, source: str, width: int, table: Table | None
    ) -> tuple[list[int] | None, tuple[int, ...]]:
        if not self.first:
            time = choose_time(table, self.time) if table and self.timed else ()
            tokens = _tokens(self.columns, table)
            asked = [i for column in tokens for i in _find(column, source, width, table)]
            if len(set(asked)) < len(asked):
                raise InputError("--columns names a column more than once. Give each one once.")
            return None if self.columns is None else asked, time
        names, runs, times = self._names, self.first["columns"], self.first["time"]
        chosen = [i for run in runs or () for i in range(*run)]
        own = (table.names or [])[: table.own] if table else []
        # pandas' default labels are names only if the first input had them too.
        unnamed = table and table.integer_names and _counts(own) and not {*own} <= {*names}
        if table and own and (names or self.only) and not unnamed:
            values = [_known(table, name) for name in self.only or [names[i] for i in chosen]]
            found = (table.index_of(names[i]) for i in times)
            return values or None, tuple(i for i in found if i is not None)
        if width == self.first["width"]:
            return chosen or None, tuple(times)
        if chosen and width != len(chosen):
            raise InputError(
                f"{source} has {width} columns. Give it the {self.first['width']} of the first "
                f"input, or just the {len(chosen)} that were chosen from them."
            )
        return None, ()

    def _label(self, table: Table, taken: set[Any]) -> int | None:
        if self.first and self.label is not None:
            if self._names and (found := table.index_of(self._names[self.label])) is not None:
                return found
            if table.own == self.first["width"] and not table.has_names:
                return self.label
        # A column that held values still does, and without names any number may be one.
        taken = taken | {table.index_of(name) for name in self._names[:JUDGED_COLUMNS]}
        guess = find_label(table, taken, numbered=bool(self._names or not self.first))
        if guess is None:
            ends = 0, *table.index, table.own - 1
            return next(filter(table.is_row_index, ends), None)
        if not (self.first or self.columns is not None):
            log.warning(f"{table.name}: {table.label(guess)} names the rows, and holds no values")
        return guess

    def _named(self, table: Table, choice: Choice) -> Choice:
        """With names as the first input spelled them. pandas' column numbers are positions."""
        known, names = set(self._names), [table.title(i) for i in choice.values]
        if len(set(names)) < len(names):
            twice = next(name for name, count in Counter(names).items() if count > 1)
            raise InputError(f"{table.name} has two columns named {twice!r}. Rename one.")
        absent = {fold(name): name for name in known.difference(names)}
        if absent:
            names = [name if name in known else absent.pop(fold(name), name) for name in names]
        by_place = self.first and not self.first["columns"] and _counts(self._names)
        if by_place and _counts(ordered := sorted(names, key=lambda name: (len(name), name))):
            places = dict(zip(names, choice.values, strict=True))
            choice, names = replace(choice, values=[places[name] for name in ordered]), ordered
        elif by_place:
            log.warning(f"{table.name}: columns go by position, as the first input's had no names")
        if not table.integer_names:
            return replace(choice, names=names)
        placed = _counts(names) and (by_place or known != set(names))
        return replace(choice, names=None if placed else [*map(int, names)])


def _counts(names: list[str]) -> bool:
    return all(name == str(i) for i, name in enumerate(names))


def _known(table: Table, name: str) -> int:
    if (found := table.index_of(name)) is None:
        raise InputError(f"{table.name} has no column {name!r}, which the first input had. Add it.")
    return found


def _tokens(columns: Any, table: Table | None) -> list[Any]:
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = [] if columns is None else [columns]
    tokens: list[Any] = []
    for item in columns:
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
