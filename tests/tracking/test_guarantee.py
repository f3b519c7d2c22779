"""Histories that could pair a ceiling with the wrong block, and statuses that could lie."""

import json
import warnings

import numpy as np
import pytest
from scipy import sparse

import incspec_dask as incspec
from incspec_dask.certify.ceiling import Ceiling
from incspec_dask.certify.trial import Trial
from incspec_dask.store import layout
from tests.large_graphs import NODES, Edges, clique, communities, scattered
from tests.oracles import check_graph_step, distance, pair
from tests.ssa_oracles import lag_covariance


def test_a_group_that_the_stored_guards_lack_is_found_after_a_resume(tmp_path, monkeypatch):
    monkeypatch.setattr("incspec_dask.tracking.checkpoint.LARGE_GUARDS", 0)
    edges, group = Edges(first := communities()), clique(NODES, 14)
    with incspec.track_graph(first, tmp_path, rank=3, tau=10) as tracker:
        for batch in (group[:58], group[58:62]):
            edges.check(tracker.update(add=edges.add(batch)), 10)
    with incspec.resume(tmp_path) as tracker:
        step = tracker.update(add=edges.add(group[62:72]))
    edges.check(step, 10)
    assert np.square(step.embedding[-14:]).sum() > 0.9


def test_two_groups_overtake_each_other_in_small_steps():
    rng, one = np.random.default_rng(0), clique(NODES, 28)
    other = one + 28
    edges = Edges(first := np.vstack([communities(), one[:250], other[:244]]))
    with incspec.track_graph(first, rank=2, tau=10) as tracker:
        for batch in (*np.split(other[244:260], 4), scattered(rng, 40), *np.split(one[250:274], 3)):
            edges.check(tracker.update(add=edges.add(batch)), 10)


def test_the_rank_changes_on_a_local_step_that_brings_a_node():
    edges = Edges(first := communities())
    with incspec.track_graph(first) as tracker:
        for batch in (clique(NODES, 15), [[NODES + 50, 0]], [[NODES + 51, 1]], [[NODES + 52, 2]]):
            step = tracker.update(add=edges.add(np.array(batch)))
            edges.check(step, tracker.run.settings["tau"])
        assert tracker.history()["rank"].tolist() == [3, 3, 3, 4, 4]


@pytest.mark.parametrize("seed", range(4))
def test_heavy_tailed_weights_with_large_negative_eigenvalues(seed):
    rng, weights = np.random.default_rng(seed), {}

    def rows(count):
        ends = rng.integers(300, size=(count, 2)).tolist()
        drawn = [(u, v, rng.lognormal(0, 3)) for u, v in ends if u != v]
        for u, v, weight in drawn:
            weights[pair(u, v)] = weights.get(pair(u, v), 0) + weight
        return drawn

    with incspec.track_graph(rows(1500), weight=3, rank=5) as tracker:
        for _ in range(3):
            step = tracker.update(add=rows(5))
            assert step.status == "converged"
            check_graph_step(step, weights, tracker.run.settings["tau"])


@pytest.mark.parametrize("seed", range(8))
def test_an_eigenvalue_just_under_the_rank_is_not_forgotten(seed):
    values = np.r_[4, 3, 2, 0, np.linspace(1, -1, 1996)]
    with incspec.track_matrix(sparse.diags_array(values), rank=3, seed=seed) as tracker:
        tracker.update(matrix=sparse.diags_array(values + 1.45 * (np.arange(2000) == 3)))
        step = tracker.update(sparse.coo_array(([-0.28, 0.28], ([2, 3], [2, 3])), (2000, 2000)))
        assert step.status == "converged"
        assert distance(step.embedding, np.eye(2000, 4)[:, [0, 1, 3]]) <= step.error_bound


@pytest.mark.parametrize(("rank", "noise"), [(5, 1e-2), (3, 1e-6), (9, 0.3)])
def test_a_low_rank_matrix_with_noise_gets_its_rank_cheaply(rank, noise):
    rng = np.random.default_rng(rank)
    matrix = rng.normal(size=(300, rank)) @ rng.normal(size=(rank, 200))
    matrix += noise * rng.normal(size=matrix.shape)
    with incspec.track_matrix(matrix) as tracker:
        step, (left, values, _) = tracker.step, np.linalg.svd(matrix)
        assert (step.rank, step.status) == (rank, "converged")
        assert distance(step.embedding, left[:, :rank]) <= step.error_bound
        np.testing.assert_allclose(step.eigenvalues[: rank + 1], values[: rank + 1], rtol=0.03)
        assert tracker.history().matvecs[0] < 5 * sum(matrix.shape) * 2


