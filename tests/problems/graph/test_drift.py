"""Ceilings that are carried from step to step without a search."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, svds

import incspec_dask as incspec
from benchmarks.graphs import community_graph, numbered_edges
from benchmarks.peers import SciPyGraph
from incspec_dask.problems.graph import drift
from incspec_dask.problems.graph.nearby import row_entries
from incspec_dask.problems.graph.row_norm import scaled_norm

TAU = 12


@pytest.fixture(scope="module")
def edges():
    return numbered_edges(community_graph(30_000, 220_000, communities=4))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("count", [1, 40, 3000])
def test_the_norm_of_touched_rows_is_bounded_closely(edges, count, weighted, dirty_memory):
    rng, nodes = np.random.default_rng(count), edges.max() + 1
    weights = rng.uniform(0.1, 5, len(edges)) if weighted else np.ones(len(edges))
    half = sparse.csr_array((weights, tuple(edges.T)), (nodes, nodes))
    adjacency = half + half.T
    roots = 1 / np.sqrt(adjacency.sum(axis=1) + TAU)
    rows, scales = np.sort(rng.choice(nodes, count, replace=False)), np.zeros(nodes)
    scales[rows] = rng.uniform(0.1, 1, count) * roots[rows]

    def regular(x):
        return adjacency @ x + TAU / nodes * x.sum()

    scaled = LinearOperator(
        adjacency.shape,
        lambda x: scales * regular(roots * x.ravel()),
        lambda x: roots * regular(scales * x.ravel()),
    )
    exact = svds(scaled, 1, return_singular_vectors=False, rng=0)[0]
    data, options = (np.c_[edges, weights], {"weight": 3}) if weighted else (edges, {})
    with incspec.track_graph(data, rank=4, tau=TAU, blocks=3, **options) as tracker:
        operator = tracker._driver._problem.operator
    parts = [row_entries(block, rows) for block in operator.blocks]
    by_block = np.split(scales[rows], np.searchsorted(rows, operator.bounds[1:-1]))
    inputs = parts, operator.masses, by_block, TAU / nodes
    assert exact <= scaled_norm(*inputs) * (1 + 1e-9) <= 1.3 * exact
    assert exact <= scaled_norm(*inputs, enough=np.inf) * (1 + 1e-9)


def test_ceilings_stay_above_a_rising_eigenvalue_under_both_bounds(edges, monkeypatch):
    sharpened, carried = [], []
    lift = drift.Drift.lift
    monkeypatch.setattr(drift, "scaled_norm", lambda *a: sharpened.append(1) or scaled_norm(*a))
    monkeypatch.setattr(drift.Drift, "lift", lambda *a: carried.append(lift(*a)) or carried[-1])
    first = edges.max() + 1
    clique = np.array([(first + i, first + j) for i in range(14) for j in range(i)])
    clique = np.random.default_rng(0).permutation(clique)
    both, plain_steps = np.vstack([edges, clique]), 0
    with incspec.track_graph(both[:-48], rank=4, tau=TAU) as tracker:
        for stop in range(len(both) - 44, len(both) + 1, 4):
            tracker.update(add=both[stop - 4 : stop])
            plain_steps += not sharpened
            graph = SciPyGraph(SciPyGraph.of(both[:stop]).adjacency, TAU)
            values = eigsh(graph.operator(), 5, which="LA", tol=1e-4, return_eigenvectors=False)
            assert values.min() <= carried[-1][4] < 1
    assert plain_steps and sharpened
