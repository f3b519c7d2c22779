"""The rows of a table, as edges."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.cells import shown
from incspec_dask.inputs.edges.request import EdgeRequest
from incspec_dask.inputs.edges.roles import Roles, choose_roles
from incspec_dask.inputs.table import Chunk, Table
from incspec_dask.inputs.time_columns import TimeFormat, survey_times
from incspec_dask.problems.graph.batch import EdgeRows


@dataclass(frozen=True)
class TableEdges:
    table: Table
    roles: Roles
    times: TimeFormat | None

    @classmethod
    def open(cls, table: Table, request: EdgeRequest) -> "TableEdges":
        """The time format is still to be settled."""
        roles = choose_roles(table, request)
        return cls(table, roles, survey_times(table, roles.time) if roles.time else None)

    def reading(self, request: EdgeRequest) -> dict[str, Any]:
        times = self.times and self.times.stored()
        return request.reading(self.roles.weight is not None, self.roles.stored(self.table), times)

    def __iter__(self) -> Iterator[EdgeRows]:
        roles = self.roles
        for chunk in self.table.chunks(roles.columns):
            source, target = chunk.ids(roles.source), chunk.ids(roles.target)
            weight = None if roles.weight is None else read_weights(chunk, roles.weight)
            time = None if self.times is None else self.times.read(chunk)
            yield EdgeRows(source, target, weight, time)

    def lookalikes(self) -> tuple[str, str] | None:
        """Two ids in the first rows that a person would take for one."""
        seen: dict[str, str] = {}
        for text in (*self.table.sample(self.roles.source), *self.table.sample(self.roles.target)):
            look = unicodedata.normalize("NFKC", text).casefold().strip(" .")
            if seen.setdefault(look, text) != text and len(look) > 1:
                return seen[look], text
        return None

    def describe(self) -> str:
        return self.roles.describe(self.table, self.times.describe() if self.times else "")


def read_weights(chunk: Chunk, column: int) -> np.ndarray:
    weights = chunk.numbers(column)
    if (row := first_bad_weight(weights)) is not None:
        value = shown(chunk.text(column)[row].as_py())
        raise bad_weight(chunk.where(row, column), value, weights[row])
    return weights


def first_bad_weight(weights: np.ndarray) -> int | None:
    good = (weights >= 0) & (weights < np.inf)
    return None if good.all() else int(np.argmin(good))


def bad_weight(place: str, written: str, weight: float) -> InputError:
    fault = "missing or NaN" if np.isnan(weight) else "negative" if weight < 0 else "infinite"
    return InputError(
        f"{place}: the weight {written} is {fault}, and weights are finite numbers from 0 up. "
        "Correct it, or pass --weight none to count every edge once."
    )