def test_dominant_singular_vectors_follow_a_change_within_their_own_span():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(size, 60)))[0] for size in (90, 70))
    core, tilt = np.diag(np.r_[1, 0.8, 0.6, 0.01 * 0.9 ** np.arange(57)]), np.zeros((60, 60))
    tilt[0, 1], tilt[1, 0] = 0.03, -0.03  # turns the two sides against each other
    with incspec.track_matrix(left @ core @ right.T, rank=6, tol=1e-3, max_iterations=200) as run:
        step = run.update(add=left @ tilt @ right.T)
    assert step.status == "converged"
    values = np.linalg.svd(core + tilt, compute_uv=False)
    np.testing.assert_allclose(step.singular_values[:6], values[:6], atol=1e-3)


@pytest.mark.parametrize("scale", [1e6, 1e7, 1e10, 1e16])
@pytest.mark.parametrize("width", [20, 200])
def test_a_dominant_column_is_named_and_never_called_a_tie(scale, width):
    rows = np.random.default_rng(0).normal(size=(2000, width)) * [scale, 3, 2, *[1] * (width - 3)]
    with pytest.warns(incspec.ConvergenceWarning, match="dominant.*--standardize"):
        tracker = incspec.track_pca(rows, rank=3)
    with tracker:
        assert tracker.step.status == "unconverged"


@pytest.mark.parametrize(("rest", "status"), [(0, "tied"), (0.3, "unconverged")])
def test_what_a_dominant_direction_across_all_columns_blurs_is_no_tie(rest, status):
    rng = np.random.default_rng(0)
    mixing = np.linalg.qr(rng.normal(size=(60, 60)))[0]
    rows = rng.normal(size=(100, 60)) * [1e8, *[rest] * 59] @ mixing
    with pytest.warns(incspec.ConvergenceWarning), incspec.track_pca(rows, rank=2) as tracker:
        assert tracker.step.status == status


def test_the_residual_stays_true_while_guards_go_unmeasured():
    times = np.arange(900)  # a cycle that fades, so that the changes add up to more than the norm
    series = np.sin(times / 3) * np.exp(-times / 400)
    with incspec.track_ssa(series[:200], window=96, length=200, rank=2, eps=0.01) as tracker:
        for batch in np.split(series[200:] + np.sin(times[200:]) / 1e3, 70):
            step = tracker.update(add=batch)
            matrix, vectors = lag_covariance(step.series, 96), np.asarray(step.embedding)
            misses = np.linalg.norm(matrix @ vectors - vectors * step.eigenvalues[:2], axis=0)
            assert misses.max() <= step.residual * np.linalg.norm(matrix, 2)
        assert (tracker.history().path == "local").sum() > 20


@pytest.mark.parametrize("level", [1e7, 1e10])
def test_a_high_level_in_a_series_is_named_and_never_called_a_tie(level):
    series = level + np.sin(np.arange(600) / 5) + 0.1 * np.random.default_rng(0).normal(size=600)
    with pytest.warns(incspec.ConvergenceWarning, match="dominant.*level"):
        tracker = incspec.track_ssa(series, window=100, rank=3)
    with tracker:
        assert tracker.step.status == "unconverged"


@pytest.fixture(params=[{}, {"tol": 1e-2}])
def missed(request, tmp_path, monkeypatch):
    """A store whose newest step has missed an eigenvalue, and the true matrix."""
    values = np.r_[4, 3, 2, np.linspace(1, -1, 197)]
    with incspec.track_matrix(
        sparse.diags_array(values), tmp_path, rank=3, **request.param
    ) as tracker:
        tracker.run.verify(deep=True)
        values[-50] = 2.5
        with monkeypatch.context() as patch:
            patch.setattr(
                Trial, "run", lambda t: (Ceiling(t.claim.shift, t.block, t._weights), None)
            )
            assert tracker.update(matrix=sparse.diags_array(values)).eigenvalues[2] < 2.1
    return tmp_path


def test_deep_verification_finds_a_missed_eigenvalue(missed):
    incspec.open_run(missed).verify()
    with pytest.raises(incspec.StoreError, match="missed an eigenvalue"):
        incspec.open_run(missed).verify(deep=True)


def test_the_ceilings_of_the_first_release_are_not_trusted(missed):
    path = missed / layout.record_key(1)
    record = json.loads(path.read_text())["attributes"]["record"]
    solver = record["state"]["solver"]
    del solver["ceiling"], solver["patched"], solver["searched_nearby"]
    solver |= {"ceilings": solver["values"], "searched": True}
    path.write_bytes(layout.seal(record))
    with warnings.catch_warnings(action="error"), incspec.resume(missed) as tracker:
        step = tracker.update(sparse.coo_array((200, 200)))
    np.testing.assert_allclose(step.eigenvalues[:3], [4, 3, 2.5], atol=0.04)
