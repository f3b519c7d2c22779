"""Small graph stores of each kind, whose last steps add nodes and remove others."""

import numpy as np

import incspec_dask as incspec
from tests.samples import block_model

KINDS = {"undirected": {}, "directed": {"directed": True}, "bipartite": {"bipartite": True}}
LEAVING = [3, 50, 77]


def batches():
    edges, _ = block_model([60, 50, 40], 1500)
    return [edges[:1400], np.vstack([edges[1400:], [[150, 7], [8, 150], [151, 60]]])]


def build(store, kind, **settings):
    """Three steps, and the edges that each holds."""
    first, second = batches()
    with incspec.track_graph(first, store, blocks=2, **KINDS[kind], **settings) as tracker:
        tracker.update(add=second)
        tracker.update(remove_nodes=LEAVING)
    both = np.vstack([first, second])
    gone = np.isin(both[:, :1] if kind == "bipartite" else both, LEAVING).any(axis=1)
    return incspec.open_run(store), [first, both, both[~gone]]


def adjacency(step, edges):
    """With a row for each of `ids`, and a column for each target."""
    two_sided = step.right_ids is not None
    rows, columns = list(step.ids), list(step.right_ids if two_sided else step.ids)
    matrix = np.zeros((len(rows), len(columns)))
    for source, target in edges.tolist():
        matrix[rows.index(source), columns.index(target)] = 1
    return matrix if two_sided else np.maximum(matrix, matrix.T)


def all_scores(step, matrix, tau):
    tau = np.broadcast_to(tau, 2)
    right = step.embedding if step.right_vectors is None else step.right_vectors
    product = step.embedding * step.eigenvalues[: step.rank] @ np.asarray(right).T
    return np.sqrt(np.outer(matrix.sum(axis=1) + tau[0], matrix.sum(axis=0) + tau[1])) * product
