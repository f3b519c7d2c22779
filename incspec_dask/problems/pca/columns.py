"""Matching the columns of a batch to those seen before."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import STRING, IdColumn
from incspec_dask.ids.table import IdTable
from incspec_dask.problems.pca.batch import Placed, Rows
from incspec_dask.store.draft import Draft

log = logging.getLogger("incspec")


class Columns:
    """Columns are matched by name if both sides have names, and else by position."""

    def __init__(self, tree: dict[str, Any] | None) -> None:
        self.width: int = tree["width"] if tree else 0
        self.ids = tree["ids"] if tree else None  # as last saved
        self._table = None if self.ids is None else IdTable.load(self.ids)

    def save(self, draft: Draft) -> dict[str, Any]:
        if self._table is not None:
            self.ids = self._table.save(draft, self.ids)
        return {"width": self.width, "ids": self.ids}

    def admit(self, rows: Rows) -> Rows:
        """The rows in our column order. Columns that are new are added at the end."""
        before = self.width
        if rows.names is not None and not before:
            self._table = IdTable.empty()
        if rows.names is not None and self._table is not None:
            self._table, (places,) = self._table.extend(as_ids(rows.names))
            self.width = len(self._table)
            if rows.width < self.width:
                absent = np.delete(self._table.values(), places)
                remedy = "Add them, with zeros if that is meant."
                if self.width > before:
                    remedy = f"If {self._table.values().tolist()[before]!r} is meant, rename it."
                raise InputError(
                    f"{rows.source} lacks {len(absent)} of the {before} columns seen before, the "
                    f"first being {absent.tolist()[0]!r}. {remedy}"
                )
            rows = self._placed(rows, places)
        elif rows.width < before or (rows.width > before and self._table is not None):
            advice = "New columns need names." if rows.width > before else "None may be left out."
            raise InputError(
                f"{rows.source} has {rows.width} columns, but earlier rows have {before}. {advice}"
            )
        else:
            self.width = rows.width
        if 0 < before < self.width:
            log.warning(
                "%s has %d new column(s), in which earlier rows count as zero",
                rows.source,
                self.width - before,
            )
        return rows

    def match(self, rows: Rows) -> Rows:
        """The rows in our column order, to look them up. They may predate some columns."""
        if rows.names is not None and self._table is not None:
            places = self._table.find(as_ids(rows.names))
            if places.min() < 0:
                raise InputError(
                    f"{rows.source} has a column {rows.names[places.argmin()]!r} that the stored "
                    "rows lack. Give the rows to remove as they were added."
                )
            return self._placed(rows, places)
        if rows.width > self.width:
            raise InputError(
                f"{rows.source} has {rows.width} columns, but the stored rows have {self.width}. "
                "Give the rows to remove as they were added."
            )
        return rows

    def _placed(self, rows: Rows, places: np.ndarray) -> Rows:
        if np.array_equal(places, np.arange(self.width)):
            return rows
        return replace(rows, pieces=[Placed(piece, places, self.width) for piece in rows.pieces])


def as_ids(names: list[Any]) -> IdColumn:
    if not isinstance(names[0], str):
        return IdColumn(np.array(names, np.int64))
    import pyarrow as pa

    return IdColumn(pa.array(names, pa.large_string()), STRING)
