"""The rows that a report may show: those of the newest step, followed back through the run.

So a node that has left is nowhere on the page. A bipartite graph's targets follow its sources.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.report.packing import name_of
from incspec_dask.results.arrays import LazyArray
from incspec_dask.results.run import Run
from incspec_dask.results.step import Step

MOST_COORDINATES = 8  # that the page offers as axes
VALUES_AT_ONCE = 1 << 21


class Cast:
    def __init__(self, run: Run, newest: Step, history: list[dict[str, Any]]) -> None:
        self._run, self.newest, settings = run, newest, newest._settings
        self.sides = ["left", "right"] if settings.get("bipartite") else ["left"]
        self.bounds = np.cumsum([0, *(len(newest._side(side)) for side in self.sides)]).tolist()
        # Features, where the embedding's own columns are too many or tell half the story.
        self.by_features = settings["kind"] == "graph" and bool(
            settings.get("dim")
            or newest.rank > MOST_COORDINATES + 1
            or (settings.get("directed") and newest.rank > 1)
        )
        changes = [row["step"] for row in history if row.get("removed_nodes")]
        self._settled = max(changes, default=0)  # from here on, rows are only added

    def __len__(self) -> int:
        return self.bounds[-1]

    def names(self, members: np.ndarray) -> list[str]:
        names = np.empty(len(members), object)
        for side, chosen, own in self.split(members):
            names[chosen] = [name_of(item) for item in self.newest._side(side).ids_at(own)]
        return names.tolist()

    def split(self, members: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """For each side: which of `members` are on it, and their rows at the newest step."""
        for side, start, stop in zip(self.sides, self.bounds, self.bounds[1:], strict=False):
            chosen = np.flatnonzero((start <= members) & (members < stop))
            yield side, chosen, members[chosen] - start

    def at(self, index: int) -> "Scene":
        step, rows = self._run[index], {}
        for side in self.sides:
            own, newest = step._side(side), self.newest._side(side)
            if index < self._settled:
                rows[side] = own.find(newest.ids.tolist())
            else:
                rows[side] = np.arange(len(newest))
                rows[side][len(own) :] = -1
        view = step._coordinates if self.by_features else step._aligned
        return Scene(self, step, rows, {side: view(side) for side in self.sides})


@dataclass(frozen=True)
class Scene:
    """The cast at one step."""

    cast: Cast
    step: Any
    rows: dict[str, np.ndarray]  # by side, each member's row; -1 before it has arrived
    arrays: dict[str, LazyArray]

    @property
    def width(self) -> int:
        return self.arrays["left"].shape[1]

    def coordinates(self, members: np.ndarray, width: int) -> np.ndarray:
        """Cut or padded to `width` columns. NaN for a member that is absent."""
        found = np.full((len(members), width), np.nan, np.float32)
        for side, places, rows in self._present(members):
            found[places, self.width :] = 0
            found[places, : self.width] = self.arrays[side][rows, :width]
        return found

    def labels(self, members: np.ndarray) -> np.ndarray | None:
        if self.step.labels is None:
            return None
        labels = np.full(len(members), -1)
        for side, places, rows in self._present(members):
            labels[places] = self._labels(side)[rows]
        return labels

    def cluster_sizes(self) -> np.ndarray:
        return np.bincount(np.concatenate([self._labels(side) for side in self.rows]))

    def movement(self, earlier: "Scene") -> np.ndarray:
        """Of every member; 0 for one that is new."""
        width = min(self.width, earlier.width)
        members, moves = np.arange(len(self.cast)), []
        for some in np.array_split(members, 1 + len(members) * width // VALUES_AT_ONCE):
            change = self.coordinates(some, width) - earlier.coordinates(some, width)
            moves.append(np.linalg.norm(change, axis=1))
        return np.nan_to_num(np.concatenate(moves))

    def _labels(self, side: str) -> Any:
        return self.step._side(side).labels

    def _present(self, members: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        for side, chosen, own in self.cast.split(members):
            rows = self.rows[side][own]
            yield side, chosen[rows >= 0], rows[rows >= 0]


def polar(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lengths = np.linalg.norm(rows, axis=1)
    return rows / np.where(lengths > 0, lengths, 1)[:, None], lengths
