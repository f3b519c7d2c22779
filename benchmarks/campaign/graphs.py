"""Histories of graphs: a few communities, and small groups that rise past them and fall back."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import incspec_dask as incspec
from benchmarks.campaign.graph_model import ROW, GraphModel
from benchmarks.campaign.history import History
from benchmarks.campaign.truth import Truth

DEGREE = 8
DIM_TOL = 1e-2
MOST_PRODUCTS = 6000  # of the references, after which a history with narrow gaps is cut short
EPOCH = np.datetime64("2024-01-01T00", "s")
NO_PAIRS = np.empty((0, 2), int)


@dataclass
class Group:
    """Its eigenvalue rises as it gains `inner` edges, or loses the `outer` ones that attach it."""

    inner: np.ndarray
    outer: np.ndarray
    rising: bool


class GraphHistory(History):
    two_sided = False
    large = False
    products = 0
    last_value = 0.0

    def start(self, store: Path | None) -> Any:
        bipartite = self.two_sided and self.trait("bipartite", 0.55)
        directed = self.two_sided and not bipartite and self.trait("directed", 1)
        self.tail = (
            self.pick([0.3, 0.3, 1, 3] if self.large else [0.3, 3, 3])
            if self.trait("weights", 0.35)
            else 0
        )
        drop_isolated = not self.format_1 and self.trait("drop isolated", 0.2)
        self.model = GraphModel(directed, bipartite, bool(self.tail), drop_isolated)
        self.communities = self.between(2, 4)
        sizes = (10_400, 12_000) if self.large else self.pick([(12, 30), (40, 80), (40, 80)])
        self.size = self.between(*sizes) // (2 if self.two_sided and not self.large else 1) + 12
        self.targets = self.size // (
            self.pick([1, 3, 100 if self.large else 2]) if bipartite else 1
        )
        self.hubs = self.pick([1, 1, 2])
        self.next_id, self.hour = self.size, 0
        self.gone: list[tuple[int, int]] = []
        symmetric = not self.large and self.trait("planted tie", 0.15)
        pairs = self._rings() if symmetric else self._draw(self.size * DEGREE // 2)
        self.groups = [self._group() for _ in range(self.between(1, 3))]
        for group in self.groups[symmetric * 3 :]:
            inner = group.inner[: int(len(group.inner) * self.random.uniform(0, 0.7))]
            pairs = np.vstack([pairs, inner, group.outer])

        rows = self._rows(pairs)
        self.window = len(rows) // 3 if self.trait("window", 0.2) else None
        if self.window:
            rows["hour"][1:] = -self.random.integers(self.window, size=len(rows) - 1)
        self.model.add(rows)
        tracker = incspec.track_graph(self._given(rows), store, **self._choose_options(symmetric))
        self.tau = tracker.run.settings["tau"]
        return tracker

    def _choose_options(self, symmetric: bool) -> dict[str, Any]:
        options, model = self.options, self.model
        if self.large and self.chance(0.6):
            options["solver"] = "chebyshev"  # the one that takes the local path
        tau = self.pick(["auto", "auto", 2, 10] if self.large else ["auto", "auto", 0, 0.5, 5])
        if "tol" in options and self.trait("dim", 0.7):
            options["dim"] = self.pick([4, 4, 8, 16, 32] if self.large else [2, 8, 16, 32])
            options["tol"] = max(options["tol"], 1e-3) if self.chance(0.3) else DIM_TOL
        else:
            self.choose_rank(self.communities, self.communities if self.large else 6)
            options["tau"] = 0 if symmetric and self.chance(0.5) else tau
        flags = ("directed", "bipartite", "drop_isolated")
        options |= {flag: True for flag in flags if getattr(model, flag)}
        if model.weighted:
            options["weight"] = "weight"
        if self.window:
            options |= {"time": "time", "window": f"{60 * self.window + 30}min"}
        return options

    def change(self) -> tuple[str, dict[str, Any]]:
        self.hour += 1
        event, add, remove, arguments = self._event()
        if len(remove):
            self.model.remove(remove)
            arguments["remove"] = remove
        if len(rows := self._rows(add)):
            self.model.add(rows)
            arguments["add"] = self._given(rows)
        if self.window:
            self.model.expire(self.hour - self.window - 0.5)
            arguments["time"] = pd.Timestamp(EPOCH) + pd.Timedelta(hours=self.hour)
        return event, arguments

    def _event(self) -> tuple[str, np.ndarray, np.ndarray, dict[str, Any]]:
        """Its name, the edges to add and to remove, and other arguments."""
        draw, few = self.random.random(), self.between(1, 6)
        if draw < 0.42 or (self.groups[-1].rising and self.chance(0.4)):
            group = self.groups[-1] if self.chance(0.6) else self.pick(self.groups)
            return *self._move(group, few), {}
        if draw < (0.5 if self.large else 0.44):
            return "new group", self._contender(), NO_PAIRS, {}
        if draw < 0.6:
            return "removal", self._draw(few - 1), self._existing(few), {}
        if draw < 0.68:
            pairs = self._draw(few)
            pairs[:, self.between(0, 1)] = self._fresh(1) if self.chance(0.5) else self._fresh(few)
            return "new nodes", pairs, NO_PAIRS, {}
        if draw < 0.69:
            self.groups.append(group := self._group())
            return "new clique", group.inner, NO_PAIRS, {}
        if draw < 0.74:
            count = self.pick([self.size // 200, self.size // 10]) + few
            return "large batch", self._draw(count), self._existing(count // 3), {}
        if draw < 0.79 and not self.format_1:
            return "removed nodes", NO_PAIRS, NO_PAIRS, self._remove_nodes(few)
        if draw < 0.84 and self.gone:
            pairs, (side, node) = self._draw(few), self.gone.pop()
            pairs[:, side] = node
            return "returning id", pairs, NO_PAIRS, {}
        return "addition", self._draw(few - 1), NO_PAIRS, {}

    def _move(self, group: Group, count: int) -> tuple[str, np.ndarray, np.ndarray]:
        inner = self.model.has(group.inner)
        if not 0.25 < inner.mean() < 0.85:
            group.rising = inner.mean() < 0.5
        if len(group.outer) and self.chance(0.3):
            outer = self.model.has(group.outer)
            if group.rising:
                return "detaching", NO_PAIRS, group.outer[outer][:count]
            return "attaching", group.outer[~outer][:count], NO_PAIRS
        count *= 1 + self.two_sided
        if group.rising:
            return "rise", group.inner[~inner][:count], NO_PAIRS
        return "fall", NO_PAIRS, group.inner[inner][-count:]

    def _contender(self) -> np.ndarray:
        """The edges of a new, separate group, whose eigenvalue is a little below the last one."""
        level = np.clip(self.last_value * self.random.uniform(0.85, 1), 0.1, 0.9)
        degree = np.clip(np.mean(self.tau) * level / (1 - level) - 0.4, 1, 14)
        group = self._group(int(degree * 1.4) + 4)
        group.outer, group.rising = NO_PAIRS, True
        self.groups.append(group)
        return group.inner[: int(len(group.inner) * degree / (int(degree * 1.4) + 3))]

    def _remove_nodes(self, count: int) -> dict[str, Any]:
        side = self.between(0, 1)
        nodes = self.model.nodes[side]
        pool = nodes[-30:] if self.chance(0.4) else nodes  # the groups have the highest ids
        ids = self.random.choice(pool, min(count, len(nodes) // 16), replace=False)
        if not len(ids):
            return {}
        self.model.remove_nodes(ids, side)
        self.gone += [(side, node) for node in ids]
        where = {"side": ("left", "right")[side]} if self.model.bipartite else {}
        return {"remove_nodes": ids.tolist(), **where}

    def faults(self, step: Any) -> Iterator[str]:
        if wrong := list(self.model.wrong_ids(step)):
            yield wrong[0]
            return
        yield from super().faults(step)
        if dim := self.options.get("dim"):
            features = np.asarray(step.features)
            lengths = np.linalg.norm(features, axis=1)
            unit = np.isclose(lengths, 1, atol=1e-4) | (lengths == 0)
            if features.shape != (len(step.ids), dim) or not unit.all():
                yield f"wrong features: shape {features.shape}, {(~unit).sum()} wrong lengths"

    def truth(self, step: Any) -> Truth:
        operator = self.model.operator(step, self.tau, dense=not self.large)
        if self.large:
            truth = Truth.of_large(operator, self.two_sided, step, self.options.get("tol"))
            self.products += truth.products
            if self.products > MOST_PRODUCTS:
                self.length = step.index + 1
        else:
            truth = (Truth.of_rectangular if self.two_sided else Truth.of_symmetric)(operator)
        self.last_value = round(truth.values[step.rank - 1], 2)
        return truth

    def _draw(self, count: int) -> np.ndarray:
        """A node's community is its id modulo their number. Low ids are hubs, if there are any."""
        pairs = self.random.random((count, 2)) ** self.hubs * [self.size, self.targets]
        pairs = pairs.astype(int) // self.communities * self.communities
        homes = self.random.integers(self.communities, size=(count, 2))
        pairs += np.where(self.random.random((count, 1)) < 0.92, homes[:, :1], homes)
        return np.minimum(pairs, self.size - 1)

    def _rings(self) -> np.ndarray:
        """Equal rings, one for each community."""
        nodes = np.arange(self.size // self.communities * self.communities)
        return np.c_[nodes, np.roll(nodes, self.communities)]

    def _group(self, size: int = 0) -> Group:
        members = self._fresh(size or self.between(*((11, 18) if self.large else (6, 11))))
        inner = members[np.c_[np.triu_indices(len(members), 1)]]
        if self.two_sided:
            inner = np.vstack([inner, inner[:, ::-1]])
        outer = self._draw(self.pick([0, 2, 2 * len(members)]))
        outer[:, 0] = self.random.choice(members, len(outer))
        return Group(self.random.permutation(inner), outer, self.chance(0.6))

    def _fresh(self, count: int) -> np.ndarray:
        self.next_id += count
        return np.arange(self.next_id - count, self.next_id)

    def _existing(self, count: int) -> np.ndarray:
        pairs = self.model.pairs
        return pairs[self.random.integers(len(pairs), size=min(count, len(pairs) // 8))]

    def _rows(self, pairs: np.ndarray) -> np.ndarray:
        if self.model.drop_isolated and not self.model.bipartite:
            pairs = pairs[pairs[:, 0] != pairs[:, 1]]  # such a node never has an edge to lose
        rows = np.empty(len(pairs), ROW)
        rows["source"], rows["target"], rows["hour"] = *pairs.T, self.hour
        rows["weight"] = self.random.lognormal(0, self.tail, len(pairs))
        return rows

    def _given(self, rows: np.ndarray) -> Any:
        table = {name: rows[name] for name in ("source", "target")}
        if self.model.weighted:
            table["weight"] = rows["weight"]
        if self.window:
            table["time"] = EPOCH + rows["hour"] * np.timedelta64(1, "h")
        return pd.DataFrame(table) if len(table) > 2 else np.c_[rows["source"], rows["target"]]


class TwoSidedHistory(GraphHistory):
    two_sided = True


class LargeGraphHistory(GraphHistory):
    """Large enough for float32 and the local path."""

    large = True
    length = 40
    stored = 0.7


class LargeTwoSidedHistory(LargeGraphHistory):
    two_sided = True
