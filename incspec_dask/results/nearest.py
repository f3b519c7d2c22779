"""The rows with the largest products with some queries: exact, and a strip at a time."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from incspec_dask.engine.machine import usable_memory
from incspec_dask.results.arrays import LazyArray, Piece
from incspec_dask.results.features import Features, scale_rows
from incspec_dask.results.patches import StoredMatrix

Found: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]  # of each find: query, row, score

QUERIES_AT_ONCE = 512  # in one pass over the rows
CHUNK_ROWS = 2048  # their products with a hundred queries stay in the cache
MOST_THREADS = 4  # each holds a strip or two
HELD_SHARE = 0.1  # of the machine's memory, or the container's
EXACT_DIRECTIONS = 8  # the longest axes of the feature map, which the bound on a length follows
ROUNDING = 1e-4  # generous for float32: it costs a few more candidates


class Best:
    """The `count` highest scores that each query has been offered, and their rows."""

    def __init__(self, queries: int, count: int) -> None:
        self.count = count
        self.floors = np.full(queries, -np.inf)  # what a further score must beat
        self._scores, self._rows = [np.empty((queries, 0))], [np.empty((queries, 0), np.int64)]
        self._waiting = 0

    def offer(self, rows: np.ndarray, scores: np.ndarray) -> None:
        """`scores` has a row for each query, and a column for each of `rows`."""
        better = (scores > self.floors[:, None].astype(scores.dtype)).any(axis=0)
        scores = scores[:, better]
        self._scores.append(scores)
        self._rows.append(np.broadcast_to(rows[better], scores.shape))
        self._waiting += scores.shape[1]
        if self._waiting >= self.count:
            self._select()

    def join(self, other: "Best") -> None:
        self._scores += other._scores
        self._rows += other._rows

    def ranked(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows and scores, best first. A place that nothing fills has -inf."""
        self._select()
        (rows,), (scores,) = self._rows, self._scores
        order = np.lexsort((rows, -scores))
        return np.take_along_axis(rows, order, 1), np.take_along_axis(scores, order, 1)

    def _select(self) -> None:
        scores, rows = np.hstack(self._scores), np.hstack(self._rows)
        if scores.shape[1] >= self.count:
            top = np.argpartition(scores, -self.count, axis=1)[:, -self.count :]
            scores, rows = np.take_along_axis(scores, top, 1), np.take_along_axis(rows, top, 1)
            self.floors = scores.min(axis=1)
        self._scores, self._rows, self._waiting = [scores], [rows], 0


def in_passes(
    search: Callable[[np.ndarray], Best], rows: np.ndarray, count: int, but_own: bool
) -> Found:
    """The best `count` for each of `rows`, in order; if `but_own`, other than the row itself."""
    askers, found, scores = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    for start in range(0, len(rows), QUERIES_AT_ONCE):
        some = rows[start : start + QUERIES_AT_ONCE]
        best_rows, best_scores = search(some).ranked()
        wanted = (best_scores > -np.inf) & ~(but_own & (best_rows == some[:, None]))
        wanted &= wanted.cumsum(axis=1) <= count
        askers.append(start + np.nonzero(wanted)[0])
        found.append(best_rows[wanted])
        scores.append(best_scores[wanted])
    return np.concatenate(askers), np.concatenate(found), np.concatenate(scores)


class Searcher:
    """Finds features by cosine. From the second search on they are held, if memory is ample."""

    def __init__(self, features: Features) -> None:
        self._features, self._searches = features, 0
        self._held: np.ndarray | None = None

    def nearest(self, queries: np.ndarray, count: int) -> Best:
        features = self._features
        self._searches += 1
        size = math.prod(features.shape) * features.dtype.itemsize
        if self._searches == 2 and size < HELD_SHARE * usable_memory():
            with suppress(MemoryError):
                self._held = np.asarray(LazyArray(features))
        if (held := self._held) is None:
            return _scan(features.pieces(), len(queries), count, _Sieve(features, queries).offer)

        def offer(best: Best, rows: np.ndarray, values: np.ndarray) -> None:
            best.offer(rows, queries @ values.T)

        pieces: list[Piece] = [
            (np.arange(start, stop), partial(held.__getitem__, slice(start, stop)))
            for start, stop in pairwise(features.strips)
        ]
        return _scan(pieces, len(queries), count, offer)


