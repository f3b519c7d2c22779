"""Stores of format 2 open and go on, and the specification covers them."""

import shutil

import numpy as np
import pandas as pd
import pytest

import incspec_dask as incspec
from storage import freeze
from storage.reader import Reader
from tests.oracles import graph_operator
from tests.processes import REPOSITORY
from tests.results.graphs import adjacency, all_scores
from tests.storage.test_frozen import dense

FROZEN = REPOSITORY / "storage" / "frozen"
STORES = sorted(str(path.relative_to(FROZEN)) for path in FROZEN.glob("*/*.zarr"))


@pytest.fixture
def copy(name, tmp_path):
    return shutil.copytree(FROZEN / "format-2" / f"{name}.zarr", tmp_path / "copy.zarr")


@pytest.mark.parametrize("name", freeze.BATCHES)
def test_a_store_with_tol_goes_on(name, copy):
    with incspec.resume(copy) as tracker:
        freeze.add(tracker, name, freeze.BATCHES[name]()[-1])
    tracker.run.verify(deep=True)
    for step in [*tracker.run, incspec.branch(copy, None, 1).step]:
        origin = tracker.run[step.index or 1]
        matrix = dense(name, origin)
        if name == "pca":
            matrix = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
            assert step.row_ids[0] == f"sample {10 * origin.index - 10}"
        values = np.linalg.eigvalsh(matrix)[::-1][:3] ** (0.5 if name == "matrix" else 1)
        np.testing.assert_allclose(step.eigenvalues[:3], values, atol=freeze.TOL * values[0])
        assert step.residual <= freeze.TOL


def contacts_at(step, name):
    first, leaving, *later = freeze.contacts()
    stays = ~np.isin(first[:, :1] if name == "bipartite" else first, leaving).any(axis=1)
    edges = np.vstack([first[stays], *later[: step.index - 1]])
    return edges if name == "bipartite" else edges[edges[:, 0] != edges[:, 1]]


@pytest.mark.parametrize("name", freeze.WIDE)
def test_patched_features_go_on_and_answer_queries(name, copy):
    run, reader = incspec.open_run(copy), Reader(str(copy))
    assert reader.record(3)["results"]["embedding"]["patches"]
    with freeze.passing_for_large(), incspec.resume(copy) as tracker:
        tracker.update(add=freeze.contacts()[-1])
    run.verify(deep=True)
    for step in run:
        found, edges = reader.results(step.index), contacts_at(step, name)
        matrix, left = adjacency(step, edges), found["embedding"]
        if name == "undirected":
            operator = graph_operator(step.ids, dict.fromkeys(map(tuple, edges), 1), 2)
        else:
            operator = matrix / np.sqrt(np.outer(matrix.sum(axis=1) + 2, matrix.sum(axis=0) + 2))
        misses = operator @ found.get("right_vectors", left) - left * step.eigenvalues[: step.rank]
        assert np.linalg.norm(misses, axis=0).max() <= step.residual <= 0.01

        for field in {"ids", "features", "right_ids", "right_features"} & set(found):
            np.testing.assert_allclose(found[field], getattr(step, field), atol=1e-5)
        np.testing.assert_allclose(step.lookup(step.ids[::-1]), found["features"][::-1], atol=1e-5)
        cosines = np.sort(found["features"] @ found["features"][-1])[::-1]
        np.testing.assert_allclose(step.neighbors(step.ids[-1]), cosines[1:11], atol=1e-5)
        scores = np.where(matrix, np.nan, all_scores(step, matrix, 2))[-1]
        scores = pd.Series(scores, found.get("right_ids", step.ids))
        scores = scores if name == "bipartite" else scores.drop(step.ids[-1])
        np.testing.assert_allclose(step.recommend(step.ids[-1]), scores.nlargest(10), atol=1e-5)


def names_in(tree, path=()):
    """The path of every field in a record."""
    if isinstance(tree, dict):
        for name, branch in tree.items():
            yield (*path, name)
            yield from names_in(branch, (*path, name))
    elif isinstance(tree, list):
        for branch in tree:
            yield from names_in(branch, path)


def fields_of(store):
    reader = Reader(str(store))
    return {path for step in range(reader.newest() + 1) for path in names_in(reader.record(step))}


def test_the_format_has_not_changed_unnoticed(tmp_path):
    """Until it is released, `python -m storage.freeze` makes its stores again."""
    freeze.freeze(tmp_path)
    for store in tmp_path.iterdir():
        assert fields_of(store) == fields_of(FROZEN / "format-2" / store.name), store.name


@pytest.mark.parametrize("store", STORES)
def test_the_specification_names_every_field(store):
    text = (REPOSITORY / "storage" / "SPECIFICATION.md").read_text()
    paths = [
        path for path in fields_of(FROZEN / store) if not {"summary", "reading"} & {*path[:-1]}
    ]
    assert {path[-1] for path in paths if f"`{path[-1]}`" not in text} == set()
