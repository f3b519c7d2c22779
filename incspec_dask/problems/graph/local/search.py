"""Looking for newcomers near a batch's edits, between two trials of the whole graph.

An eigenvector that a batch has raised has weight on the touched rows. Heat that starts there stays
in any tightly linked group, so the warmest rows are where to look. Lanczos on those rows alone,
with the block deflated, gives a value that some eigenvalue outside the block reaches.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from incspec_dask.problems.graph.graph import Edit, Graph
from incspec_dask.problems.graph.local.moments import Pairs
from incspec_dask.problems.graph.local.rows import Rows

HOPS = 3
LEAST_ENTRIES, ENTRIES_PER_ROW = 100_000, 100  # to look at: in any case, and for each touched row
STEPS = 24  # of Lanczos, which show a value that stands 1% of the norm above the rest


def highest_nearby(
    graph: Graph, edit: Edit, rows: Rows, pairs: Pairs, seed: Sequence[int]
) -> float:
    shares = (edit.gained + edit.lost) / graph.masses(edit.rows)
    region, heat = _warmest(graph, edit.rows, shares)
    masses = graph.masses(region)
    indptr, columns, weights = graph.entries(region)
    places = np.searchsorted(region, columns).clip(max=len(region) - 1)
    scales = (masses**-0.5).astype(np.float32)
    values = np.repeat(scales, np.diff(indptr)) * scales[places] * (region[places] == columns)
    values = values if weights is None else (values * weights).astype(np.float32)
    matrix = csr_array((values, places, indptr), (len(region),) * 2)
    matrix.eliminate_zeros()
    slots = rows.slots(graph, region)
    basis = rows.vectors[slots].astype(np.float32, copy=False)
    deflation = ((pairs.rotation * pairs.values.clip(0)) @ pairs.rotation.T).astype(np.float32)

    def product(vector: np.ndarray) -> np.ndarray:
        along = basis @ (deflation @ ((vector / scales) @ basis)) / scales
        return matrix @ vector + np.float32(graph.regular) * (scales @ vector) * scales - along

    vector = (
        np.sqrt(heat * masses) * np.random.default_rng(seed).uniform(size=len(region))
    ).astype(np.float32)
    vector /= np.linalg.norm(vector)
    tridiagonal, before, length = np.zeros((STEPS + 1, STEPS + 1)), vector, np.float32(0)
    for step in range(STEPS):
        image = product(vector) - length * before
        tridiagonal[step, step] = diagonal = vector @ image
        image -= diagonal * vector
        tridiagonal[step + 1, step] = length = np.linalg.norm(image)
        if length < 1e-4:
            break
        before, vector = vector, image / length
    return float(np.linalg.eigvalsh(tridiagonal[: step + 1, : step + 1])[-1])


def _warmest(graph: Graph, rows: np.ndarray, heat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending rows, as many as the budget allows, and their heat."""
    budget = (
        max(LEAST_ENTRIES, ENTRIES_PER_ROW * len(rows)) * graph.volume / max(graph.entry_count, 1)
    )
    masses = graph.masses(rows)
    for hop in range(HOPS + 1):
        order = np.argsort(-heat)
        allowed = budget * (hop + 1) / (HOPS + 1)
        order = order[masses[order] <= allowed]
        best = np.sort(order[: max(np.searchsorted(np.cumsum(masses[order]), allowed), 1)])
        rows, heat = rows[best], heat[best]
        if hop < HOPS:
            indptr, columns, weights = graph.entries(rows)
            flows = np.repeat(heat, np.diff(indptr)) * (1.0 if weights is None else weights)
            reached, places = np.unique(np.concatenate([columns, rows]), return_inverse=True)
            masses = graph.masses(reached)
            spread = np.bincount(places[: len(columns)], flows, len(reached)) / masses
            spread[places[len(columns) :]] += heat
            rows, heat = reached, spread
    return rows, heat