def highest(
    vectors: StoredMatrix,
    queries: np.ndarray,
    weights: np.ndarray,
    barred: tuple[np.ndarray, np.ndarray],
    count: int,
) -> Best:
    """By the product times the row's weight, but for the `barred` pairs (query, row)."""
    turned = queries if vectors.mixing is None else queries @ vectors.mixing.T
    turned, order = turned.astype(vectors.dtype), np.argsort(barred[1])
    askers, barred_rows = barred[0][order], barred[1][order]

    def offer(best: Best, rows: np.ndarray, values: np.ndarray) -> None:
        scores = turned @ values.T * weights[rows].astype(values.dtype)
        near = slice(*np.searchsorted(barred_rows, [rows[0], rows[-1] + 1]))
        places = np.searchsorted(rows, barred_rows[near])
        among = rows[places] == barred_rows[near]
        scores[askers[near][among], places[among]] = -np.inf
        best.offer(rows, scores)

    return _scan(vectors.pieces(), len(queries), count, offer)


class _Sieve:
    """Passes over the stored rows that cannot be among the nearest, without forming their features.

    A stored row b has the features b M / ‖b M‖, and b M would cost more than all the queries do.
    With M = U Σ Vᵀ, ‖b M‖² ≥ c² ‖b‖² + Σ (σ_j² − c²) (b · u_j)², where j runs over a few axes,
    among them all that M drops, and c is the least σ of the others. That caps each cosine.
    """

    def __init__(self, features: Features, queries: np.ndarray) -> None:
        self._queries = queries
        mixing, dtype = features.mixing, features.dtype
        squares, axes = np.linalg.eigh(mixing @ mixing.T)
        exact = squares < ROUNDING * squares[-1]
        exact[-EXACT_DIRECTIONS:] = True
        least = squares[~exact].min(initial=squares[-1])
        self._mixing = mixing.astype(dtype)
        self._probes = np.vstack([axes[:, exact].T, queries @ mixing.T]).astype(dtype)
        self._excess = (squares[exact] - least).astype(dtype)
        self._least = dtype.type(least - ROUNDING * squares[-1])
        self._asking = queries.any(axis=1)  # a query of zeros has the cosine 0 with every row

    def offer(self, best: Best, rows: np.ndarray, values: np.ndarray) -> None:
        passed = self._candidates(values, best.floors)
        best.offer(rows[passed], self._queries @ scale_rows(values[passed] @ self._mixing).T)

    def _candidates(self, values: np.ndarray, floors: np.ndarray) -> np.ndarray:
        if floors.min() < 0 or floors[self._asking].min(initial=1) <= ROUNDING:
            return np.arange(len(values))
        axes, probes = len(self._excess), self._probes.copy()
        probes[axes:] /= np.where(self._asking, floors - ROUNDING, 1)[:, None]
        products, sizes = probes @ values.T, np.einsum("ij,ij->i", values, values)
        squares = self._least * sizes + self._excess @ np.square(products[:axes])
        reach = products[axes:].max(axis=0)
        return np.flatnonzero((reach > 0) & (reach * reach >= squares) | (sizes < 1e-20))


def _scan(pieces: list[Piece], queries: int, count: int, offer: Callable[..., None]) -> Best:
    """The threads that BLAS would use each take pieces, since reading costs as much as products."""

    def scan(share: list[Piece]) -> Best:
        best = Best(queries, count)
        for rows, read in share:
            values = read()
            for start in range(0, len(rows), CHUNK_ROWS):
                offer(best, rows[start : start + CHUNK_ROWS], values[start : start + CHUNK_ROWS])
        return best

    if len(pieces) < 2 * MOST_THREADS:
        return scan(pieces)
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    threads = min(max([1, *(pool["num_threads"] for pool in blas.info())]), MOST_THREADS)
    with blas.limit(limits=1), ThreadPoolExecutor(threads) as pool:
        best, *others = pool.map(scan, [pieces[first::threads] for first in range(threads)])
    for other in others:
        best.join(other)
    return best
