"""Block models as dense adjacency matrices, edits to them, and real graphs."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from benchmarks.graphs import numbered_edges

INSIDE, BETWEEN = 0.5, 0.1
# How often an edit brings the graph closer to its target. The paper gives no value.
CLOSER = 0.9


def block_model(nodes: int, communities: int, generator: np.random.Generator) -> np.ndarray:
    home = np.arange(nodes) * communities // nodes
    chance = np.where(home[:, None] == home, INSIDE, BETWEEN)
    upper = np.triu(generator.random((nodes, nodes)) < chance, 1)
    return upper | upper.T


def interpolation(nodes: int, edits: int) -> Iterator[np.ndarray]:
    """A graph of 5 communities, then the graph after each `edits`, until it is one of 6."""
    generator = np.random.default_rng(nodes)
    graph, target = block_model(nodes, 5, generator), block_model(nodes, 6, generator)
    wrong = list(map(tuple, np.argwhere(np.triu(graph != target))))
    yield graph
    while wrong:
        graph = graph.copy()
        for _ in range(edits):
            if not wrong:
                break
            if generator.random() < CLOSER:
                chosen = generator.integers(len(wrong))
                wrong[chosen], wrong[-1] = wrong[-1], wrong[chosen]
                u, v = wrong.pop()
            else:
                u = v = 0
                while u == v or graph[u, v] != target[u, v]:
                    u, v = generator.integers(nodes, size=2)
                wrong.append((u, v))
            graph[u, v] = graph[v, u] = not graph[u, v]
        yield graph


def difference(before: np.ndarray, after: np.ndarray) -> dict[str, np.ndarray]:
    """The arguments of `update` that turn one graph into the other."""
    pairs = np.argwhere(before != after)
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    added = after[pairs[:, 0], pairs[:, 1]]
    return {"add": pairs[added], "remove": pairs[~added]}


def adjacency(edges: np.ndarray, nodes: int) -> sparse.csr_array:
    """As a matrix, which gives every node its row from the start, as in the paper."""
    half = sparse.csr_array((np.ones(len(edges), bool), tuple(edges.T)), (nodes, nodes))
    return half + half.T


def normalised(graph: np.ndarray, tau: float = 0.0) -> np.ndarray:
    regular = graph + tau / len(graph)
    scale = regular.sum(axis=1) ** -0.5
    return regular * np.outer(scale, scale)


def perturbation(before: sparse.csr_array, after: sparse.csr_array, tau: float) -> LinearOperator:
    """E, the change in the regularised operator: a sparse matrix plus one of rank two."""
    old, new = ((graph.sum(axis=1)[:, None] + tau) ** -0.5 for graph in (before, after))
    edges = (after * new * new.T).tocsr() - (before * old * old.T).tocsr()
    scales = aslinearoperator(np.hstack([new, old]) * np.sqrt(tau / len(old)))
    return aslinearoperator(edges) + scales @ aslinearoperator(np.diag([1.0, -1.0])) @ scales.T


def largest_component(rows: np.ndarray) -> np.ndarray:
    """Its distinct edges in their order, between nodes that are numbered from 0."""
    edges = numbered_edges(rows)
    labels = connected_components(adjacency(edges, edges.max() + 1), directed=False)[1]
    return numbered_edges(edges[labels[edges[:, 0]] == np.bincount(labels).argmax()])
