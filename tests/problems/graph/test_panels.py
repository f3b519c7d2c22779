"""Filters give the same wherever their panels are, and send nothing between products."""

from contextlib import closing

import numpy as np
import pytest

import incspec_dask as incspec
from incspec_dask.engine import panels, spill
from incspec_dask.engine.runner import LocalRunner
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.graph import plan
from incspec_dask.store.opening import create_store

NODES, TAU = 600, 2.0


def edges(count=6000, seed=0):
    """Four communities, and a path that brings the nodes in their order."""
    random = np.random.default_rng(seed)
    first = random.integers(NODES, size=count)
    second = (first + 4 * random.integers(1, NODES // 4, size=count)) % NODES
    return np.r_[np.c_[np.arange(NODES - 1), np.arange(1, NODES)], np.c_[first, second]]


def dense(pairs):
    weights = np.zeros((NODES, NODES))
    weights[tuple(pairs.T)] = weights[tuple(pairs.T[::-1])] = 1
    weights += TAU / NODES
    roots = np.sqrt(weights.sum(axis=1))
    return weights / np.outer(roots, roots), roots / np.linalg.norm(roots)


@pytest.fixture
def beyond_memory(monkeypatch):
    monkeypatch.setattr(plan, "VECTOR_COPIES", 1e9)
    monkeypatch.setattr(spill, "LEAST_BYTES", 2000)


def filtered(operator, width, degree):
    """By the operator, and by the dense matrix."""
    matrix, known = dense(edges())
    random = np.random.default_rng(width)
    vectors, residuals = random.normal(size=(2, NODES, width)).astype(np.float32)
    terms = random.uniform(-1, 1, (degree + 2, 4, width))
    terms[1, 2] = 0  # nothing comes before the first iterate
    before, current = 0, terms[0, 3] * residuals
    for a, b, c, d in terms[1:-1]:
        product = matrix @ current - np.outer(known, known @ current)
        before, current = current, a * product + b * current + c * before + d * residuals
    talls = (Tall.from_array(operator.runner, operator.bounds, x) for x in (vectors, residuals))
    return operator.recur(*talls, terms).to_array(), current + terms[-1, 0] * vectors


@pytest.mark.parametrize("place", ["threads", "panels", "rows"])
@pytest.mark.parametrize("spills", [False, True])
def test_filters_match_the_dense_matrix(request, tmp_path, monkeypatch, place, spills):
    if place != "threads":
        request.getfixturevalue("client")
        monkeypatch.setattr(panels, "shares_rows", lambda *_: place == "rows")
    with incspec.track_graph(edges(), tmp_path / "store", rank=1, tau=TAU, blocks=3) as tracker:
        operator = tracker._driver._problem.operator
        if spills:
            threshold = spill.LEAST_BYTES
            request.addfinalizer(lambda: on_workers(operator.runner, threshold))
            on_workers(operator.runner, 2000)
            operator.runner.start_spilling()
        for width, degree in [(3, 1), (8, 2), (43, 3)]:
            np.testing.assert_allclose(*filtered(operator, width, degree), atol=2e-5)
        assert spills == any((tmp_path / "store").glob("scratch/*/*/*"))


def on_workers(runner, least_bytes):
    def patch():
        from incspec_dask.engine import spill

        spill.LEAST_BYTES = least_bytes

    patch()
    if hasattr(runner, "client"):
        runner.client.run(patch)


def test_traffic_does_not_grow_with_the_degree(client):
    def sent():
        return sum(
            client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values()
        )

    with incspec.track_graph(edges(), rank=1, tau=TAU, blocks=2) as tracker:
        totals = []
        for degree in (2, 2, 20):  # the first also sends the edges
            filtered(tracker._driver._problem.operator, 48, degree)
            totals.append(sent())
    short, long = np.diff(totals)
    assert long < 1.1 * short < 3 * NODES * 48 * 4


def test_a_graph_beyond_memory_is_followed_across_processes(tmp_path, beyond_memory):
    store, batches = tmp_path / "store", [edges(), edges(40, 1)[NODES:], edges(900, 2)]
    with incspec.track_graph(batches[0], store, rank=4, tau=TAU) as tracker:
        assert tracker._driver.runner.spills
        tracker.update(add=batches[1])
    with incspec.resume(store) as tracker:
        step = tracker.update(add=batches[2])
    exact = np.linalg.eigh(dense(np.concatenate(batches))[0])[1][:, -4:]
    found = np.asarray(step.embedding)
    assert np.linalg.norm(found - exact @ (exact.T @ found), 2) <= step.error_bound <= 1e-3
    assert not (store / "scratch").exists()
    with pytest.raises(incspec.InputError, match="With a store, the vectors can rest there"):
        incspec.track_graph(batches[0], rank=4)


def test_a_spilled_block_goes_with_its_last_handle(tmp_path):
    with closing(LocalRunner()) as runner:
        runner.refresh(create_store(tmp_path).draft(0).scratch)
        runner.start_spilling()
        kept = Tall.random(runner, (0, 9000, 18_000), 8, [0])
        for _ in range(3):
            kept = kept.times(np.eye(8))
        runner.tidy()
        assert len(list(tmp_path.glob("scratch/*/*/*"))) == 2
        expected = Tall.random(LocalRunner(), kept.bounds, 8, [0])
        np.testing.assert_array_equal(kept.to_array(), expected.to_array())
