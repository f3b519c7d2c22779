"""Stores of format 1, as it was released, open and go on."""

import shutil
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import incspec_dask as incspec
from storage import freeze
from storage.reader import Reader
from tests.oracles import distance, graph_operator, leading
from tests.processes import REPOSITORY, finished
from tests.ssa_oracles import lag_covariance

FROZEN = REPOSITORY / "storage" / "frozen" / "format-1"
KINDS = list(freeze.BATCHES)


def dense(kind, step):
    """A matrix whose leading eigenvectors the step should hold."""
    batches = freeze.BATCHES[kind]()[: step.index + 1]
    if kind == "matrix":
        total = sum(term[0] @ term[1].T if isinstance(term, tuple) else term for term in batches)
        return total @ total.T
    data = pd.concat(batches)
    if kind == "pca":
        return np.cov(data[-60:].T)
    if kind == "ssa":
        means = data.to_numpy()[: len(data) // 2 * 2].reshape(-1, 2).mean(axis=1)
        return lag_covariance(means[-80:], 12)
    weights = Counter()
    for u, v, weight, _ in data[data.time > data.time.max() - 30 * freeze.DAY].to_numpy():
        if u != v:
            weights[min(u, v), max(u, v)] += weight
    return graph_operator(step.ids, weights, 1)


def assert_right(kind, step):
    values, vectors = leading(dense(kind, step), 3)
    assert distance(step.embedding, vectors) <= step.error_bound <= 1e-3
    found = step.singular_values**2 if kind == "matrix" else step.eigenvalues[:3]
    np.testing.assert_allclose(found, values[:3], rtol=1e-4)


@pytest.fixture
def copy(kind, tmp_path):
    return shutil.copytree(FROZEN / f"{kind}.zarr", tmp_path / "copy.zarr")


@pytest.mark.parametrize("kind", KINDS)
def test_a_frozen_store_opens_and_goes_on(kind, copy):
    run = incspec.open_run(copy)
    run.verify(deep=True)
    assert run.history()["pruned"].tolist() == [True, False, False]
    with incspec.resume(copy) as tracker:
        freeze.add(tracker, kind, freeze.BATCHES[kind]()[-1])
    run.verify(deep=True)
    assert [step.index for step in run] == [1, 2, 3]
    for step in run:
        assert_right(kind, step)


@pytest.mark.parametrize("kind", ["graph"])
def test_a_frozen_store_remembers_its_files(kind, copy):
    with incspec.resume(copy) as tracker:
        freeze.add(tracker, kind, freeze.edges()[1])
        assert tracker.step.index == 2


@pytest.mark.parametrize("kind", ["patched"])
def test_patched_steps_open_after_their_first_is_pruned_and_go_on(kind, copy):
    run, reader = incspec.open_run(copy), Reader(str(copy))
    run.verify(deep=True)
    with incspec.resume(copy) as tracker:
        tracker.update(add=freeze.links()[-1])
    forms = {step.index: type(reader.record(step.index)["results"]["embedding"]) for step in run}
    assert forms == {2: dict, 3: dict, 4: list}
    for step in run:
        edges = np.sort(np.vstack(freeze.links()[: step.index + 1]))
        weights = {(u, v): 1 for u, v in edges.tolist() if u != v}
        vectors = leading(graph_operator(step.ids, weights, 5), 3)[1]
        assert distance(step.embedding, vectors) <= step.error_bound <= 0.01
        found = reader.results(step.index)["embedding"]
        np.testing.assert_allclose(found, step.embedding, atol=1e-7)
    assert len(run[3].embedding) == len(run[2].embedding) + 1


@pytest.mark.parametrize("kind", KINDS)
def test_the_plain_reader_agrees_with_incspec(kind, copy):
    reader, step = Reader(str(copy)), incspec.open_run(copy)[-1]
    assert reader.newest() == step.index
    results = reader.results(step.index)
    assert results["ids"] == step.ids.tolist()
    np.testing.assert_array_equal(results["embedding"], step.embedding)
    np.testing.assert_allclose(results["embedding"] @ results["rotation"], step.aligned, atol=1e-6)
    if kind == "graph":
        np.testing.assert_array_equal(results["labels"][:, 0], step.labels)
        np.testing.assert_allclose(results["features"], step.features, atol=1e-6)
    elif kind == "pca":
        np.testing.assert_array_equal(results["mean"], step.mean)
    elif kind == "matrix":
        np.testing.assert_array_equal(results["right_vectors"], step.right_vectors)
    else:
        np.testing.assert_array_equal(results["series"]["values"], step.series)
        np.testing.assert_array_equal(results["series"]["filled"], step.filled)
        assert pd.DatetimeIndex(results["series"]["times"]).equals(step.series.index)

    with pytest.raises(LookupError, match="pruned"):
        reader.results(0)
    next(copy.glob("steps/00000002/*/result.embedding*/c.0.0")).unlink()
    with pytest.raises(LookupError, match="missing"):
        reader.results(2)


@pytest.mark.parametrize("ids", [[5, -7, 2**40], ["5", 2**70, (1, "a")]])
def test_the_plain_reader_gives_ids_their_types(tmp_path, ids):
    incspec.track_graph([(ids[0], ids[1]), (ids[1], ids[2])], tmp_path, rank=1).close()
    assert Reader(str(tmp_path)).results(0)["ids"] == ids


def test_the_plain_reader_runs_without_incspec():
    code = (
        "import runpy, sys; sys.modules.update(incspec_dask=None, xxhash=None, pandas=None);"
        "del sys.argv[0]; runpy.run_path(sys.argv[0], run_name='__main__')"
    )
    script = REPOSITORY / "storage" / "reader.py"
    assert "step 2: converged" in finished(sys.executable, "-c", code, script, FROZEN / "pca.zarr")
