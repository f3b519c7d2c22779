"""Which columns of an input hold the matrix, which the time, and which the names of its rows."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.inputs.headings import ID_NAME, TIME_NAMES, TOTAL_NAME, fold, plain
from incspec_dask.inputs.table import JUDGED_COLUMNS, Table
from incspec_dask.inputs.time_columns import choose_time

_RANGE = re.compile(r"(\d+)-(\d+)")
_QUANTITY = re.compile(r"\W*[\d.,]+\s*\D{0,4}")  # such as $5 or 12 kg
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
            chosen = [
                i
                for i in range(table.own)
                if not (i in time or i == label or table.is_row_index(i))
            ]
            if not self.first:
                _doubt_features(table, chosen)
        if not chosen:
            raise InputError(f"{table.name} has no column of values.")
        return (
            Choice(chosen, time, label)
            if table.names is None
            else self._named(table, Choice(chosen, time, label))
        )

    def settled(
        self,
        width: int,
        chosen: list[int] | None,
        table: Table | None = None,
        choice: Choice | None = None,
    ) -> "Layout":
        if self.first:
            return self
        time = choice.time if choice else ()
        width = table.width if table and max([*(chosen or ()), *time, 0]) >= width else width
        first = {
            "names": table.names[:width] if table and table.names else None,
            "width": width,
            "columns": None if self.columns is None else _runs(chosen or []),
            "time": list(time),
        }
        label = choice.label if choice else None
        return Layout(first=first, label=label if label is not None and label < width else None)

    def _resolve(
        self, source: str, width: int, table: Table | None
    ) -> tuple[list[int] | None, tuple[int, ...]]:
        if not self.first:
            time = choose_time(table, self.time) if table and self.timed else ()
            if self.columns is None:
                return None, time
            tokens = _tokens(self.columns, table)
            asked = [i for column in tokens for i in _find(column, source, width, table)]
            if len(set(asked)) < len(asked):
                raise InputError("--columns names a column more than once. Give each one once.")
            return asked, time
        names, runs, times = self.first["names"], self.first["columns"], self.first["time"]
        chosen = None if runs is None else [i for run in runs for i in range(*run)]
        if table and table.names and (names or self.only) and not _is_numbered(table, names):
            wanted = self.only or (chosen and [names[i] for i in chosen])
            found = (table.index_of(names[i]) for i in times)
            return wanted and [_known(table, name) for name in wanted], tuple(
                i for i in found if i is not None
            )
        if width == self.first["width"]:
            return chosen, tuple(times)
        if chosen is not None and width != len(chosen):
            raise InputError(
                f"{source} has {width} columns. Give it the {self.first['width']} of the first "
                f"input, or just the {len(chosen)} that were chosen from them."
            )
        return None, ()

    def _label(self, table: Table, taken: set[int]) -> int | None:
        """An index, a column named like an id, or a first column of text that never repeats."""
        free = [i for i in range(min(table.own, JUDGED_COLUMNS)) if i not in taken]
        known = self.first["names"] if self.first else None
        if self.first and self.label is not None:
            if known and (found := table.index_of(known[self.label])) is not None:
                return found
            if table.own == self.first["width"] and not table.has_names:
                return self.label
        features = set(map(fold, (known or [])[:JUDGED_COLUMNS]))
        for i in free if len(free) > 1 or taken else ():
            named = ID_NAME.fullmatch(table.title(i)) and fold(table.title(i)) not in features
            if table.is_row_index(i) or not (named or i == 0):
                continue
            cells, kind = table.sample(i), table.kind(i)
            distinct = len(set(cells)) == len(cells)
            words = kind in ("text", "date") and not any(map(_QUANTITY.fullmatch, cells[:20]))
            counts = (
                named and distinct and all(map(str.isdigit, cells)) and (known or not self.first)
            )
            if counts or (words and (named or distinct)):
                if not (self.first or self.columns is not None or (named and words)):
                    log.warning(
                        f"{table.name}: {table.label(i)} names the rows, and holds no values"
                    )
                return i
        return next(
            (i for i in (*free[:1], *table.index, table.own - 1) if table.is_row_index(i)), None
        )

    def _named(self, table: Table, choice: Choice) -> Choice:
        """With names as the first input spelled them. pandas' column numbers are positions."""
        known = (self.first["names"] if self.first else None) or []
        names: list[Any] = [table.title(i) for i in choice.values]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{table.name} has two columns named {twice!r}. Rename one.")
        if new := set(names) - set(known):
            absent = {fold(name): name for name in set(known) - set(names)}
            names = [absent.pop(fold(name), name) if name in new else name for name in names]
        counted = [*map(str, range(len(names)))]
        by_place = (
            self.first and not self.first["columns"] and known == [*map(str, range(len(known)))]
        )
        if by_place and set(names) == set(counted):
            order = sorted(range(len(names)), key=lambda i: int(names[i]))
            choice, names = replace(choice, values=[choice.values[i] for i in order]), counted
        elif by_place and table.has_names and not (known and not table.integer_names and self.only):
            log.warning(
                f"{table.name}: its columns go by position, since the first input's had no names"
            )
        if table.integer_names:
            placed = names == counted and (by_place or set(known) != set(counted))
            return replace(choice, names=None if placed else [*map(int, names)])
        return replace(choice, names=names)


def _is_numbered(table: Table, known: list[str] | None) -> bool:
    """Whether it has only pandas' default labels, which the first input did not have."""
    labels = (table.names or [])[: table.own]
    return (
        table.integer_names
        and labels == [*map(str, range(table.own))]
        and not {*labels} <= {*(known or ())}
    )


def _known(table: Table, name: str) -> int:
    if (found := table.index_of(name)) is None:
        raise InputError(f"{table.name} has no column {name!r}, which the first input had. Add it.")
    return found


def _doubt_features(table: Table, columns: list[int]) -> None:
    for i in dict.fromkeys([*columns[:JUDGED_COLUMNS], *columns[-1:]]) if table.has_names else ():
        name = table.title(i)
        odd = ID_NAME.fullmatch(name) or (len(name) > 2 and plain(name) in TIME_NAMES)
        if i == columns[0] and len(cells := table.sample(i)) > 5 and cells[0].isdigit():
            odd = odd or cells == [*map(str, range(int(cells[0]), int(cells[0]) + len(cells)))]
        if (
            len(columns) > 1
            and table.kind(i) == "number"
            and (odd or (i == columns[-1] and TOTAL_NAME.fullmatch(name)))
        ):
            log.warning(
                f"{table.name}: {table.label(i)} is taken as values; if it holds none, leave it out"
            )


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
