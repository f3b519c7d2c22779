"""Every query against NumPy on the whole arrays."""

import pickle
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import incspec_dask as incspec
from incspec_dask.cli.main import main
from incspec_dask.results import nearest, patches
from incspec_dask.results.arrays import LazyArray
from incspec_dask.results.features import Features
from incspec_dask.results.patches import StoredMatrix, parts_of
from incspec_dask.store.opening import create_store
from tests.processes import finished
from tests.results.graphs import KINDS, LEAVING, adjacency, all_scores, batches, build
from tests.s3 import bucket, s3_endpoint  # noqa: F401
from tests.samples import HOSTILE_IDS, hostile_edges

pytestmark = pytest.mark.filterwarnings("ignore::incspec_dask.ConvergenceWarning")


@pytest.fixture(scope="module", params=KINDS)
def built(request, tmp_path_factory):
    store = tmp_path_factory.mktemp("graphs") / "s"
    return request.param, *build(store, request.param, rank=7, eps=1e-5, clusters=3)


def sides(kind, step):
    yield "left", step.ids, np.asarray(step.features)
    if kind == "bipartite":
        yield "right", step.right_ids, np.asarray(step.right_features)


def assert_best(found, ids, scores, k):
    expected = pd.Series(scores, ids).dropna()
    np.testing.assert_allclose(found, expected.nlargest(k), atol=1e-5)
    np.testing.assert_allclose(found, expected[found.index], atol=1e-5)


def test_lookup_and_neighbors(built):
    kind, run, _ = built
    for step in run:
        for side, ids, features in sides(kind, step):
            np.testing.assert_allclose(np.linalg.norm(features, axis=1), 1, atol=1e-6)
            rows = [len(ids) - 1, 0, 40, 0]
            found = step.lookup(ids[rows], side=side)
            assert found.index.tolist() == ids[rows].tolist()
            np.testing.assert_allclose(found, features[rows], atol=1e-6)
            together = step.neighbors(ids[rows[:3]], 5, side=side)
            for row in rows[:3]:
                cosines = features @ features[row]
                cosines[row] = np.nan
                assert_best(together[ids[row]], ids, cosines, 5)
                assert_best(step.neighbors(str(ids[row]), 1000, side=side), ids, cosines, 1000)
    if kind == "bipartite":
        cosines = step.right_features @ step.features[5]
        assert_best(step.neighbors(step.ids[5], among="right"), step.right_ids, cosines, 10)


def test_scores_and_recommendations(built):
    kind, run, edges = built
    for step in run:
        matrix = adjacency(step, edges[step.index])
        scores = all_scores(step, matrix, run.settings["tau"])
        targets = step.ids if kind == "undirected" else step.right_ids
        rows, columns = np.random.default_rng(0).integers(140, size=(2, 30))
        pairs = np.column_stack([step.ids[rows], targets[columns]])
        np.testing.assert_allclose(step.score(pairs), scores[rows, columns], atol=1e-6)
        scores[matrix > 0] = np.nan
        if kind != "bipartite":
            np.fill_diagonal(scores, np.nan)
        assert_best(step.recommend(step.ids[9], 1000), targets, scores[9], 1000)
        assert_best(step.recommend(step.ids[[4, -1]])[step.ids[-1]], targets, scores[-1], 10)
        if kind != "undirected":
            assert_best(step.recommend(targets[9], side="right"), step.ids, scores[:, 9], 10)


def test_a_stranger_with_the_links_of_a_node_is_placed_on_it(built):
    kind, run, edges = built
    step, edges = run[-1], edges[-1]
    for side, _, _ in sides(kind, step):
        ends = [side == "right"] if kind == "bipartite" else [0, 1]
        twin = edges.copy()
        for end in map(int, ends):
            twin[edges[:, end] == 20, end] = 999
        twin = twin[(twin == 999).any(axis=1)]
        placed = step.place(pd.DataFrame(twin, columns=["source", "target"]), side=side)
        assert placed.index.tolist() == [999]
        np.testing.assert_allclose(placed, step.lookup(20, side=side), atol=1e-4)
    with pytest.raises(incspec.InputError, match="No edge joins 'a'"):
        step.place([("a", "b")])
    assert step.place([("a", 1), ("c", "b"), ("a", 1)]).any(axis=1).tolist()[:2] == [True, False]


