"""The float32 kernel, the local path and inherited ceilings, which only large graphs use."""

import numpy as np
import pytest

import incspec_dask as incspec
from benchmarks.graphs import community_graph, numbered_edges
from benchmarks.peers import SciPyGraph, distance, reference


@pytest.fixture(scope="module")
def edges():
    return numbered_edges(community_graph(30_000, 220_000, communities=4))


def check(step, edges, tau):
    graph = SciPyGraph(SciPyGraph.of(edges).adjacency, tau)
    row_of = np.argsort(step.ids)
    embedding = np.asarray(step.embedding, float)[row_of]
    assert step.status == "converged"
    assert distance(embedding, reference(graph, step.rank)) <= step.error_bound
    np.testing.assert_allclose(embedding.T @ embedding, np.eye(step.rank), atol=1e-5)


def test_small_batches_keep_a_true_bound(edges, tmp_path, dirty_memory):
    rng, live, size = np.random.default_rng(0), np.ones(len(edges), bool), len(edges) - 3000
    live[size:] = False
    with incspec.track_graph(edges[live], tmp_path / "s", rank=4, tau=12) as tracker:
        for count in (5, 5, 0, 10, 5, 1000, 5, 5):
            gone = rng.choice(size - 20_000, 2, replace=False)
            step = tracker.update(add=edges[size : size + count], remove=edges[gone])
            live[gone], live[size : size + count] = False, True
            size += count
            check(step, edges[live], 12)
        assert step.embedding.dtype == np.float32
        tracker.run.verify(deep=True)
    with incspec.resume(tmp_path / "s") as tracker:
        live[size : size + 500] = True
        check(tracker.update(add=edges[size : size + 500]), edges[live], 12)


def test_a_community_that_grows_by_small_batches_is_noticed(edges):
    first = edges.max() + 1
    clique = np.array([(first + i, first + j) for i in range(22) for j in range(i)])
    with incspec.track_graph(edges, rank=4, tau=12) as tracker:
        for stop in range(21, len(clique) + 1, 21):
            step = tracker.update(add=clique[stop - 21 : stop])
            check(step, np.vstack([edges, clique[:stop]]), 12)
    assert step.eigenvalues[1] > 0.6


def test_a_tight_eps_moves_to_float64(edges):
    with incspec.track_graph(edges, rank=4, tau=12, eps=1e-7) as tracker:
        assert tracker.step.embedding.dtype == np.float64
        check(tracker.step, edges, 12)
