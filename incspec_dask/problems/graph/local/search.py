"""Looking for newcomers near a batch's edits, between two trials of the whole graph.

An eigenvector that a batch has raised has weight on the touched rows. Heat that starts there stays
in any tightly linked group, so the warmest rows are where to look. Lanczos on those rows alone,
with the block deflated, gives a value that some eigenvalue outside the block reaches.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from incspec_dask.problems.graph.graph import Edit, Graph
from incspec_dask.problems.graph.local.links import Links
from incspec_dask.problems.graph.local.moments import Pairs
from incspec_dask.problems.graph.local.rows import Rows

HOPS, WIDENING = 3, 1.7  # each hop may read this many times more than the one before
HUBS = 4  # a row that alone would take more than one in so many of those entries is passed over
# A row that keeps less than this share of its weight, times the last wanted value, within the
# region adds little to a high eigenvalue there.
INNER = 0.4
LEAST_ENTRIES, ENTRIES_PER_ROW = 100_000, 100  # to look at: in any case, and for each touched row
MOST_SHARE = 0.25  # of all entries; rows that are not even among these are hardly near the edits
EXHAUSTED = 1e-4  # a Lanczos vector this short is rounding
STEPS = 24  # of Lanczos, which show a value that stands 1% of the norm above the rest


class Candidate(NamedTuple):
    value: float  # some eigenvalue outside the block is at least this high
    rows: np.ndarray
    vector: np.ndarray  # on those rows


def highest_nearby(
    graph: Graph, edit: Edit, rows: Rows, pairs: Pairs, last: float, seed: Sequence[int]
) -> Candidate:
    """`last` is the last wanted value: nothing far below it is of interest."""
    shares = (edit.gained + edit.lost) / graph.masses(edit.rows)
    region, heat, links = _warmest(graph, rows, edit.rows, shares)
    masses = graph.masses(region)
    inner = np.flatnonzero(rows.among(links, region).sums >= INNER * last * masses)
    if not len(inner):
        return Candidate(-np.inf, region[inner], heat[inner])
    links, masses = rows.among(links, region, inner), masses[inner]
    slots = rows.slots(graph, region[inner])
    basis = rows.vectors.take(slots, axis=0).astype(np.float32, copy=False)
    deflation = ((pairs.rotation * pairs.values.clip(0)) @ pairs.rotation.T).astype(np.float32)
    roots, regular = np.sqrt(masses).astype(np.float32), np.float32(graph.regular)

    def product(vector: np.ndarray) -> np.ndarray:
        along, scaled = basis @ (deflation @ ((vector * roots) @ basis)), vector / roots
        return (links @ scaled + regular * scaled.sum()) / roots - along * roots

    start = np.sqrt(heat[inner] * masses) * np.random.default_rng(seed).uniform(size=len(inner))
    value, vector = _highest_pair(product, (start / np.linalg.norm(start)).astype(np.float32))
    return Candidate(value, region[inner], vector)


def _highest_pair(
    product: Callable[[np.ndarray], np.ndarray], start: np.ndarray
) -> tuple[float, np.ndarray]:
    tridiagonal, vectors, length = np.zeros((STEPS + 1, STEPS + 1)), [start, start], np.float32(0)
    for step in range(STEPS):
        image = product(vectors[-1]) - length * vectors[-2]
        tridiagonal[step, step] = diagonal = vectors[-1] @ image
        image -= diagonal * vectors[-1]
        tridiagonal[step + 1, step] = length = np.linalg.norm(image)
        if length < EXHAUSTED:
            break
        vectors.append(image / length)
    values, mixtures = np.linalg.eigh(tridiagonal[: step + 1, : step + 1])
    return float(values[-1]), mixtures[:, -1].astype(np.float32) @ vectors[1 : step + 2]


def _ascending(keys: np.ndarray) -> np.ndarray:
    """np.argsort of 32-bit integers, by a sort that is three times as fast."""
    return np.sort(keys.astype(np.int64) << 32 | np.arange(len(keys))) & 0xFFFFFFFF


def _warmest(
    graph: Graph, cache: Rows, rows: np.ndarray, heat: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Links]:
    """Ascending rows, as many as the budget allows; their heat; and their links."""
    entries = max(LEAST_ENTRIES, min(ENTRIES_PER_ROW * len(rows), MOST_SHARE * graph.entry_count))
    budget = entries * graph.volume / max(graph.entry_count, 1)  # in units of mass
    masses = graph.masses(rows)
    for hop in range(HOPS + 1):
        allowed = budget / WIDENING ** (HOPS - hop)
        order = _ascending(-heat.astype(np.float32).view(np.int32))  # in the order of their bits
        order = order[masses[order] <= allowed / HUBS]
        best = order[: np.searchsorted(np.cumsum(masses[order]), allowed)]
        best = best[_ascending(rows[best])]
        rows, heat = rows[best], heat[best]
        links = Links.of(graph, rows)
        if hop < HOPS:
            rows, inflow = cache.spread(links, rows, heat)
            masses = graph.masses(rows)
            heat = inflow / masses + np.pad(heat, (0, len(rows) - len(heat)))
    return rows, heat, links