def test_rows_are_followed_past_nodes_that_leave(built):
    kind, run, _ = built
    before, after = (step.to_pandas(aligned=True).drop(columns="cluster") for step in run[1:])
    moved = np.linalg.norm(after - before.loc[after.index], axis=1)
    np.testing.assert_allclose(run[2].movement, moved, atol=1e-6)
    with pytest.raises(incspec.InputError, match=f"Step 2 has no .* {LEAVING[1]}, 'nobody'"):
        run[2].lookup([0, LEAVING[1], "nobody"])

    path, data = run.trajectory([150, LEAVING[0], 100]), run.to_xarray()
    expected = [(0, 3), (0, 100), (1, 150), (1, 3), (1, 100), (2, 150), (2, 100)]
    assert path.index.tolist() == expected
    assert isinstance(data.features.data, da.Array) and data.features.dims == ("step", "id", "dim")
    for step in run:
        own = path.loc[step.index]
        np.testing.assert_allclose(own, step.lookup(own.index), atol=1e-6)
        for side, ids, features in sides(kind, step):
            name = "right_" * (side == "right") + "features"
            layer = data[name].sel(step=step.index).to_pandas()
            np.testing.assert_allclose(layer.loc[ids], features, atol=1e-6)
            assert layer.drop(ids).isna().all(axis=None)
    assert data.features.sel(id=3, dim="x1").isnull().values.tolist() == [False, False, True]
    with pytest.raises(incspec.InputError, match="'nobody'"):
        run.trajectory([0, "nobody"])


def test_exports_and_the_command(built, tmp_path, capsys):
    kind, run, _ = built
    step, out = run[-1], tmp_path / "out.zarr"
    for side, ids, features in sides(kind, step):
        export = ["export", run.location, "--what", "features", "--side", side, "-o"]
        assert main([*export, str(out)]) == main([*export, str(tmp_path / "out.vec")]) == 0
        data = xr.open_zarr(out)
        assert data.features.dims == ("id", "dim") and data.id.values.tolist() == ids.tolist()
        np.testing.assert_array_equal(data.features, features)
        np.testing.assert_array_equal(data.cluster, step._side(side).labels)
        head, *lines = (tmp_path / "out.vec").read_text().splitlines()
        assert head == "{} {}".format(*features.shape)
        np.testing.assert_allclose(np.loadtxt(lines), np.column_stack([ids, features]), atol=1e-7)
    assert main([*export, run.location, "--format", "zarr"]) == 2
    for flags, query in (([], run[1].neighbors), (["--recommend"], run[1].recommend)):
        capsys.readouterr()
        assert main(["neighbors", run.location, "3", "9", "-k", "4", "--step", "1", *flags]) == 0
        lines = capsys.readouterr().out.replace('"', "").splitlines()[1:]
        np.testing.assert_allclose(np.loadtxt(lines, delimiter=","), query([3, 9], 4).reset_index())
    assert main(["neighbors", run.location, "3"]) == 2 and "'3'" in capsys.readouterr().err


def test_odd_ids_are_found_and_exported(tmp_path):
    edges = [*hostile_edges(), ((1, "a"), "007"), (2.5, "007"), ("+1%20555", "007")]
    step = incspec.track_graph(edges, tmp_path / "s", rank=3).step
    np.testing.assert_allclose(step.lookup(step.ids), step.features, atol=1e-6)
    assert step.lookup((1, "a")).index.tolist() == [(1, "a")]
    assert len(step.lookup((2.5, "007"))) == 2 and len(step.neighbors((1, "a"), 3)) == 3
    for name in ("out.vec", "out.zarr"):
        assert main(["export", str(tmp_path / "s"), "-o", str(tmp_path / name)]) == 0
    assert set(xr.open_zarr(tmp_path / "out.zarr").id.values) >= set(HOSTILE_IDS)
    lines = [line.split(b" ") for line in (tmp_path / "out.vec").read_bytes().splitlines()[1:]]
    assert len({line[0] for line in lines}) == len(step.ids) and set(map(len, lines)) == {4}


