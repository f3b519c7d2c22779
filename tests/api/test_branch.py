"""A way back: a new store from a step of an old one."""

import shutil
import sys

import numpy as np
import pytest

import incspec_dask as incspec
from incspec_dask.cli.main import main
from storage import freeze
from tests.matrix_oracles import check_eigenvectors
from tests.oracles import distance
from tests.processes import REPOSITORY, finished
from tests.results.graphs import KINDS, build

FORMAT_1 = REPOSITORY / "storage" / "frozen" / "format-1"


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


def assert_same(step, other):
    assert (step.ids.tolist(), step.time) == (other.ids.tolist(), other.time)
    assert step.status == "converged"
    assert distance(step.embedding, other.embedding) <= step.error_bound + other.error_bound + 1e-9


def started(kind, store):
    first, second, *_ = freeze.BATCHES[kind]()
    tracker = getattr(incspec, f"track_{kind}")(first, store, rank=3, **freeze.OPTIONS[kind])
    freeze.add(tracker, kind, second)
    return tracker


@pytest.mark.parametrize("kind", freeze.BATCHES)
def test_a_branch_from_before_a_wrong_batch_matches_a_run_that_never_saw_it(kind, tmp_path):
    old, new, (_, second, third, last) = tmp_path / "old", tmp_path / "new", freeze.BATCHES[kind]()
    wrong = (9 * third[0], third[1]) if kind == "matrix" else last if kind == "graph" else -third
    with started(kind, old) as tracker:
        freeze.add(tracker, kind, wrong)
    before = contents(old)
    with incspec.branch(old, new, step=1) as tracker:
        assert contents(old) == before
        assert_same(tracker.step, origin := incspec.open_run(old)[1])
        assert tracker.history()["path"][0] != "cold" and tracker.run.settings == origin._settings
        np.testing.assert_allclose(tracker.step.aligned, origin.aligned, atol=2e-3)
        np.testing.assert_array_equal(tracker.step.labels, origin.labels)
    shutil.rmtree(old)
    with incspec.resume(new) as tracker, started(kind, None) as clean:
        for batch in (third, last):  # of a graph, the last file was the wrong one
            freeze.add(tracker, kind, batch)
            freeze.add(clean, kind, batch)
            assert_same(tracker.step, clean.step)
        if kind == "graph":  # a file from before the branch is still known
            freeze.add(tracker, kind, second)
        assert len(tracker.run) == 3
        tracker.run.verify(deep=True)


@pytest.mark.parametrize("kind", KINDS)
def test_a_branch_changes_its_settings(kind, tmp_path):
    run, edges = build(tmp_path / "a", kind, rank=3, clusters=3)
    assert main(["branch", run.location, str(tmp_path / "b"), "--dim", "12", "--step", "1"]) == 0
    wide = incspec.open_run(tmp_path / "b")[0]
    fresh = incspec.track_graph(edges[1], dim=12, **KINDS[kind]).step
    assert wide.features.shape == fresh.features.shape and wide.residual <= 0.01
    np.testing.assert_allclose(wide.eigenvalues[:7], fresh.eigenvalues[:7], atol=0.02)
    narrow = incspec.branch(tmp_path / "b", None, rank=3, eps=1e-6, tau=1, clusters=None).step
    assert_same(narrow, incspec.track_graph(edges[1], rank=3, eps=1e-6, tau=1, **KINDS[kind]).step)
    assert narrow.labels is None and narrow.error_bound <= 1e-6
    assert_same(incspec.branch(run.location, None).step, run[-1])  # where nodes have left


def test_a_branch_on_a_cluster_standardizes(tmp_path, client):
    rows = freeze.rows()[0].to_numpy() @ np.tri(6)
    incspec.track_pca(rows, tmp_path / "a", rank=1).close()
    with incspec.branch(tmp_path / "a", tmp_path / "b", rank=2, standardize=True) as tracker:
        check_eigenvectors(tracker.step, np.corrcoef(rows.T))


@pytest.mark.parametrize("kind", freeze.BATCHES)
def test_of_a_store_of_release_1_the_newest_step_alone_branches(kind, tmp_path):
    old, new = FORMAT_1 / f"{kind}.zarr", tmp_path / "new"
    for step, message in ((0, "pruned"), (1, "data of step 1 is gone"), (3, "no step 3")):
        with pytest.raises(incspec.InputError, match=message):
            incspec.branch(old, new, step)
    assert not new.exists()
    with incspec.branch(old, new) as tracker:
        assert_same(tracker.step, incspec.open_run(old)[-1])


def test_a_branch_that_fails_or_is_killed_leaves_no_store(tmp_path):
    old, new = shutil.copytree(FORMAT_1 / "pca.zarr", tmp_path / "old"), tmp_path / "new"
    for place, settings, message in (
        (old / "inner", {}, "within"),
        (new, {"tau": 2}, "no option 'tau'"),
        (new, {"tol": 0.1, "eps": 0.1}, "--tol and --eps"),
    ):
        with pytest.raises(incspec.InputError, match=message):
            incspec.branch(old, place, **settings)
        assert not place.exists()
    code = (
        "import os, sys, incspec_dask; from incspec_dask.store import layout;"
        "layout.seal = lambda _: os.kill(os.getpid(), 9); incspec_dask.branch(*sys.argv[1:])"
    )
    finished(sys.executable, "-c", code, old, new, status=-9)
    with pytest.raises(incspec.InputError, match="no store"):
        incspec.open_run(new)
    incspec.branch(old, new).close()
    assert len(list(new.glob("steps/00000000/*/"))) == 1
    incspec.open_run(new).verify(deep=True)
