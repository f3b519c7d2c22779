"""The local path, together with resumes, new and removed nodes, two sides and a cluster."""

import shutil

import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes

import incspec_dask as incspec
from incspec_dask.engine.tall import row_hashes
from tests.large_graphs import NODES, Edges, clique, communities, scattered

TOL = 1e-2


def stored_bytes(store):
    return sum(path.stat().st_size for path in store.rglob("c.0*"))


@pytest.mark.parametrize("directed", [False, True])
def test_each_new_process_goes_on_locally_and_stores_only_what_moved(tmp_path, directed):
    rng, first = np.random.default_rng(0), communities()
    edges, sizes = Edges(first, directed), []
    incspec.track_graph(first, tmp_path, dim=16, directed=directed, blocks=3).close()
    for index in range(14):  # enough for patches to be joined
        with incspec.resume(tmp_path) as tracker:
            gone = edges.remove(first[index * 2 : index * 2 + 2])
            step = tracker.update(add=edges.add(scattered(rng, 8)), remove=gone)
        edges.check(step, 2, TOL, solve=index == 13)
        sizes.append(stored_bytes(tmp_path))
    run = incspec.open_run(tmp_path)
    assert (run.history().path[1:] == "local").sum() >= 13
    assert np.median(np.diff(sizes)) < sizes[0] / 10
    run.verify(deep=True)


def test_local_steps_have_the_signs_and_the_alignment_of_any_other(tmp_path):
    rng = np.random.default_rng(1)
    with incspec.track_graph(communities(), tmp_path, dim=8) as tracker:
        steps = [tracker.step, *(tracker.update(add=scattered(rng, 10)) for _ in range(4))]
        assert set(tracker.history().path[1:]) == {"local"}
    for before, step in zip(steps, steps[1:], strict=False):
        embedding, earlier = np.asarray(step.embedding, float), np.asarray(before.aligned, float)
        assert (row_hashes(np.arange(len(embedding))) @ embedding > 0).all()
        best = orthogonal_procrustes(embedding[: len(earlier)], earlier)[0]
        np.testing.assert_allclose(step.aligned, embedding @ best, atol=1e-5)
        cosines = np.einsum("ij,ij->i", step.features[: len(earlier)], np.asarray(before.features))
        assert np.quantile(cosines, 0.01) > 0.99


def test_a_new_node_gets_the_features_of_its_neighbourhood():
    with incspec.track_graph(communities(), dim=2) as tracker:
        step = tracker.update(add=[(0, "a"), ("a", "b")])
        assert tracker.history().path.iloc[-1] == "local"
        features = step.lookup([0, "a", "b"]).to_numpy()
    assert (features[1:] @ features[0] > 0.99).all()


@pytest.mark.parametrize("size", [9, 25])
@pytest.mark.parametrize("directed", [False, True])
def test_a_new_clique_shows_in_the_step_that_brings_it(tmp_path, size, directed):
    edges = Edges(first := communities(), directed)
    incspec.track_graph(first, tmp_path, dim=16, directed=directed).close()
    with incspec.resume(tmp_path) as tracker:
        step = tracker.update(add=edges.add(clique(NODES, size)))
    edges.check(step, 2, TOL)
    assert np.square(np.asarray(step.embedding)[-size:]).sum() > 0.9


@pytest.mark.parametrize("shape", [(3, 40), (40, 3)])
def test_a_new_group_shows_whichever_of_its_sides_is_the_short_one(shape):
    edges = Edges(first := communities(), directed=True)
    group = NODES + np.argwhere(np.ones(shape)) + [0, shape[0]]
    with incspec.track_graph(first, dim=16, directed=True) as tracker:
        step = tracker.update(add=edges.add(group))
    edges.check(step, 2, TOL)
    assert np.square(np.asarray(step.embedding)[-sum(shape) :]).sum() > 0.9


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("options", [{"dim": 8}, {"rank": 3, "tau": 10, "eps": 0.02}])
def test_the_patched_residuals_stay_close_above_the_true_ones(options, directed, dirty_memory):
    rng, edges = np.random.default_rng(5), Edges(first := communities(), directed)
    with incspec.track_graph(first, directed=directed, **options) as tracker:
        for index in range(8):
            gone = edges.remove(first[index : index + 1])
            step = tracker.update(add=edges.add(scattered(rng, 2, 500)), remove=gone)
            found = tracker._driver._checkpoint.state.certificate
            block, spectrum = found.block.to_array().astype(float), found.spectrum
            if directed:  # the sending rows first
                block = np.vstack([block[::2], block[1::2]])
            images = edges.operator(step.ids, options.get("tau", 2)) @ block
            true = np.linalg.norm(images - block * spectrum.values, axis=0)[1:]
            assert (true <= spectrum.residuals[1:] + spectrum.noise).all()
            assert (spectrum.residuals[1:] <= 1.03 * true + 3 * spectrum.noise).all()
        history = tracker.history()
    assert (history.path == "local").sum() >= 5


