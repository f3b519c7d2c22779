"""k-means on weighted points in memory, with a way out of poor local optima."""

import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

RESTARTS = 10
DEEPEST_SWAP = 3
# A swap must save this share of one cluster's mean cost, or labels would flicker between
# optima that are equally good.
LEAST_SAVING = 0.05
NOISE = 1e-10  # squared distances below this are rounding


@dataclass(frozen=True)
class Partition:
    centres: np.ndarray
    labels: np.ndarray
    cost: float


def k_means(
    points: np.ndarray, weights: np.ndarray | None, start: np.ndarray | int, seed: int = 0
) -> Partition:
    """Lloyd's iteration from the given centres, or the best of several starts with so many."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    if isinstance(start, np.ndarray):
        model = KMeans(len(start), init=start.astype(points.dtype), n_init=1)
    else:
        generator = np.random.RandomState(np.random.PCG64(seed))
        model = KMeans(start, n_init=RESTARTS, random_state=generator)
    # Threads add up in any order, and a rerun after a crash must give the same labels.
    with warnings.catch_warnings(), _thread_pools().limit(limits=1):
        warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct points than centres
        model.fit(points, sample_weight=weights)
    used = np.bincount(model.labels_, minlength=model.n_clusters) > 0
    labels = (np.cumsum(used) - 1)[model.labels_]
    return Partition(model.cluster_centers_[used], labels, float(model.inertia_))


def improve(points: np.ndarray, weights: np.ndarray, found: Partition, count: int) -> Partition:
    """Reach `count` clusters, then split the loosest and merge the closest while that pays.

    Returns `found` itself if there was nothing to change.
    """
    best = _resize(points, weights, found, count)
    depth = min(DEEPEST_SWAP, len(best.centres) - 1)
    while depth:
        wider = _resize(points, weights, best, len(best.centres) + depth)
        swapped = _resize(points, weights, wider, len(best.centres))
        if swapped.cost < best.cost * (1 - LEAST_SAVING / count) - NOISE * weights.sum():
            best = swapped
        else:
            depth -= 1
    return best


def _resize(points: np.ndarray, weights: np.ndarray, found: Partition, count: int) -> Partition:
    """`count` clusters, or fewer if the points cannot be told apart."""
    if len(found.centres) > count:
        sizes = np.bincount(found.labels, weights)
        return k_means(points, weights, _merge(found.centres, sizes, count))
    while (known := len(found.centres)) < count:
        members = [found.labels == cluster for cluster in range(known)]
        cuts = [_best_cut(points[inside], weights[inside]) for inside in members]
        loosest = np.argsort([-saving for saving, _ in cuts], kind="stable")[: count - known]
        chosen = [cluster for cluster in loosest if cuts[cluster][0] > 0]
        if not chosen:
            break
        start = np.vstack([np.delete(found.centres, chosen, 0), *(cuts[i][1] for i in chosen)])
        found = k_means(points, weights, start)
        if len(found.centres) <= known:
            break
    return found


def _best_cut(points: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """The cost saved by the best cut across the principal axis, and the two new centres."""
    mean = np.average(points, axis=0, weights=weights)
    centred = points - mean
    if np.square(centred).sum(axis=1).max() < NOISE:
        return 0.0, mean
    axis = np.linalg.eigh(centred.T @ (centred * weights[:, None]))[1][:, -1]
    order = np.argsort(centred @ axis, kind="stable")
    sums = np.cumsum(centred[order] * weights[order, None], axis=0)[:-1]
    below = np.cumsum(weights[order])[:-1]
    above = weights.sum() - below
    savings = np.square(sums).sum(axis=1) * (1 / below + 1 / above)
    cut = int(np.argmax(savings))
    return float(savings[cut]), mean + np.array([sums[cut] / below[cut], -sums[cut] / above[cut]])


def _merge(centres: np.ndarray, sizes: np.ndarray, count: int) -> np.ndarray:
    """Ward's rule: join the pair that adds the least cost, until `count` are left."""
    centres, sizes = centres.copy(), sizes.copy()
    while len(centres) > count:
        squares = np.square(centres).sum(axis=1)
        distances = np.add.outer(squares, squares) - 2 * centres @ centres.T
        costs = distances * np.outer(sizes, sizes) / np.add.outer(sizes, sizes)
        np.fill_diagonal(costs, np.inf)
        pair = list(np.unravel_index(np.argmin(costs), costs.shape))
        centres[pair[0]] = np.average(centres[pair], axis=0, weights=sizes[pair])
        sizes[pair[0]] += sizes[pair[1]]
        centres, sizes = np.delete(centres, pair[1], 0), np.delete(sizes, pair[1])
    return centres


@cache
def _thread_pools() -> Any:
    """Looked up after scikit-learn has loaded its OpenMP library, unlike the engine's."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
