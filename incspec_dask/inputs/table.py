"""Named, typed columns: what every file and object becomes before anything else looks at it."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import IdColumn, texts_to_arrow, to_arrow
from incspec_dask.inputs.cells import column_kind, parse_numbers, shown
from incspec_dask.inputs.columns import as_ids, as_numbers, as_text, as_vectors
from incspec_dask.inputs.headings import fold
from incspec_dask.inputs.options import ReadOptions

SAMPLE_ROWS = 200
JUDGED_COLUMNS = 1000  # of a wider table, these stand for the rest when something is guessed
MOST_COLUMNS = 1_000_000
PROGRESS_SECONDS = 10
log = logging.getLogger("incspec")


class Table(ABC):
    """The first `own` columns are the data's. The others are its index, or its folders' names."""

    typed = True  # whether a value is a number or a string in itself, and not by its looks
    here = False  # whether its rows are in this process
    integer_names = False
    index: tuple[int, ...] = ()  # the columns that label the rows
    graph: Any = None  # the networkx graph whose edges these are
    nodes: IdColumn | None = None  # that come with the edges, even those that have none
    first_line = ""
    usual_decimal: str | None = None  # for numbers that do not show their mark

    def __init__(
        self, name: str, names: list[str] | None, width: int, options: ReadOptions
    ) -> None:
        if width > MOST_COLUMNS:
            raise InputError(
                f"{name} has {width:,} columns, and the limit for a table is {MOST_COLUMNS:,}. "
                "Give the numbers as a NumPy, zarr or sparse array."
            )
        self.name, self.names, self.options = name, names, options
        self.width = self.own = width
        self.notes: list[str] = []
        self._constants: dict[int, str] = {}
        self._places: dict[str, list[int]] = {}

    @abstractmethod
    def _chunks(self, columns: Sequence[int]) -> Iterator["Chunk"]: ...

    @abstractmethod
    def _sample(self, column: int) -> list[str]: ...

    def chunks(self, columns: Sequence[int]) -> Iterator["Chunk"]:
        """The rows of some columns, a few megabytes at a time."""
        rows, due = 0, time.monotonic() + PROGRESS_SECONDS
        for chunk in self._chunks([i for i in columns if i not in self._constants] or [0]):
            if self._constants:
                every = to_arrow(np.zeros(chunk.rows, np.int32))
                more = {i: texts_to_arrow([v]).take(every) for i, v in self._constants.items()}
                chunk = replace(chunk, columns={**chunk.columns, **more})
            rows += chunk.rows
            if time.monotonic() > due:
                log.info(f"{self.name}: {rows:,} rows read")
                due = time.monotonic() + PROGRESS_SECONDS
            yield chunk

    def sample(self, column: int) -> list[str]:
        """The first values of a column, as text."""
        return [self._constants[column]] if column in self._constants else self._sample(column)

    @property
    def is_empty(self) -> bool:
        return not (self.width and self.sample(0))

    @property
    def has_names(self) -> bool:
        """pandas' column numbers are no names."""
        return any(name and not name.isdigit() for name in (self.names or ())[: self.own])

    def parts(self) -> list["Table"]:
        """Consecutive rows that tasks can read independently."""
        return [self]

    def add_constants(self, values: Mapping[str, str]) -> None:
        for name, value in values.items():
            if self.names is not None and name not in self.names:
                self._constants[self.width] = value
                self.names, self.width = [*self.names, name], self.width + 1

    def kind(self, column: int) -> str:
        """number, date, clock, text, vector or empty."""
        return column_kind(self.sample(column)[:50])

    def decimal(self, column: int) -> str | None:
        return self.options.decimal or self.usual_decimal

    def shown_decimal(self) -> str | None:
        """The decimal mark that its text proves."""
        return None

    def title(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def label(self, column: int) -> str:
        name = self.title(column)
        name = name if name.isprintable() and len(name) < 60 else shown(name)
        return f"column {column + 1}" + (f" ({name})" if name else "")

    def index_of(self, name: Any) -> int | None:
        """Letter case and spaces count only between names that differ in nothing else."""
        if not self._places:
            for i, own in enumerate(self.names or ()):
                self._places.setdefault(fold(own), []).append(i)
        found = self._places.get(fold(name), [])
        found = [i for i in found if self.title(i) == str(name)] or found
        found = [i for i in found if i < self.own] or found
        if len(found) > 1:
            raise InputError(
                f"{self.name} has {len(found)} columns named {name!r}. Rename one, or choose it "
                f"by its position: {' or '.join(str(i + 1) for i in found)}."
            )
        return found[0] if found else None

    def find(self, column: Any, option: str) -> int:
        """The index of a column, from its name or its position counted from 1."""
        if (index := self.index_of(column)) is not None:
            return index
        counted = isinstance(column, Integral | str) and str(column).strip().isdecimal()
        if counted and 1 <= int(column) <= self.width:
            return int(column) - 1
        choices = f"a position from 1 to {self.width}"
        if self.names:
            more = ", ..." if self.width > 12 else ""
            choices += f", or one of {', '.join(map(shown, self.names[:12]))}{more}"
        elif not (counted or self.typed):
            choices += "; if the first row holds names, pass --header"
        raise InputError(f"{self.name} has no column {column!r} for {option}. Give {choices}.")

    def is_row_index(self, column: int) -> bool:
        """Whether a column is just the row labels that pandas, dask or R wrote."""
        name = self.names[column].casefold() if self.names else "-"
        if column in self.index or name.startswith(("__index_level_", "__null_dask_index__")):
            return True
        return column == 0 and self.width > 1 and name in ("", "index", "unnamed: 0")

    def layout(self, used: Sequence[int] = ()) -> dict[str, Any]:
        """For later input, which is matched by name if it has names, and else by position."""
        width = self.width if max(used, default=0) >= self.own else self.own
        named = self.names and (self.has_names or width > self.own)
        return {"names": self.names[:width] if named and self.names else [], "width": width}


@dataclass(frozen=True)
class Chunk:
    table: Table
    rows: int
    columns: Mapping[int, Any]  # NumPy or arrow arrays, by their index in the table
    unit: str  # "line" or "row"
    places: range | np.ndarray  # the number of each row in that unit, from 1

    def where(self, row: int, column: int | None = None) -> str:
        label = "" if column is None else f", {self.table.label(column)}"
        return f"{self.table.name}, {self.unit} {self.places[row]}{label}"

    def text(self, column: int) -> Any:
        return as_text(self.columns[column], lambda row: self.where(row, column))

    def ids(self, column: int) -> IdColumn:
        return as_ids(self.columns[column], self.table.typed, lambda row: self.where(row, column))

    def numbers(self, column: int) -> np.ndarray:
        """float64, with NaN where a value is missing. It may be read-only."""
        numbers = as_numbers(self.columns[column])
        if numbers is not None:
            return numbers
        decimal = self.table.decimal(column)
        return parse_numbers(self.text(column), decimal, lambda row: self.where(row, column))

    def vectors(self, column: int) -> np.ndarray | None:
        return as_vectors(self.columns[column], lambda row: self.where(row, column))

    def matrix(self, columns: Sequence[int]) -> np.ndarray:
        """A column of vectors makes several."""
        if hasattr(self.columns, "block") and len(columns) > JUDGED_COLUMNS:
            with suppress(InputError):  # column by column, the fault is named
                cells, decimal = self.columns.block(columns), self.table.decimal(columns[0])
                return parse_numbers(cells, decimal, str).reshape(self.rows, -1)
        found = [self.numbers(i) if (v := self.vectors(i)) is None else v.T for i in columns]
        return np.ascontiguousarray(np.vstack(found).T)

    def refuse(self, column: int, rows: np.ndarray, what: str, problem: str) -> None:
        """Names the first of the marked rows, if there is one."""
        if rows.any():
            value = shown(self.text(column)[row := int(np.argmax(rows))].as_py())
            raise InputError(f"{self.where(row, column)}: the {what} {value} {problem}")