def test_a_group_that_detaches_slowly_shows_in_time():
    rng, members = np.random.default_rng(0), np.arange(NODES, NODES + 60)
    inner = rng.choice(members, (500, 2))
    outer = rng.permutation(np.c_[np.repeat(members, 10), rng.integers(NODES, size=600)])
    edges = Edges(first := np.vstack([communities(), inner, outer]))
    with incspec.track_graph(first, dim=8) as tracker:
        for index, gone in enumerate(np.split(outer, 20)):
            step = tracker.update(remove=edges.remove(gone))
            edges.check(step, 2, TOL, solve=index % 2)
        assert (tracker.history().path == "local").sum() >= 12
    assert np.square(step.embedding[np.isin(step.ids, members)]).sum() > 0.9


def test_a_tight_memory_limit_keeps_few_rows_and_changes_no_result(tmp_path, monkeypatch):
    rng, first = np.random.default_rng(6), communities()
    hub = np.c_[np.zeros(3000, int), rng.choice(NODES, 3000, replace=False)]
    edges, batches = Edges(first := np.vstack([first, hub])), []
    incspec.track_graph(first, tmp_path / "roomy", dim=8, blocks=3).close()
    shutil.copytree(tmp_path / "roomy", tmp_path / "tight")
    with incspec.resume(tmp_path / "roomy") as tracker:
        for _ in range(4):
            batches.append(edges.add(np.vstack([scattered(rng, 6), [0, rng.integers(NODES)]])))
            roomy = tracker.update(add=batches[-1])
        assert tracker._driver._checkpoint.state.certificate.local.rows._count > 3000
    monkeypatch.setattr("incspec_dask.problems.graph.local.rows.most_rows", lambda *_: 2000)
    monkeypatch.setattr("incspec_dask.problems.graph.local.search.LEAST_ENTRIES", 4000)
    monkeypatch.setattr("incspec_dask.problems.graph.rows.MOST_HELD", 0)
    with incspec.resume(tmp_path / "tight") as tracker:
        for batch in batches:
            tight = tracker.update(add=batch)
            assert tracker._driver._checkpoint.state.certificate.local.rows._count < 2000
    edges.check(tight, 2, TOL)
    np.testing.assert_allclose(tight.features, roomy.features, atol=1e-3)


def test_nodes_leave_between_local_steps(tmp_path):
    rng, edges = np.random.default_rng(2), Edges(first := communities())
    with incspec.track_graph(first, tmp_path, dim=8, clusters=3) as tracker:
        before = tracker.update(add=edges.add(scattered(rng, 10)))
        edges.pairs = {pair for pair in edges.pairs if min(pair) >= 50}
        edges.check(tracker.update(remove_nodes=list(range(50))), 2, TOL)
        step = tracker.update(add=edges.add(scattered(rng, 10)))
        assert tracker.history().path.tolist() == ["cold", "local", "warm", "local"]
    edges.check(step, 2, TOL)
    old, new = before.to_pandas().cluster, step.to_pandas().cluster
    staying = np.arange(50, NODES)
    assert (old[staying] == new[staying]).mean() > 0.99
    assert (
        new[staying].groupby(staying % 3).agg(lambda c: c.value_counts(normalize=True).max()) > 0.95
    ).all()


@pytest.mark.parametrize("options", [{"dim": 8}, {"rank": 3, "tau": 10}])
def test_a_cluster_takes_the_local_path_too(tmp_path, client, options):
    rng, edges = np.random.default_rng(3), Edges(first := communities())
    with incspec.track_graph(first, tmp_path, **options) as tracker:
        for _ in range(2):
            step = tracker.update(add=edges.add(scattered(rng, 1)))
        assert tracker.history().path.tolist() == ["cold", "local", "local"]
    edges.check(step, options.get("tau", 2), TOL if "dim" in options else None)


def test_heavy_weights_keep_the_stored_residual_true():
    rng, first = np.random.default_rng(4), communities()
    with incspec.track_graph(np.c_[first, np.ones(len(first))], weight=3, dim=8) as tracker:
        for weight in (1e-6, 30.0, 1e9, 0.5):
            tracker.update(add=np.c_[scattered(rng, 3), np.full(3, weight)])
            tracker.run.verify(deep=True)
        assert "local" in set(tracker.history().path)
