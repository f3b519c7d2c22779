"""One view of all coordinates in the plane, fixed by the newest step and used for every step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from incspec_dask.report.cast import MOST_COORDINATES

LEAST_MAPPED = 30  # points; t-SNE needs some neighbours for each
ANCHORS = 3  # the mapped points between which any other is placed
ROWS_AT_ONCE = 1024


@dataclass(frozen=True)
class Overview:
    kind: str  # "map", "spread", or "axes" if it is just two coordinates
    place: Callable[[np.ndarray], np.ndarray]  # from rows of length 1; NaN gives NaN


def overview_of(
    directions: np.ndarray, labels: np.ndarray | None, may_map: bool, first: int
) -> Overview:
    """From the newest step's sample. `first` is the first coordinate that tells anything."""
    count, width = directions.shape
    if may_map and width > MOST_COORDINATES and count >= LEAST_MAPPED and directions.std(0).any():
        return Overview("map", partial(_between, directions, _tsne(directions)))
    numbers = np.unique([] if labels is None else labels)
    if len(numbers) < 3 or width < 3:
        axes = np.eye(width)[:, np.minimum([first, first + 1], width - 1)]
        return Overview("axes", axes.__rmatmul__)
    # Two coordinates alone would show most clusters on top of one another.
    centres = np.array([directions[labels == number].mean(axis=0) for number in numbers])
    angles = 2 * np.pi * np.arange(len(numbers)) / len(numbers)
    circle = np.column_stack([np.sin(angles), np.cos(angles)])
    return Overview("spread", np.linalg.lstsq(centres, circle, 0.05)[0].__rmatmul__)


def _tsne(directions: np.ndarray) -> np.ndarray:
    from sklearn.manifold import TSNE

    perplexity = min(30, len(directions) / 4)
    return TSNE(perplexity=perplexity, max_iter=500, random_state=0).fit_transform(directions)


def _between(anchors: np.ndarray, places: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Among the nearest anchors, by inverse distance. Any step will do: features are aligned."""
    placed = np.full((len(rows), 2), np.nan)
    present = np.flatnonzero(~np.isnan(rows[:, 0]))
    for some in np.array_split(present, 1 + len(present) // ROWS_AT_ONCE):
        cosines, each = rows[some] @ anchors.T, np.arange(len(some))
        sums, total = np.zeros((len(some), 2)), np.zeros((len(some), 1))
        for _ in range(ANCHORS):
            best = cosines.argmax(axis=1)
            weights = np.maximum(1 - cosines[each, best], 1e-6)[:, None] ** -4.0
            sums, total = sums + weights * places[best], total + weights
            cosines[each, best] = -1
        placed[some] = sums / total
    return placed
