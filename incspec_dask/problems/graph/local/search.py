"""Looking for newcomers near a batch's edits, between two trials of the whole graph.

An eigenvector that a batch has raised has weight on the touched rows. Heat that starts there stays
in any tightly linked group, so the warmest rows are where to look. Lanczos on those rows alone,
with the block deflated, gives a value that some eigenvalue outside the block reaches.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from incspec_dask.problems.graph.graph import Edit, Graph
from incspec_dask.problems.graph.local.edges import RowEdges
from incspec_dask.problems.graph.local.moments import Pairs
from incspec_dask.problems.graph.local.rows import Rows

HOPS, WIDENING = 3, 1.7  # each hop may read this many times more than the one before
FREE_HOPS = 4  # before those, while few rows are warm: a small region understates a value
HUBS = 4  # a row that alone would take more than one in so many of those entries is passed over
# A row that keeps less than this share of its weight, times the last wanted value, within the
# region adds little to a high eigenvalue there.
INNER = 0.4
LEAST_ENTRIES, ENTRIES_PER_ROW = 100_000, 100  # to look at: in any case, and for each touched row
MOST_SHARE = 0.25  # of all entries; rows that are not even among these are hardly near the edits
EXHAUSTED = 1e-4  # a Lanczos vector this short is rounding
STEPS = 24  # of Lanczos, which show a value that stands 1% of the norm above the rest
Product = Callable[[np.ndarray], np.ndarray]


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
    inner = rows.among(links, region).sums >= INNER * last * graph.masses(region)
    if graph.two_sided:  # the side with fewer of these rows will do
        targets = graph.layout.of(region) == 1
        inner &= targets == (2 * np.count_nonzero(inner & targets) < np.count_nonzero(inner))
    if not len(lines := np.flatnonzero(inner)):
        return Candidate(-np.inf, region[lines], heat[lines])
    start = np.sqrt(heat[lines] * graph.masses(region[lines]))
    start *= np.random.default_rng(seed).uniform(size=len(lines))
    search = _on_one_side if graph.two_sided else _among_rows
    return search(graph, rows, pairs, region[lines], links.of_lines(lines), start)


def _among_rows(
    graph: Graph, rows: Rows, pairs: Pairs, own: np.ndarray, links: RowEdges, start: np.ndarray
) -> Candidate:
    links, regular = rows.among(links, own), np.float32(graph.regular)
    roots = np.sqrt(graph.masses(own)).astype(np.float32)
    deflated = _deflation(graph, rows, own, pairs.rotation, pairs.values.clip(0))

    def product(vector: np.ndarray) -> np.ndarray:
        scaled = vector / roots
        return (links @ scaled + regular * scaled.sum()) / roots - deflated(vector)

    value, vector = _highest_pair(product, start, STEPS)
    return Candidate(value, own, vector)


def _on_one_side(
    graph: Graph, rows: Rows, pairs: Pairs, own: np.ndarray, links: RowEdges, start: np.ndarray
) -> Candidate:
    """With M Mᵀ, which takes in all neighbours on the other side without their vectors."""
    reached = rows.neighbours(links, own)
    links = rows.among(links, reached)
    roots, far_roots = (np.sqrt(graph.masses(r)).astype(np.float32) for r in (own, reached))
    # One side holds half of each vector's squared length.
    deflated = _deflation(graph, rows, own, pairs.rotation, 2 * pairs.values.clip(0) ** 2)

    def across(vector: np.ndarray) -> np.ndarray:
        return links.transposed_times(vector / roots, len(reached)) / far_roots

    def product(vector: np.ndarray) -> np.ndarray:
        return links @ (across(vector) / far_roots) / roots - deflated(vector)

    square, vector = _highest_pair(product, start, STEPS // 2)
    image = across(vector)
    halves = np.append(vector, image / (np.linalg.norm(image) or 1))
    return Candidate(max(square, 0.0) ** 0.5, np.append(own, reached), halves)


def _deflation(
    graph: Graph, rows: Rows, own: np.ndarray, rotation: np.ndarray, weights: np.ndarray
) -> Product:
    """By the Ritz vectors' rows `own`, with these weights."""
    slots, roots = rows.slots(graph, own), np.sqrt(graph.masses(own)).astype(np.float32)
    basis = rows.vectors.take(slots, axis=0).astype(np.float32, copy=False)
    middle = ((rotation * weights) @ rotation.T).astype(np.float32)
    return lambda vector: basis @ (middle @ ((vector * roots) @ basis)) * roots


def _highest_pair(product: Product, start: np.ndarray, steps: int) -> tuple[float, np.ndarray]:
    vectors, length = [(start / np.linalg.norm(start)).astype(np.float32)] * 2, np.float32(0)
    tridiagonal = np.zeros((steps + 1, steps + 1))
    for step in range(steps):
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
) -> tuple[np.ndarray, np.ndarray, RowEdges]:
    """Ascending rows, as many as the budget allows; their heat; and their links."""
    most = min(MOST_SHARE * graph.entry_count, 2 * cache.most)
    entries = max(LEAST_ENTRIES, min(ENTRIES_PER_ROW * len(rows), most))
    budget = entries * graph.entry_mass
    masses, first = graph.masses(rows), budget / WIDENING**HOPS
    for _ in range(FREE_HOPS):
        if masses.sum() > first / HUBS:
            break
        rows, heat, masses = _spread(graph, cache, rows, heat)
    for hop in range(HOPS + 1):
        allowed = first * WIDENING**hop
        order = _ascending(-heat.astype(np.float32).view(np.int32))  # in the order of their bits
        order = order[masses[order] <= allowed / HUBS]
        best = order[: np.searchsorted(np.cumsum(masses[order]), allowed)]
        rows, heat = rows[best], heat[best]
        if hop < HOPS:
            rows, heat, masses = _spread(graph, cache, rows, heat)
    order = _ascending(rows)
    return rows[order], heat[order], RowEdges.of(graph, rows[order])


def _spread(
    graph: Graph, cache: Rows, rows: np.ndarray, heat: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows with their neighbours, and the heat and the mass of each."""
    order = _ascending(rows)
    rows, heat = rows[order], heat[order]
    rows, inflow = cache.spread(RowEdges.of(graph, rows), rows, heat)
    masses = graph.masses(rows)
    return rows, inflow / masses + np.pad(heat, (0, len(rows) - len(heat))), masses
