"""The float32 kernel, the local path and inherited ceilings, which only large graphs use."""

import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes

import incspec_dask as incspec
from benchmarks.graphs import community_graph, numbered_edges
from benchmarks.peers import SciPyGraph, distance, reference
from incspec_dask.engine.tall import row_hashes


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


def test_small_batches_take_the_local_path_and_keep_a_true_bound(edges, tmp_path, dirty_memory):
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
        paths = tracker.history().path.tolist()
        assert paths[6] == "warm" and paths.count("local") >= 5
        tracker.run.verify(deep=True)
    with incspec.resume(tmp_path / "s") as tracker:
        live[size : size + 500] = True
        check(tracker.update(add=edges[size : size + 500]), edges[live], 12)


def test_a_run_of_local_steps_writes_little_and_reads_like_any_other(edges, tmp_path):
    def size():
        return sum(path.stat().st_size for path in tmp_path.rglob("c.0*"))

    stops, sizes = range(len(edges) - 40, len(edges), 4), []
    options = {"rank": 4, "eps": 0.003, "tau": 12, "blocks": 3}
    with incspec.track_graph(edges[: stops[0]], tmp_path, **options) as tracker:
        for stop in stops[1:]:
            tracker.update(add=np.vstack([edges[stop - 4 : stop], [stop % 99, 10**6 + stop]]))
            sizes.append(size())
        run = tracker.run
    assert set(run.history().path[1:]) == {"local"}
    assert np.diff(sizes).mean() < np.asarray(run[0].embedding).nbytes / 10
    run.verify(deep=True)
    for before, step in zip(run[:-1], run[1:], strict=True):
        embedding, earlier = np.asarray(step.embedding, float), np.asarray(before.aligned, float)
        assert (row_hashes(np.arange(len(embedding))) @ embedding > 0).all()
        best = orthogonal_procrustes(embedding[: len(earlier)], earlier)[0]
        np.testing.assert_allclose(step.aligned, embedding @ best, atol=1e-6)
        np.testing.assert_array_equal(step.embedding[[-1, 5]], embedding[[-1, 5]])

    run.prune([])
    np.testing.assert_array_equal(run[-1].embedding, embedding)
    next(tmp_path.rglob("result.patch-values*/c.0.0")).write_bytes(b"")
    with pytest.raises(incspec.StoreError, match="checksum"):
        np.asarray(run[-1].embedding)


def test_workers_spare_searches_as_threads_do(edges, tmp_path, request):
    def history(store):
        with incspec.track_graph(edges[:-900], store, rank=4, tau=12, blocks=2) as tracker:
            for batch in np.split(edges[-900:], 3):
                step = tracker.update(add=batch)
            check(step, edges, 12)
            return tracker.history()[1:]

    threads = history(tmp_path / "threads")
    request.getfixturevalue("client")
    assert history(tmp_path / "workers").matvecs.tolist() == threads.matvecs.tolist()
    assert threads.matvecs.max() <= 56  # a search takes 80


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
