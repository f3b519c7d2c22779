"""How far a graph's edits can have raised its operator since its ceiling was tested.

In the coordinates u = D^(-1/2) x, the form uᵀ(W − σ D)u grows by at most Σ ω_i u_i², where ω_i is
(1 − σ) times the weight that row i has gained plus (1 + σ) times what it has lost. Successive
batches mostly touch different rows, so the largest share is taken of all of them together.
"""

import math

import numpy as np

from incspec_dask.certify.ceiling import Ceiling, Drift
from incspec_dask.problems.graph.graph import Edit, Graph

# As shares of the room between the ceiling and the last wanted eigenvalue: a rise so small that
# the plain bound will do, and the rows, hubs above all, that the sharper one leaves to the plain.
HARMLESS, MINOR = 0.4, 0.07
ENOUGH = 0.1  # the share at which the sharper bound is not tightened further
POWERS = 3
# The sharper bound costs less than a trial while it reads at most this share of the graph's
# entries, over the root of the room: a trial's degree grows that way.
MOST_WORK = 0.11
MOST_ENTRIES = 1 << 23  # since the driver holds them


def old_masses(graph: Graph, edit: Edit) -> np.ndarray:
    """Of the touched rows."""
    return np.maximum(graph.masses(edit.rows) - edit.gained + edit.lost, 0.0)


def drifted(ceiling: Ceiling, graph: Graph, edit: Edit, room: float) -> Drift | None:
    """The ceiling's drift with one more edit. None if it would leave no room."""
    level, earlier = ceiling.level, ceiling.drift
    new_share = 1 - ceiling.anchor.rows / graph.rows
    spread = new_share if graph.regular else 0.0  # of the τ term, over new nodes
    if room <= 0 or not (spread if new_share else -1) < level < 1:
        return None
    rows, places = np.unique(np.concatenate([earlier.rows, edit.rows]), return_inverse=True)
    gained = np.bincount(places, np.concatenate([earlier.gained, edit.gained]), len(rows))
    lost = np.bincount(places, np.concatenate([earlier.lost, edit.lost]), len(rows))
    masses = graph.masses(rows)
    inverses = np.divide(1, masses, out=np.zeros(len(rows)), where=masses > 0)
    rises = ((1 - level) * gained + (1 + level) * lost) * inverses
    stretch = np.sqrt((masses - gained + lost).clip(0) * inverses)
    everywhere = spread and spread * (1 - level) / (level - spread)

    most, minor, reach = float(rises.max(initial=0.0)), 0.0, math.inf
    if most > HARMLESS * room and level > 0:
        major = rises > MINOR * room
        entries = graph.lengths(rows[major]).sum()
        if entries <= min(MOST_WORK / math.sqrt(room) * graph.entry_count, MOST_ENTRIES):
            scales, enough = np.sqrt(rises * inverses)[major], level * math.sqrt(ENOUGH * room)
            minor = float(rises[~major].max(initial=0.0))
            reach = scaled_norm(graph, rows[major], scales, enough)
    drift = Drift(rows, gained, lost, stretch, everywhere, most, minor, reach)
    return drift if level + drift.rise(level, 0.0) < 1 else None


def scaled_norm(graph: Graph, rows: np.ndarray, scales: np.ndarray, enough: float = 0.0) -> float:
    """Bounds ‖S (W + τ/n 11ᵀ) D^(-1/2)‖₂ for these rows, and S their `scales`.

    The rows' Gram matrix has no negative entry, so for any positive vector the largest growth of a
    component bounds its eigenvalues (Collatz and Wielandt). Powers tighten that, down to `enough`.
    """
    from scipy.sparse import csr_array

    indptr, columns, weights = graph.entries(rows)
    roots = 1 / np.sqrt(np.maximum(graph.masses(columns), np.finfo(float).tiny))
    values = roots if weights is None else weights * roots
    matrix = csr_array((values, columns, indptr), (len(rows), graph.rows))
    across = graph.regular * (
        csr_array((values * roots, columns, indptr), matrix.shape).sum(axis=1)
    )
    vector, least = np.ones(len(rows)), math.inf
    for _ in range(POWERS):
        pushed = scales * vector
        image = matrix @ (matrix.T @ pushed) + across * pushed.sum()
        image += across @ pushed + graph.regular * pushed.sum()  # as Σ 1 / mass ≤ n / τ
        image *= scales
        least = min(least, float((image / vector).max()))
        if least <= enough**2:
            break
        vector = np.maximum(image / image.max(), 1e-30)
    return math.sqrt(least)