@pytest.mark.parametrize("halves", [1, 2])
def test_a_large_patched_matrix_is_read_and_searched_in_strips(tmp_path, monkeypatch, halves):
    monkeypatch.setattr(patches, "STRIP_BYTES", 150_000)
    monkeypatch.setattr(nearest, "CHUNK_ROWS", 256)
    generator, draft = np.random.default_rng(0), create_store(tmp_path).draft(0)
    whole = generator.standard_normal((15_000, 40), np.float32)
    whole[:, 0] *= 30  # most of a row lies along an axis that the mixing drops
    whole[14_000:], whole[100] = 0, 0
    basis = [draft.result("basis", block) for block in np.split(whole[:14_000], 2)]
    stored = {"basis": basis, "height": len(whole), "patches": []}
    for count in (7000, 300, 5):
        rows = np.sort(generator.choice(np.arange(101, len(whole)), count, replace=False))
        whole[rows] = generator.standard_normal((count, 40))
        arrays = {"rows": rows, "values": whole[rows]}
        stored["patches"].append({name: draft.result(name, a) for name, a in arrays.items()})
    mixing = np.linalg.qr(generator.normal(size=(39, 30)))[0] * np.linspace(1, 0.6, 30)
    stored["mixing"] = draft.result("mixing", mixing := np.pad(mixing, ((1, 0), (0, 0))))
    selects = [np.arange(half, len(whole), 2) for half in range(halves)]
    trees = [stored | {"select": draft.result("select", rows)} for rows in selects]
    expected = [whole[rows] @ mixing for rows in selects]
    parts = pickle.loads(pickle.dumps(parts_of(trees[0])))
    np.testing.assert_allclose(np.vstack([part.read() for part in parts]), expected[0], atol=1e-5)

    features, expected = Features(tuple(map(StoredMatrix.of, trees))), np.hstack(expected)
    expected /= np.maximum(np.linalg.norm(expected, axis=1, keepdims=True), 1e-30)
    lazy = LazyArray(features)
    assert len(features.strips) > 2 * nearest.MOST_THREADS
    for key in (..., slice(None, None, -7), (slice(5, 5), 2), [9, -1, 9], (7, slice(3))):
        np.testing.assert_allclose(lazy[key], expected[key], atol=1e-5)
    queries = lazy[[50, 1, 2, 6000]]
    products, searcher = queries @ expected.T, nearest.Searcher(features)
    for _ in ("from the store", "from memory"):
        rows, cosines = searcher.nearest(queries, 8).ranked()
        np.testing.assert_allclose(cosines, -np.sort(-products)[:, :8], atol=1e-5)
        np.testing.assert_allclose(cosines, np.take_along_axis(products, rows, 1), atol=1e-5)
    np.testing.assert_allclose(np.vstack(list(lazy.blocks())), expected, atol=1e-5)

    weights, products = generator.random(7500), queries[1:, :30] @ (whole[selects[0]] @ mixing).T
    products *= weights
    barred = np.arange(3), products.argmax(axis=1)
    products[barred] = -np.inf
    best = nearest.highest(features.halves[0], queries[1:, :30], weights, barred, 5)
    np.testing.assert_array_equal(best.ranked()[0], np.argsort(-products)[:, :5])


def test_steps_runs_and_arrays_go_to_workers(tmp_path, client):
    run, _ = build(tmp_path / "s", "undirected", rank=3)
    step = run[-1]
    found = client.submit(lambda step, run: (step.movement, run[0].lookup(3)), step, run).result()
    np.testing.assert_array_equal(found[0], step.movement)
    pd.testing.assert_frame_equal(found[1], run[0].lookup(3))
    for lazy in (step.embedding, step.aligned, step.features):
        np.testing.assert_allclose(da.from_array(lazy, (64, 2)).compute(), lazy, atol=1e-6)
    np.testing.assert_allclose(run.to_xarray().features[2].dropna("id"), step.features, atol=1e-6)


def test_a_run_in_memory_is_pickled_and_asked():
    tracker = incspec.track_graph(batches()[0], rank=3)
    step = tracker.update(add=batches()[1])
    copy, run = pickle.loads(pickle.dumps((step, tracker.run)))
    np.testing.assert_array_equal(copy.movement, step.movement)
    pd.testing.assert_series_equal(run[-1].recommend(5), step.recommend(5))
    assert run.trajectory(5).index.tolist() == [(1, 5)]


def test_queries_on_s3_import_neither_numba_nor_distributed(bucket):  # noqa: F811
    step = incspec.track_graph(batches()[0], f"{bucket}/s", rank=3).step
    code = (
        "import sys, incspec_dask; run = incspec_dask.open_run(sys.argv[1]); step = run[-1];"
        "run.trajectory(5), step.neighbors(5), step.score([(5, 6)]), step.place([('new', 5)]);"
        "print(step.recommend(5).index.tolist());"
        "import incspec_dask.results.pca_step, incspec_dask.results.ssa_step;"
        "heavy = 'numba', 'distributed', 'incspec_dask.solvers';"
        "assert not set(heavy) & set(sys.modules)"
    )
    assert str(step.recommend(5).index.tolist()) in finished(
        sys.executable, "-c", code, f"{bucket}/s"
    )
