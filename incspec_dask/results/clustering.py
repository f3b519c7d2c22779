"""Clusters of an embedding's rows, with numbers that persist from step to step.

The search for good centres runs on a sample, and Lloyd's iteration over all rows finishes it.
Zero rows have no direction: they move no centre, and stay in the cluster that they had.
"""

from dataclasses import dataclass

import numpy as np

from incspec_dask.engine.tall import Tall, stack_rows, strips
from incspec_dask.results.kmeans import improve, k_means

SAMPLE_ROWS = 8192
SAMPLE_ROWS_PER_CLUSTER = 64
ZERO_ROW = 1e-6  # of the typical row's length
WORKING_COPIES = 4  # of the embedding, while scikit-learn runs
NONE = -1


@dataclass(frozen=True)
class Clusters:
    labels: Tall  # int32, one column
    next_number: int  # no cluster has had this number, or a higher one
    rows: int  # rows of `labels` beyond these are padding


def cluster(embedding: Tall, count: int, before: Clusters | None, seed: int) -> Clusters:
    """k-means on the directions of the rows. Rows that coincide may leave fewer than `count`."""
    runner = embedding.runner
    floor = ZERO_ROW * np.sqrt(embedding.width / embedding.rows)
    old = _old_labels(embedding, before)
    means = _old_means(embedding, old, floor) if before else None
    centres = _centres(embedding, count, means, floor, seed)

    nearest = runner.map(_nearest, embedding.blocks, centres=centres, floor=floor)
    known = before.next_number if before else 0
    overlaps = runner.compute(_overlap, nearest, old, count=len(centres), known=known)
    numbers, largest = _numbers(np.sum(overlaps, axis=0), known)
    blocks = runner.map(_label, nearest, old, numbers=numbers, largest=largest)
    labels = embedding.holding(blocks, 1, np.int32)
    return Clusters(labels, max(known, int(numbers.max()) + 1), embedding.rows)


def _old_labels(embedding: Tall, before: Clusters | None) -> list:
    if before is None:
        return embedding.runner.map(np.full, np.diff(embedding.bounds).tolist(), fill_value=NONE)
    starts = embedding.bounds[:-1]
    return embedding.runner.map(_unpadded, before.labels.blocks, starts, rows=before.rows)


def _old_means(embedding: Tall, old: list, floor: float) -> np.ndarray | None:
    """Where the old clusters lie in the new embedding, however it has turned or grown."""
    totals: dict[int, np.ndarray] = {}
    for sums in embedding.runner.compute(_cluster_sums, embedding.blocks, old, floor=floor):
        for number, total in sums.items():
            totals[number] = totals.get(number, 0) + total
    means = [total[:-1] / total[-1] for _, total in sorted(totals.items())]
    return np.array(means) if means else None


def _centres(
    embedding: Tall, count: int, means: np.ndarray | None, floor: float, seed: int
) -> np.ndarray:
    size = max(SAMPLE_ROWS, SAMPLE_ROWS_PER_CLUSTER * count)
    shared = {"rows": embedding.rows, "size": size, "floor": floor, "seed": seed}
    parts = embedding.runner.compute(_sample, embedding.blocks, embedding.bounds[:-1], **shared)
    points, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
    if means is None or len(means) > len(points):
        distinct = len(np.unique(points.round(4) + 0.0, axis=0))
        found = k_means(points, weights, min(count, distinct), seed)
    else:
        found = k_means(points, weights, means)
    best = improve(points, weights, found, count)
    if embedding.rows <= size:
        return best.centres
    # The old means come from all rows, so they are the better start unless the sample objects.
    if means is not None and best is found and len(means) == len(best.centres):
        return _settle(embedding, means, floor)
    return _settle(embedding, best.centres, floor)


def _settle(embedding: Tall, start: np.ndarray, floor: float) -> np.ndarray:
    """Lloyd's iteration over all rows."""
    runner = embedding.runner
    needed = WORKING_COPIES * embedding.rows * embedding.width * np.dtype(np.float32).itemsize
    if needed <= runner.fetch_room:
        points = stack_rows(runner.compute(_points, embedding.blocks, floor=floor))
        return k_means(points, None, start).centres

    import dask
    import dask.array as da
    from dask_ml.cluster import KMeans

    heights = runner.compute(_count_points, embedding.blocks, floor=floor)
    chunks = [
        da.from_delayed(dask.delayed(_points)(block, floor), (height, embedding.width), np.float32)
        for block, height in zip(runner.lend(embedding.blocks), heights, strict=True)
        if height
    ]
    # Its tolerance is absolute. scikit-learn's is relative to a column's variance, about 1 / width.
    model = KMeans(len(start), init=start.astype(np.float32), tol=1e-4 / embedding.width)
    with dask.config.set(scheduler=getattr(runner, "client", "threads")):
        return model.fit(da.concatenate(chunks)).cluster_centers_


