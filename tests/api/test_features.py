"""--dim and --tol."""

import logging

import numpy as np
import pytest

import incspec_dask as incspec
from incspec_dask.solvers.registry import SOLVERS
from tests.large_graphs import communities
from tests.oracles import graph_operator, pair

EDGES = communities(nodes=300)


def problem(kind):
    """How to start it, a batch, and the dense operator after that batch."""
    rng = np.random.default_rng(0)
    if kind == "graph":
        weights = {pair(u, v): 1 for u, v in EDGES.tolist() if u != v}
        return (
            EDGES[:-30],
            EDGES[-30:],
            {"tau": 2},
            lambda step: graph_operator(step.ids, weights, 2),
        )
    if kind == "pca":
        rows = rng.normal(size=(400, 120))
        return rows[:380], rows[380:], {}, lambda _: np.cov(rows.T)
    if kind == "matrix":
        first, more = (part + part.T for part in rng.normal(size=(2, 120, 120)))
        return first, more / 20, {}, lambda _: first + more / 20
    series = rng.normal(size=500)
    lagged = np.lib.stride_tricks.sliding_window_view(series, 100)
    return series[:495], series[495:], {"window": 100}, lambda _: lagged.T @ lagged / 500


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", ["graph", "pca", "matrix", "ssa"])
def test_tol_holds_for_every_problem_and_solver_across_a_resume(kind, solver, tmp_path):
    first, batch, options, operator = problem(kind)
    start = getattr(incspec, f"track_{kind}")
    start(first, tmp_path, rank=10, tol=1e-2, solver=solver, **options).close()
    with incspec.resume(tmp_path) as tracker:
        step = tracker.update(batch)
    matrix, vectors, values = operator(step), np.asarray(step.embedding), step.eigenvalues[:10]
    norm = np.linalg.norm(matrix, 2)
    residual = np.linalg.norm(matrix @ vectors - vectors * values, axis=0).max() / norm
    assert step.status == "converged" and residual <= step.residual <= 1e-2
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[:-11:-1], atol=1e-2 * norm)


def test_a_tie_is_converged_under_tol():
    with incspec.track_matrix(np.eye(100), rank=3, tol=1e-2) as tracker:
        assert (tracker.step.status, tracker.step.error_bound) == ("converged", 1.0)


@pytest.mark.parametrize(("weight", "tau"), [(None, 2.0), (3, 10.0)])
def test_dim_sets_the_rank_tol_and_tau(weight, tau):
    edges = np.unique(np.sort(EDGES, axis=1), axis=0)
    edges = np.c_[edges, np.full(len(edges), 5)] if weight else edges
    with incspec.track_graph(edges, dim=16, weight=weight) as tracker:
        settings, features = tracker.run.settings, np.asarray(tracker.step.features)
    assert (settings["rank"], settings["tol"], settings["tau"]) == (17, 1e-2, tau)
    assert features.shape == (300, 16)
    np.testing.assert_allclose(np.linalg.norm(features, axis=1), 1, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dim": 8, "rank": 4}, "--dim and --rank"),
        ({"dim": 8, "eps": 1e-3}, "--dim and --eps"),
        ({"tol": 1e-2, "eps": 1e-3}, "--tol and --eps"),
        ({"dim": 7, "directed": True}, "--directed, --dim must be even"),
        ({"dim": 0}, "dim must be a whole number"),
        ({"tol": 1.5}, "tol is a residual"),
    ],
)
def test_a_bad_combination_names_both_flags(options, words):
    with pytest.raises(incspec.InputError, match=words):
        incspec.track_graph(EDGES, **options)


def test_dim_is_for_graphs():
    with pytest.raises(incspec.InputError, match="--dim is for graphs"):
        incspec.track_pca(np.eye(5), dim=2)


@pytest.mark.parametrize("sides", [{}, {"directed": True}, {"bipartite": True}])
def test_a_small_graph_has_zero_columns_until_it_has_grown(sides, caplog, tmp_path):
    with (
        caplog.at_level(logging.WARNING),
        incspec.track_graph([(0, 1), (1, 2), (2, 0), (2, 3)], tmp_path, dim=16, **sides) as tracker,
    ):
        small = np.asarray(tracker.step.features)
    assert "too small for --dim 16" in caplog.text
    assert small.shape[1] == 16 and 1 <= np.count_nonzero(np.abs(small).sum(axis=0)) <= 6
    with incspec.resume(tmp_path) as tracker:
        step = tracker.update(EDGES)
        assert step.status == "converged" and np.abs(step.features).sum(axis=0).min() > 0


def test_few_clusters_are_found_among_many_features():
    with incspec.track_graph(EDGES, dim=64, clusters=3) as tracker:
        labels = tracker.step.labels[np.argsort(tracker.step.ids)]
    assert len(set(labels[:3])) == 3
    assert (labels.reshape(-1, 3) == labels[:3]).mean() > 0.97
