"""The graph of a step, for readers. It needs no runner, and reads only what is asked for."""

from typing import Any

import numpy as np

from incspec_dask.problems.graph.merge import starts_group
from incspec_dask.problems.graph.nodes import Sides
from incspec_dask.problems.graph.rows import Rows


class StoredGraph:
    """Side 0 is that of `ids`, and side 1 that of `right_ids`. A node is a place in those.

    The two sides of an undirected graph are the same.
    """

    def __init__(self, settings: dict[str, Any], state: dict[str, Any]) -> None:
        """`state` is the record's `state["problem"]`."""
        self._tau, self._sides = settings["tau"], Sides.open(settings, state)
        self._rows = Rows.open(state)

    def masses(self, side: int = 0, nodes: np.ndarray | None = None) -> np.ndarray:
        """Degree plus τ, of these nodes in any order or of all."""
        places = (
            np.arange(self._sides.count(side)) if nodes is None else np.asarray(nodes, np.int64)
        )
        tau = self._tau[side] if isinstance(self._tau, list) else self._tau
        return self._rows.degrees(self._sides.rows_of(side, places)) + tau

    def linked(self, node: int, side: int = 0) -> np.ndarray:
        """The ascending nodes of the other side that share an edge with this one."""
        columns = self._rows.csr(self._sides.rows_of(side, np.array([node])))["indices"]
        return self._sides.places_of(columns[starts_group(columns)].astype(np.int64))