def _numbers(overlap: np.ndarray, known: int) -> tuple[np.ndarray, int]:
    """Each centre's number (NONE if it has no rows), and the number of the largest cluster.

    Old numbers go where most of their rows went. Clusters left over get new ones, largest first.
    """
    from scipy.optimize import linear_sum_assignment

    sizes, shared = overlap.sum(axis=1), overlap[:, 1:]
    present = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    old_numbers = np.flatnonzero(shared.sum(axis=0))
    centres, matches = linear_sum_assignment(shared[np.ix_(present, old_numbers)], maximize=True)
    numbers = np.full(len(sizes), NONE, np.int32)
    numbers[present[centres]] = old_numbers[matches]
    new = present[numbers[present] == NONE]
    numbers[new] = known + np.arange(len(new))
    return numbers, int(numbers[present[0]])


def _lengths(block: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", block, block))


def _count_points(block: np.ndarray, floor: float) -> int:
    return int(np.count_nonzero(_lengths(block) > floor))


def _points(block: np.ndarray, floor: float) -> np.ndarray:
    """The directions of the rows that have one."""
    lengths = _lengths(block)
    if not (kept := lengths > floor).all():
        block, lengths = block[kept], lengths[kept]
    return (block / lengths[:, None]).astype(np.float32, copy=False)


def _sample(
    block: np.ndarray, start: int, rows: int, size: int, floor: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """About `size` rows in all, whatever the blocks, each weighted by the rows it stands for.

    Long rows are favoured, since they belong to the small clusters that an even sample misses.
    """
    lengths = _lengths(block).astype(float)
    chances = np.ones(len(block))
    if rows > size:
        chances = np.minimum(1, size / 2 * (1 / rows + lengths**2 / block.shape[1]))
    draws = np.random.Generator(np.random.PCG64(seed).advance(start)).random(len(block))
    taken = (draws < chances) & (lengths > floor)
    return block[taken] / lengths[taken, None], 1 / chances[taken]


def _unpadded(labels: np.ndarray, start: int, rows: int) -> np.ndarray:
    return np.where(np.arange(start, start + len(labels)) < rows, labels[:, 0], NONE)


def _cluster_sums(block: np.ndarray, old: np.ndarray, floor: float) -> dict[int, np.ndarray]:
    """For each old cluster, the sum of its rows' directions and then their number."""
    lengths = _lengths(block)
    kept = (lengths > floor) & (old != NONE)
    labels, scales = old[kept], 1 / lengths[kept]
    sizes = np.bincount(labels)
    sums = np.column_stack([*(np.bincount(labels, row[kept] * scales) for row in block.T), sizes])
    return {int(number): sums[number] for number in np.flatnonzero(sizes)}


def _nearest(block: np.ndarray, centres: np.ndarray, floor: float) -> np.ndarray:
    nearest = np.empty(len(block), np.int32)
    halves = np.square(centres, dtype=float).sum(axis=1) / 2
    for strip in strips(block):
        lengths = _lengths(block[strip])
        scores = block[strip] @ centres.T.astype(float) - np.outer(lengths, halves)
        nearest[strip] = np.where(lengths > floor, scores.argmax(axis=1), NONE)
    return nearest


def _overlap(nearest: np.ndarray, old: np.ndarray, count: int, known: int) -> np.ndarray:
    """Rows by centre and old number; the first column counts those that had none."""
    kept = nearest != NONE
    cells = nearest[kept].astype(np.int64) * (known + 1) + old[kept] + 1
    return np.bincount(cells, minlength=count * (known + 1)).reshape(count, known + 1)


def _label(nearest: np.ndarray, old: np.ndarray, numbers: np.ndarray, largest: int) -> np.ndarray:
    labels = numbers[nearest]
    zero = nearest == NONE
    labels[zero] = np.where(np.isin(old[zero], numbers[numbers != NONE]), old[zero], largest)
    return labels[:, None]
