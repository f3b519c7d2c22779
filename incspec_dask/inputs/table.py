"""What every table offers, whether it is text, Parquet or in memory."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import IdColumn
from incspec_dask.inputs.cells import column_kind, parse_numbers, shown
from incspec_dask.inputs.columns import as_ids, as_numbers, as_text
from incspec_dask.inputs.options import ReadOptions

log = logging.getLogger("incspec")


class Table(ABC):
    typed = True  # whether a value is a number or a string in itself, and not by its looks
    first_line = ""

    def __init__(
        self, name: str, names: list[str] | None, width: int, options: ReadOptions
    ) -> None:
        self.name, self.names, self.width, self.options = name, names, width, options
        self.notes: list[str] = []

    @abstractmethod
    def chunks(self, columns: Sequence[int]) -> Iterator["Chunk"]:
        """The rows of some columns, a few megabytes at a time."""

    @abstractmethod
    def sample(self, column: int) -> list[str]:
        """The first values of a column, as text."""

    @property
    @abstractmethod
    def is_empty(self) -> bool:
        """Whether it has no rows."""

    def parts(self) -> list["Table"]:
        """Consecutive rows that tasks can read independently."""
        return [self]

    def kind(self, column: int) -> str:
        """number, date, clock, text or empty."""
        return column_kind(self.sample(column)[:50])

    def decimal(self, column: int) -> str | None:
        return self.options.decimal

    def label(self, column: int) -> str:
        name = self.names[column] if self.names else ""
        name = name if name.isprintable() and len(name) < 60 else shown(name)
        return f"column {column + 1}" + (f" ({name})" if name else "")

    def index_of(self, name: Any) -> int | None:
        for spell in (str, lambda text: str(text).strip().casefold()):
            found = [i for i, own in enumerate(self.names or ()) if spell(own) == spell(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.name} has {len(found)} columns named {name!r}. Choose one by its "
                    f"position: {' or '.join(str(i + 1) for i in found)}."
                )
            if found:
                return found[0]
        return None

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
        elif not counted:
            choices += "; if the first row holds names, pass --header"
        raise InputError(f"{self.name} has no column {column!r} for {option}. Give {choices}.")

    def is_row_index(self, column: int) -> bool:
        """Whether a column is just the row labels that pandas, dask or R wrote."""
        name = self.names[column].casefold() if self.names else "-"
        if name.startswith(("__index_level_", "__null_dask_index__")):
            return True
        return column == 0 and self.width > 1 and name in ("", "index", "unnamed: 0")

    def log_notes(self) -> None:
        for note in self.notes:
            log.warning("%s", note)


@dataclass(frozen=True)
class Chunk:
    table: Table
    rows: int
    columns: dict[int, Any]  # NumPy or arrow arrays, by their index in the table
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

    def matrix(self, columns: Sequence[int]) -> np.ndarray:
        matrix = np.empty((len(columns), self.rows))
        for row, column in zip(matrix, columns, strict=True):
            row[:] = self.numbers(column)
        return np.ascontiguousarray(matrix.T)
