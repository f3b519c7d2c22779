"""Which rows a graph's nodes have.

An undirected graph has a row for each node. A graph with two sides is held as an undirected one
with a row for each source and each target. If it is directed, node i sends from row 2i and
receives at row 2i + 1. If it is bipartite, the sides have a table of ids each, and their rows
alternate in runs, in the order of arrival.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from incspec_dask.ids.table import IdTable, check_count
from incspec_dask.problems.graph.edits import join_arrays
from incspec_dask.problems.selection import Selection, both_sides
from incspec_dask.store.draft import Draft

ID_NAMES = ("ids", "right_ids")
FEW = 16  # the sides of more than one in this many rows are found by listing all


def no_runs() -> np.ndarray:
    return np.zeros((0, 2), np.int32)


@dataclass(frozen=True, eq=False)
class Sides:
    """The side of each row: 0 for sources, and for every node of an undirected graph."""

    kind: str  # "undirected", "directed" or "bipartite"
    height: int = 0
    runs: np.ndarray = field(default_factory=no_runs)  # bipartite: so many sources, then targets

    @classmethod
    def open(cls, settings: dict[str, Any], state: dict[str, Any] | None) -> "Sides":
        kind = next(
            (name for name in ("directed", "bipartite") if settings.get(name)), "undirected"
        )
        if state is None:
            return cls(kind)
        runs = join_arrays([{"lengths": no_runs()}, *state.get("runs", [])])["lengths"]
        return cls(kind, state["nodes"], runs)

    def count(self, side: int) -> int:
        if self.kind == "bipartite":
            return int(self.runs[:, side].sum())
        return self.height // 2 if self.kind == "directed" else self.height

    def rows_of(self, side: int, places: np.ndarray) -> np.ndarray:
        """The rows of the nodes at these places of a side's ids. -1 stays negative."""
        if self.kind != "bipartite":
            return 2 * places + side if self.kind == "directed" else places
        before = self._before
        run = np.searchsorted(before[1:, side], places, "right")
        others = before[run, 1] if side == 0 else before[:, 0].take(run + 1, mode="clip")
        return np.where(places < 0, places, places + others)

    def places_of(self, rows: np.ndarray) -> np.ndarray:
        """Where these rows' nodes are in the ids of their own side."""
        if self.kind != "bipartite":
            return rows // 2 if self.kind == "directed" else rows
        run, side = np.divmod(np.searchsorted(self._ends, rows, "right"), 2)
        return rows - self._before[run + side, 1 - side]

    def of(self, rows: np.ndarray) -> np.ndarray:
        if self.kind != "bipartite":
            return rows & (self.kind == "directed")
        if FEW * len(rows) > self.height:
            return self._each.take(rows)
        return np.searchsorted(self._ends, rows, "right") & 1

    def taus(self, tau: Any, rows: np.ndarray) -> Any:
        """The τ of these rows, from the setting: one number, or one for each side."""
        if self.kind == "undirected":
            return tau
        return tau[0] if tau[0] == tau[1] else np.array(tau).take(self.of(rows))

    @cached_property
    def selections(self) -> tuple[Selection, Selection] | None:
        """The rows of the sources, and those of the targets."""
        if self.kind == "undirected":
            return None
        return both_sides(
            np.ones((1, 2), int) if self.kind == "directed" else self.runs, self.height
        )

    def grown(self, counts: list[int]) -> "Sides":
        """With this many ids in each table."""
        height = sum(counts) * (2 if self.kind == "directed" else 1)
        check_count(height)
        if height == self.height:
            return self
        if self.kind != "bipartite":
            return Sides(self.kind, height)
        run = np.array([counts], np.int32) - self._before[-1]
        return Sides(self.kind, height, np.concatenate([self.runs, run]))

    def without(self, gone: np.ndarray) -> "Sides":
        """`gone` are distinct rows."""
        lost = np.bincount(np.searchsorted(self._ends, gone, "right"), minlength=self.runs.size)
        runs = self.runs - lost[: self.runs.size].reshape(-1, 2).astype(np.int32)
        return Sides(self.kind, self.height - len(gone), runs[runs.any(axis=1)])

    def __reduce__(self) -> tuple[Any, ...]:
        return Sides, (self.kind, self.height, self.runs)

    @cached_property
    def _before(self) -> np.ndarray:
        """How many sources and targets come before each run, and in all."""
        return np.cumsum(np.concatenate([[[0, 0]], self.runs]), axis=0, dtype=np.int32)

    @cached_property
    def _ends(self) -> np.ndarray:
        return np.cumsum(self.runs.ravel())

    @cached_property
    def _each(self) -> np.ndarray:
        return np.repeat(np.tile(np.array([0, 1], np.uint8), len(self.runs)), self.runs.ravel())


@dataclass(frozen=True)
class Nodes:
    sides: Sides
    tables: tuple[IdTable, ...]  # two if bipartite
    stored: tuple[dict[str, Any] | None, ...]  # what the store holds of each, if it still applies

    @classmethod
    def open(cls, settings: dict[str, Any], state: dict[str, Any] | None) -> "Nodes":
        sides = Sides.open(settings, state)
        names = ID_NAMES[: 1 + (sides.kind == "bipartite")]
        stored = tuple(state and state[name] for name in names)
        tables = tuple(IdTable.load(tree) if tree else IdTable.empty() for tree in stored)
        return cls(sides, tables, stored)

    @classmethod
    def empty(cls, kind: str) -> "Nodes":
        return cls.open({kind: True}, None)

    def __sizeof__(self) -> int:
        return sum(table.__sizeof__() for table in self.tables)

    def find(self, side: int, ids: Any) -> np.ndarray:
        """The row of each id on this side; negative if it is unknown."""
        return self.sides.rows_of(side, self.tables[-side].find(ids))

    def add(self, side: int, ids: Any) -> "Nodes":
        tables = list(self.tables)
        tables[-side] = tables[-side].extend(ids)[0]
        return self._holding(tables)

    def connect(self, source: Any, target: Any) -> tuple["Nodes", np.ndarray, np.ndarray]:
        """With the ends of these edges, and the rows of those ends."""
        if len(self.tables) == 1:
            table, (sources, targets) = self.tables[0].extend(source, target)
            nodes = self._holding([table])
        else:
            left, (sources,) = self.tables[0].extend(source)
            right, (targets,) = self.tables[1].extend(target)
            nodes = self._holding([left, right])
        return nodes, nodes.sides.rows_of(0, sources), nodes.sides.rows_of(1, targets)

    def without(self, gone: np.ndarray) -> "Nodes":
        """`gone` are distinct rows, among them both of a directed node's."""
        places, side = self.sides.places_of(gone), self.sides.of(gone)
        tables, stored = list(self.tables), list(self.stored)
        for i, table in enumerate(tables):
            if len(own := places[side == i]):
                tables[i], stored[i] = table.without(own), None
        return Nodes(self.sides.without(gone), tuple(tables), tuple(stored))

    def saved(self, draft: Draft) -> "Nodes":
        stored = tuple(map(IdTable.save, self.tables, [draft] * 2, self.stored))
        return Nodes(self.sides, tuple(map(IdTable.as_saved, self.tables, stored)), stored)

    def _holding(self, tables: list[IdTable]) -> "Nodes":
        sides = self.sides.grown(list(map(len, tables)))
        return replace(self, sides=sides, tables=tuple(tables))
