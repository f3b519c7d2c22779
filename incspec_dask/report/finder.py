"""What the search box knows: some nodes, their neighbours among all nodes, and their paths."""

from typing import Any

import numpy as np

from incspec_dask.report.cast import Scene, polar
from incspec_dask.report.overview import Overview
from incspec_dask.report.packing import encoded, evenly, packed

NEIGHBORS = 8
MOST_NODES = 20_000
MOST_COSINES = 2_000_000_000  # which bounds the time to find the neighbours
NAME_BYTES = PATH_BYTES = 1_500_000


class Finder:
    def __init__(
        self, newest: Scene, drawn: np.ndarray, overview: Overview, indices: list[int]
    ) -> None:
        """`indices` are the steps that `visit` will be shown."""
        self._scene, self._overview = newest, overview
        self._members = members = _searchable(newest, drawn)
        self._final = polar(newest.coordinates(members, newest.width))[0]
        self._stops = evenly(indices, max(PATH_BYTES // (6 * len(members)), 2))
        self._paths: list[dict[str, Any]] = []

    def visit(self, scene: Scene) -> None:
        if scene.step.index in self._stops:
            directions = polar(scene.coordinates(self._members, self._final.shape[1]))[0]
            cosines = np.einsum("ij,ij->i", directions, self._final)
            columns = np.vstack([self._overview.place(directions).T, cosines])
            self._paths.append({"step": scene.step.index, **packed(columns)})

    def data(self) -> dict[str, Any]:
        """`names` begins with those of the `count` nodes that can be found."""
        cast, members = self._scene.cast, self._members
        neighbors, cosines = self._neighbors()
        others = np.setdiff1d(neighbors[neighbors >= 0], members)
        places = np.full(len(cast) + 1, -1)  # the last is for -1
        named = np.concatenate([members, others])
        places[named] = np.arange(len(named))
        labels = self._scene.labels(members)
        return {
            "count": len(members),
            "sources": int(np.searchsorted(members, cast.bounds[1])),
            "names": cast.names(named),
            "labels": None if labels is None else encoded(labels, "<i4"),
            "neighbors": encoded(places[neighbors], "<i4"),
            "cosines": packed(cosines.reshape(1, -1)),
            "paths": self._paths,
        }

    def _neighbors(self) -> tuple[np.ndarray, np.ndarray]:
        cast, step = self._scene.cast, self._scene.step
        found = np.full((len(self._members), NEIGHBORS), -1)
        cosines = np.zeros(found.shape)
        for (side, chosen, rows), start in zip(
            cast.split(self._members), cast.bounds, strict=False
        ):
            askers, best, scores = step._nearest(rows, NEIGHBORS, side, side)
            places = chosen[askers], np.arange(len(askers)) - np.searchsorted(askers, askers)
            found[places], cosines[places] = best + start, scores
        return found, cosines


def _searchable(scene: Scene, drawn: np.ndarray) -> np.ndarray:
    """All nodes if they fit; else those that are drawn, and the best connected."""
    cast, step = scene.cast, scene.step
    name_bytes = 3 + np.mean([len(name.encode()) for name in cast.names(drawn)])
    names = int(NAME_BYTES / name_bytes)
    room = min(MOST_NODES, MOST_COSINES // len(cast))
    if len(cast) > names:  # each node may bring the names of its neighbours
        room = min(room, names // (1 + NEIGHBORS))
    if len(cast) <= room:
        return np.arange(len(cast))
    roots = [step._links.roots(np.arange(len(step._side(side))), side) for side in cast.sides]
    weights = np.concatenate(roots)
    # At least half of the room goes to the best connected, which are what people look for.
    weights[np.random.default_rng(0).permutation(drawn)[: room // 2]] = np.inf
    return np.sort(np.argsort(-weights, kind="stable")[: max(room, 1)])
