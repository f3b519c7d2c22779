"""An evolving graph: its nodes, its adjacency matrix and τ. It knows no operator."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Bounds, Handle, Runner
from incspec_dask.errors import InputError
from incspec_dask.problems.graph.adjacency import Adjacency
from incspec_dask.problems.graph.batch import EdgeBatch
from incspec_dask.problems.graph.edits import EdgeFormat, join_arrays
from incspec_dask.problems.graph.log import Log
from incspec_dask.problems.graph.merge import COUNTS, NO_CUTOFF, Delta, Touched, distinct
from incspec_dask.problems.graph.nodes import ID_NAMES, Nodes, Sides, no_runs
from incspec_dask.problems.graph.numbering import Numbering
from incspec_dask.problems.graph.plan import Plan
from incspec_dask.problems.selection import Selection
from incspec_dask.store.draft import Draft

# A batch passes through scratch space when it would take this many times a worker's memory.
SPILL_COPIES = 40
MOST_DELTA = 0.05  # of the entries; a larger change is not handed on entry by entry
log = logging.getLogger("incspec")


@dataclass(frozen=True)
class Edit:
    """What a batch did to the adjacency matrix W. Rows have their new numbers."""

    old_rows: int
    kept: np.ndarray | None  # if nodes left: the old number of each old row that stays
    rows: np.ndarray  # ascending: those whose weights changed; empty at step 0
    gained: np.ndarray
    lost: np.ndarray
    # The rows, columns and values of W_new − W_old, in order; for a small batch where no node left.
    delta: tuple[np.ndarray, np.ndarray, np.ndarray] | None


class Graph:
    """One with two sides is held as an undirected graph on its sources and targets: see `nodes`."""

    def __init__(
        self, runner: Runner, options: dict[str, Any], state: dict[str, Any] | None, columns: int
    ) -> None:
        self.runner, self.options, self._columns = runner, options, columns
        for flag in ("directed", "bipartite", "drop_isolated"):
            options.setdefault(flag, False)
        self.summary: dict[str, Any] = {}
        self._nodes = Nodes.open(options, state)
        self._runs = Log({"lengths": no_runs()}, state.get("runs", []) if state else [])
        self._kept: dict[str, Any] = {}
        if state is not None:
            self._open(state)
            self._settle_tau()  # a branch may bring another

    @property
    def rows(self) -> int:
        return self.layout.height

    @property
    def layout(self) -> Sides:
        return self._nodes.sides

    @property
    def two_sided(self) -> bool:
        return self.layout.kind != "undirected"

    @property
    def sides(self) -> tuple[Selection, Selection] | None:
        """The rows of `ids` and of `right_ids`."""
        return self.layout.selections

    @property
    def entry_count(self) -> int:
        return self._adjacency.totals.entries

    @property
    def volume(self) -> float:
        """The sum of the masses."""
        added = (tau * self.layout.count(side) for side, tau in enumerate(self._taus))
        return self._adjacency.totals.weight + sum(added)

    @property
    def entry_mass(self) -> float:
        """The mean mass for each entry."""
        return self.volume / max(self.entry_count, 1)

    @property
    def mass_range(self) -> tuple[float, float]:
        """No positive mass lies outside these."""
        totals = self._adjacency.totals
        least = min(totals.least + tau if tau else totals.least_positive for tau in self._taus)
        return least, totals.most + max(self._taus)

    @property
    def regular(self) -> float:
        """The weight that τ adds to every pair of rows."""
        return 0.0 if self.two_sided else self.options["tau"] / self.rows

    @property
    def bounds(self) -> Bounds:
        return self._adjacency.bounds

    @property
    def blocks(self) -> list[Handle]:
        """After a batch, the first use takes a pass over all entries."""
        return self._adjacency.blocks

    @property
    def resident(self) -> bool:
        return self._adjacency.resident

    @property
    def plan(self) -> Plan:
        return self._adjacency.plan

    @property
    def format(self) -> int:
        """An earlier release would misread two sides, and rows that have moved."""
        return 2 if self.two_sided or self._kept or self.options["drop_isolated"] else 1

    def masses(self, rows: np.ndarray) -> np.ndarray:
        """Degree plus τ, of rows in any order."""
        masses = self._adjacency.rows.degrees(rows)
        masses += self.layout.taus(self.options["tau"], rows)
        return masses

    def lengths(self, rows: np.ndarray) -> np.ndarray:
        """About how many entries these rows have."""
        return self.masses(rows) / self.entry_mass

    def entries(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """CSR of ascending, distinct rows. With weights and a window, a column may repeat."""
        csr = self._adjacency.rows.csr(rows)
        return csr["indptr"], csr["indices"], csr.get("weights")

    def results(self) -> dict[str, Any]:
        ids = self._nodes.stored * (2 if self.layout.kind == "directed" else 1)
        return dict(zip(ID_NAMES, ids, strict=False)) | self._kept

    def save(self, draft: Draft) -> dict[str, Any]:
        state = self._adjacency.save(draft) | dict(zip(ID_NAMES, self._nodes.stored, strict=False))
        if self.layout.kind == "bipartite":
            self._runs.append({"lengths": self.layout.runs[len(self._runs) :]})
            state["runs"] = self._runs.save(draft.state, "runs")
        return state

    def apply(self, batch: EdgeBatch, draft: Draft) -> Edit:
        """Nodes leave, then edges, then edges come, and last isolated nodes are dropped."""
        old = self.layout
        if not old.height:
            self.options["weighted"] = batch.weighted
            self._open(None)
        if batch.weighted and not self.options["weighted"]:
            raise InputError(
                "This batch has weights, but the graph was started without. "
                "Leave the weights out, or start a new store with --weight."
            )
        self.summary = dict.fromkeys(("self_loops", "unknown"), 0)
        had_edges = self._adjacency.totals.weight > 0
        touched, origins = Touched.nothing(), None  # the old number of each old row, once any left
        if len(gone := self._named_for_removal(batch)):
            touched, origins = self._remove(gone, draft), np.delete(np.arange(old.height), gone)
        first_new = self.rows
        edited, delta = self._edit(batch, draft)
        touched = _together(touched, edited)
        if not np.isfinite(self._adjacency.totals.weight):
            raise InputError("The weights add up to more than a float can hold. Scale them down.")
        if len(gone := self._isolated(touched, first_new if had_edges else 0)):
            touched = _together(_without(touched, gone), self._remove(gone, draft))
            if (leaving := gone[gone < first_new]).size:
                origins = np.delete(np.arange(first_new) if origins is None else origins, leaving)
            delta = None

        self._nodes = self._nodes.saved(draft)
        self._kept = {} if origins is None else _write_kept(old, origins, draft)
        self._settle_tau()
        self._tally(touched.counts // 2, old, origins)
        changes = None
        if delta is not None and origins is None:
            changed = np.flatnonzero(delta.weights)
            if len(changed) <= MOST_DELTA * self.entry_count:
                changes = delta.rows[changed], delta.columns[changed], delta.weights[changed]
        return Edit(old.height, origins, touched.rows, touched.gained, touched.lost, changes)

    @property
    def _taus(self) -> list[float]:
        return self.options["tau"] if self.two_sided else [self.options["tau"]]

    def _open(self, state: dict[str, Any] | None) -> None:
        edge_format = EdgeFormat(self.options["weighted"], self.options["window_ns"] is not None)
        self._adjacency = Adjacency(self.runner, edge_format, self._columns, state)

    def _named_for_removal(self, batch: EdgeBatch) -> np.ndarray:
        named = [batch.remove_nodes, batch.remove_right_nodes]
        if self.layout.kind == "directed":
            named[1] = named[0]
        found = [self._nodes.find(side, ids) for side, ids in enumerate(named) if ids is not None]
        rows = np.concatenate([np.zeros(0, np.int64), *found])
        if unknown := np.count_nonzero(rows < 0) // (2 if self.layout.kind == "directed" else 1):
            log.warning("%d of the nodes to remove were absent from the graph", unknown)
        gone = distinct(rows[rows >= 0])
        if len(gone) and not all(self.layout.without(gone).count(side) for side in (0, 1)):
            what = "side of the graph" if self.layout.kind == "bipartite" else "graph"
            raise InputError(f"This would leave a {what} without nodes. Start a new store instead.")
        return gone

    def _isolated(self, touched: Touched, first_new: int) -> np.ndarray:
        """The rows that --drop-isolated removes. While there are no edges at all, they wait."""
        if not (self.options["drop_isolated"] and self._adjacency.totals.weight > 0):
            return np.zeros(0, np.int64)
        rows = distinct(touched.rows[touched.lost > 0], np.arange(first_new, self.rows))
        if self.layout.kind != "directed":
            return rows[self._adjacency.rows.degrees(rows) == 0]
        rows = distinct(rows, rows ^ 1)
        return rows[np.repeat(~self._adjacency.rows.degrees(rows).reshape(-1, 2).any(axis=1), 2)]

    def _remove(self, gone: np.ndarray, draft: Draft) -> Touched:
        self._nodes, self._runs = self._nodes.without(gone), Log({"lengths": no_runs()})
        return self._adjacency.remove_rows(gone, draft)

    def _edit(self, batch: EdgeBatch, draft: Draft) -> tuple[Touched, Delta | None]:
        adjacency, window = self._adjacency, self.options["window_ns"]
        cutoff = NO_CUTOFF
        if window is not None and batch.until is not None:
            cutoff = max(batch.until - window, NO_CUTOFF)
        edges = sum(piece.rows for piece in (*batch.add, *batch.remove))
        numbering = Numbering(adjacency.edge_format, self.options["drop_isolated"], batch.time)
        if adjacency.takes_lightly(edges):
            self._nodes, logs, dropped = numbering.here(self._nodes, batch)
            self.summary |= dropped
            return adjacency.edit(join_arrays(logs), self.rows, cutoff, draft)

        too_large = SPILL_COPIES * adjacency.edge_format.entry_bytes * edges > self.runner.memory
        spill = too_large and not draft.in_memory
        self._nodes, logs, dropped = numbering.in_tasks(
            self.runner, self._nodes, batch, draft, spill
        )
        self.summary |= dropped
        if not (self.layout.count(0) and self.layout.count(1)):
            raise InputError("The first step has no edges. Give some, or raise --initial.")
        return adjacency.rebuild(logs, edges, self.rows, cutoff, draft, spill), None

    def _settle_tau(self) -> None:
        tau, totals, sides = self.options["tau"], self._adjacency.totals, 1 + self.two_sided
        if isinstance(tau, list):
            return
        if tau == "dim":
            tau = 2 * totals.weight / totals.pairs if totals.weight else 2.0
        means = [totals.weight / sides / self.layout.count(side) for side in range(sides)]
        taus = means if tau == "auto" else [tau] * sides
        self.options["tau"] = taus if self.two_sided else taus[0]

    def _tally(self, counts: np.ndarray, old: Sides, origins: np.ndarray | None) -> None:
        tally = dict(zip(COUNTS, counts.tolist(), strict=True))
        tally["absent"] += self.summary["unknown"]
        if tally["absent"]:
            log.warning("%d of the edges to remove were absent from the graph", tally["absent"])
        sizes = {"nodes": self.layout.count(0)}
        if self.layout.kind == "bipartite":
            sizes["right_nodes"] = self.layout.count(1)
        left = 0 if origins is None else old.height - len(origins)
        self.summary = {
            **sizes,
            "edges": self._adjacency.totals.pairs // 2,
            **tally,
            "self_loops": self.summary["self_loops"],
            "removed_nodes": left // 2 if old.kind == "directed" else left,
        }


def _together(first: Touched, second: Touched) -> Touched:
    """Of two changes, one after the other."""
    counts = first.counts + second.counts
    if not (len(first.rows) and len(second.rows)):
        return replace(first if len(first.rows) else second, counts=counts)
    both, rows = Touched.join([first, second]), distinct(first.rows, second.rows)
    places = np.searchsorted(rows, both.rows)
    return Touched(rows, np.bincount(places, both.gained), np.bincount(places, both.lost), counts)


def _without(touched: Touched, gone: np.ndarray) -> Touched:
    stays = ~np.isin(touched.rows, gone)
    rows = touched.rows[stays] - np.searchsorted(gone, touched.rows[stays])
    return Touched(rows, touched.gained[stays], touched.lost[stays], touched.counts)


def _write_kept(old: Sides, origins: np.ndarray, draft: Draft) -> dict[str, Any]:
    """For each side, the places in the last step's ids of the nodes that stay."""
    places, side = old.places_of(origins).astype(np.int32), old.of(origins)
    kept = {"kept": draft.result("kept", places[side == 0])}
    if old.kind == "bipartite":
        return kept | {"right_kept": draft.result("right-kept", places[side == 1])}
    return kept | {"right_kept": kept["kept"]} if old.kind == "directed" else kept
