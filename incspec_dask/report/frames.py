"""The slider's frames: the same sample of rows at evenly spaced steps."""

from itertools import pairwise
from typing import Any

import numpy as np

from incspec_dask.report.cast import MOST_COORDINATES, Cast, Scene, polar
from incspec_dask.report.finder import Finder
from incspec_dask.report.overview import Overview, overview_of
from incspec_dask.report.packing import encoded, evenly, packed, rounded

MOST_POINTS = 3000
MOVERS = 10
LEAST_FRAMES, MOST_FRAMES = 4, 150
FRAME_BYTES = 2_400_000  # all frames together, before base64
VALUES_READ = 200_000_000  # from the store, for all frames together


def embedding_frames(cast: Cast, kept: list[int]) -> dict[str, Any]:
    """`kept` are the steps that still have their arrays."""
    newest, kind = cast.at(cast.newest.index), cast.newest._settings["kind"]
    members, width = _sample(newest), newest.width
    coordinates = min(width, MOST_COORDINATES)
    # The first coordinate of a graph only follows the degree, and that of a series its level.
    first = int(kind in ("graph", "ssa") and not cast.by_features and width > 2)
    directions = polar(newest.coordinates(members, width))[0]
    overview = overview_of(directions, newest.labels(members), cast.by_features, first)
    count = min(
        FRAME_BYTES // (len(members) * (coordinates + 4) * 2),
        VALUES_READ // (len(cast) * width),
        MOST_FRAMES,
    )
    indices = evenly(kept, max(count, LEAST_FRAMES))
    searchable = kind == "graph" and cast.newest.rank > 1
    finder = Finder(newest, members, overview, indices) if searchable else None
    frames, earlier = [], None
    for scene in map(cast.at, indices):
        frames.append(_frame(scene, members, width, overview))
        if earlier is not None:
            frames[-1] |= {"since": earlier.step.index, "movers": _movers(scene, earlier)}
        if finder:
            finder.visit(scene)
        earlier = scene
    return {
        "ids": cast.names(members),
        "sources": int(np.searchsorted(members, cast.bounds[1])),
        "features": cast.by_features,
        "coordinates": coordinates,
        "first": first,
        "overview": overview.kind,
        "frames": frames,
        "finder": finder and finder.data(),
    }


def _sample(scene: Scene) -> np.ndarray:
    """Seeded and even, but neither a small cluster nor a small side is left out."""
    generator, cast = np.random.default_rng(0), scene.cast
    turns = np.concatenate([generator.permutation(b - a) for a, b in pairwise(cast.bounds)])
    order = np.argsort(turns, kind="stable")
    if (labels := scene.labels(order)) is not None:
        firsts = np.unique(labels, return_index=True)[1]
        order = np.concatenate([order[firsts], np.delete(order, firsts)])
    return np.sort(order[:MOST_POINTS])


def _frame(scene: Scene, members: np.ndarray, width: int, overview: Overview) -> dict[str, Any]:
    """Each row's direction, its place in the overview, its length and its cluster."""
    directions, lengths = polar(scene.coordinates(members, max(width, scene.width)))
    directions = directions[:, :width]
    columns = np.vstack([directions[:, :MOST_COORDINATES].T, overview.place(directions).T, lengths])
    frame = {"step": scene.step.index, **packed(columns), "clusters": None}
    if (labels := scene.labels(members)) is not None:
        numbers = np.unique(labels[labels >= 0])
        frame["places"] = encoded(np.searchsorted(numbers, labels), "<i2")
        frame |= {"clusters": numbers.tolist(), "sizes": scene.cluster_sizes()[numbers].tolist()}
    return frame


def _movers(scene: Scene, earlier: Scene) -> list[dict[str, Any]]:
    movement = scene.movement(earlier)
    most = np.argpartition(-movement, min(MOVERS, len(movement)) - 1)[:MOVERS]
    most = most[np.lexsort((most, -movement[most]))]
    most = most[movement[most] > 0]
    labels = scene.labels(most)
    return [
        {
            "id": name,
            "target": bool(member >= scene.cast.bounds[1]),
            "movement": rounded(float(movement[member])),
            "cluster": None if labels is None else int(labels[place]),
        }
        for place, (member, name) in enumerate(zip(most, scene.cast.names(most), strict=True))
    ]
