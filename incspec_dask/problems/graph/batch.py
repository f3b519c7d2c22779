"""One step's changes to a graph."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from incspec_dask.ids.column import IdColumn


@dataclass(frozen=True)
class EdgeRows:
    """Rows as the user gave them: self-loops and repeats are still in."""

    source: IdColumn
    target: IdColumn
    weight: np.ndarray | None = None  # float64, finite and not negative
    time: np.ndarray | None = None  # int64 nanoseconds

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, rows: slice | np.ndarray) -> "EdgeRows":
        weight = None if self.weight is None else self.weight[rows]
        time = None if self.time is None else self.time[rows]
        return EdgeRows(self.source[rows], self.target[rows], weight, time)


class EdgePiece(Protocol):
    """A few million rows at most, which a task on any worker can load, more than once."""

    @property
    def rows(self) -> int:
        """At most how many rows `load` gives."""

    def load(self) -> EdgeRows: ...


@dataclass(frozen=True)
class EdgeBatch:
    add: list[EdgePiece]
    remove: list[EdgePiece]
    time: int | None
    until: int | None  # the exclusive end of the time covered, from which a window counts back
    weighted: bool
    nodes: IdColumn | None = None  # these get rows first, even without edges
    right_nodes: IdColumn | None = None  # the same for the targets of a bipartite graph
    remove_nodes: IdColumn | None = None
    remove_right_nodes: IdColumn | None = None
