import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.linalg import eigh

import incspec_dask as incspec
from incspec_dask.problems import blocks
from incspec_dask.problems.pca import problem
from incspec_dask.store.opening import open_store
from incspec_dask.store.record import encode
from tests.matrix_oracles import check_eigenvectors, covariance, each_solver, spiked_rows
from tests.oracles import distance


@pytest.fixture(params=["scatter", "rows"])
def method(request, monkeypatch):
    """Run small data as if it had few columns, and as if it had many, in several pieces."""
    monkeypatch.setattr(blocks, "LARGEST_PIECE", 40_000)
    if request.param == "rows":
        monkeypatch.setattr(problem, "FEW_COLUMNS", 0)
        monkeypatch.setattr(problem, "MOST_SCATTER_COLUMNS", 0)


@pytest.fixture
def generator():
    return np.random.default_rng(0)


def stored_scores(step):
    return map(np.concatenate, zip(*step.scores(), strict=True))


@each_solver
def test_a_large_offset_costs_nothing(solver, method):
    rows = np.array([[0, 0], [3, 4], [-3, -4]], np.float32) + np.float32(1e6)
    with incspec.track_pca(rows, rank=1, solver=solver) as tracker:
        assert tracker.step.explained_variance == pytest.approx([25], rel=1e-12)
        assert np.abs(np.asarray(tracker.step.embedding)[:, 0]) == pytest.approx([0.6, 0.8])


@each_solver
def test_a_short_last_batch_counts(solver, method):
    rows = np.arange(11)[:, None] * [1, 2]
    with incspec.track_pca(rows, rank=2, batch=5, solver=solver) as tracker:
        assert tracker.step.explained_variance == pytest.approx([55, 0], abs=1e-10)
        assert tracker.history()["samples"].tolist() == [5, 10, 11]


@each_solver
def test_columns_may_grow(solver, method):
    first = sparse.csr_array([[3, 0], [0, 2]])
    with incspec.track_pca(first, rank=3, center=False, solver=solver) as tracker:
        step = tracker.update(sparse.csr_array([[0, 0, 5]]))
        assert step.eigenvalues[:3] == pytest.approx([25, 9, 4])


@each_solver
def test_a_new_direction_is_not_missed(solver, method):
    rows = np.zeros((5, 200))
    rows[range(5), range(5)] = np.sqrt([5, 4, 3, 2, 1])
    with incspec.track_pca(rows, rank=2, center=False, solver=solver) as tracker:
        assert tracker.update(3 * np.eye(200)[[150]]).eigenvalues[:2] == pytest.approx([9, 5])


@each_solver
@pytest.mark.parametrize("seed", range(3))
def test_bounds_are_true_under_random_changes(solver, seed, method):
    generator, width = np.random.default_rng(seed), 70
    center, window = seed != 1, 150 if seed == 2 else None

    def draw(count):
        rows = spiked_rows(generator, count, width, offset=1e5 * center)
        return rows * generator.choice([1, 1.0 + 1e-6 * center])

    held = dict(enumerate(draw(120)))
    arrived, before = len(held), None
    options = {"rank": 3, "center": center, "window": window, "solver": solver}
    with incspec.track_pca(np.array([*held.values()]), **options) as tracker:
        for _ in range(8):
            matrix = covariance([*held.values()], center)
            check_eigenvectors(tracker.step, matrix, converged=False)
            if before is not None:
                norm = tracker.history()["perturbation_bound"].iloc[-1]
                assert np.linalg.norm(matrix - before, 2) <= norm + 1e-12
            before = matrix

            picked = generator.permutation([*held])[: generator.integers(0, 30)]
            removed, changed = np.array_split(picked, 2)
            values, new = draw(len(changed)), draw(generator.integers(0, 60))
            given = sparse.csr_array(new) if generator.random() < 0.5 else new
            tracker.update(given, remove=removed, replace=(changed, values))
            held |= dict(zip(changed, values, strict=True)) | dict(enumerate(new, arrived))
            arrived += len(new)
            held = dict([item for item in held.items() if item[0] not in removed][-(window or 0) :])
        assert set(tracker.history()["status"]) == {"converged"}
        numbers, scores = stored_scores(tracker.step)
        assert numbers.tolist() == [*held]
        assert scores == pytest.approx(tracker.step.transform([*held.values()]), abs=1e-9)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_an_offset_near_the_last_digit_leaves_the_bound_true(form, method, generator):
    small = np.round(8 * spiked_rows(generator, 300, 60))
    small[:, 30:] *= generator.random((300, 30)) < 0.2
    rows = small + np.repeat([2.0**48, 0], 30)
    with incspec.track_pca(form(rows), rank=2, eps=1e-9, batch=70, window=200) as tracker:
        check_eigenvectors(tracker.step, covariance(small[-200:]))


def test_removing_an_outlier_leaves_no_trace(method, generator):
    rows = spiked_rows(generator, 100, 60)
    with incspec.track_pca(rows, rank=1, eps=1e-8) as tracker:
        tracker.update(np.full((1, 60), 1e12))
        step = tracker.update(remove=[100])
        check_eigenvectors(step, covariance(rows))
        assert step.mean == pytest.approx(rows.mean(axis=0), abs=1e-13)
        assert step.total_variance == pytest.approx(np.trace(covariance(rows)), rel=1e-12)


def test_steps_agree_with_scikit_learn(method, generator):
    import dask.array as da
    from sklearn.decomposition import PCA

    rows = spiked_rows(generator, 200, 20, offset=50)
    reference = PCA(3).fit(rows)
    with incspec.track_pca(rows, rank=3, batch=64) as tracker:
        step = tracker.step
        signs = np.sign(np.diag(reference.components_ @ np.asarray(step.embedding)))
        assert step.mean == pytest.approx(reference.mean_)
        assert step.explained_variance == pytest.approx(reference.explained_variance_)
        assert step.explained_variance_ratio == pytest.approx(reference.explained_variance_ratio_)
        expected = reference.transform(rows)
        for form in (rows, sparse.csr_matrix(rows), pd.DataFrame(rows), da.from_array(rows, 16)):
            assert np.asarray(step.transform(form)) * signs == pytest.approx(expected, abs=1e-8)
        assert step.transform(rows[5]) * signs == pytest.approx(expected[5])
        restored = step.inverse_transform(step.transform(rows))
        assert restored == pytest.approx(reference.inverse_transform(expected))
        with pytest.raises(incspec.InputError, match="rows of 20 values"):
            step.transform(rows[:, 1:])
        with pytest.raises(incspec.InputError, match=r"X\[1\] holds NaN"):
            step.transform([rows[0], rows[1] * np.nan])


def test_columns_are_matched_by_name(method, generator, tmp_path):
    frame = pd.DataFrame(spiked_rows(generator, 60, 5), columns=["a", "007", "c", "d", "new"])
    frame.loc[:39, "new"] = 0
    incspec.track_pca(frame.iloc[:40, :4], tmp_path / "s", rank=2).close()
    with incspec.resume(tmp_path / "s") as tracker:
        step = tracker.update(frame.iloc[40:, ::-1])
        assert step.ids.tolist() == list(frame)
        check_eigenvectors(step, covariance(frame))
        shuffled = frame.iloc[:, ::-1].assign(label="x")
        assert step.transform(shuffled) == pytest.approx(step.transform(frame.to_numpy()))
        with pytest.raises(incspec.InputError, match="lacks 1 of the 5 columns.*'c'"):
            tracker.update(frame.drop(columns="c"))
        assert tracker.update(frame.iloc[50, ::-1]).samples == 61
        check_eigenvectors(tracker.update(remove=frame.iloc[[50]]), covariance(frame))
        assert tracker.update(remove=frame.iloc[:10, 3::-1]).samples == 50


def test_removing_by_value_undoes_adding(method, generator, tmp_path, caplog):
    rows = spiked_rows(generator, 90, 6)
    rows[70] = rows[71] = rows[3]
    np.save(tmp_path / "late.npy", rows[71:])
    with incspec.track_pca(rows[:71], rank=2) as tracker:
        tracker.update(tmp_path / "late.npy")
        step = tracker.update(remove=tmp_path / "late.npy")
        check_eigenvectors(step, covariance(rows[:71]))
        assert next(stored_scores(step)).tolist() == [0, 1, 2, *range(4, 72)]
        step = tracker.update(remove=sparse.csr_array(rows[[5, 5, 80]]))
        assert step.samples == 70
        assert tracker.history()["absent"].tolist() == [0, 0, 0, 2]
        assert "2 row(s)" in caplog.text


def test_the_rows_may_run_out_and_return(method, generator):
    rows = spiked_rows(generator, 40, 5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", incspec.ConvergenceWarning)
        with incspec.track_pca(rows[:1], rank=2, window=10) as tracker:
            assert tracker.step.status == "tied"
            assert tracker.update(remove=[0]).explained_variance_ratio.tolist() == [0, 0]
            check_eigenvectors(tracker.update(rows), covariance(rows[-10:]))
            check_eigenvectors(tracker.update(), covariance(rows[-10:]))
            assert next(stored_scores(tracker.step)).tolist() == list(range(31, 41))


def test_the_scatter_matrix_is_kept_only_while_it_pays(monkeypatch, generator, tmp_path):
    monkeypatch.setattr(problem, "FEW_COLUMNS", 4)
    monkeypatch.setattr(problem, "MOST_SCATTER_COLUMNS", 12)
    rows = spiked_rows(generator, 220, 14)
    rows[:200, 10:] = 0
    kept = []
    with incspec.track_pca(rows[:20, :10], tmp_path / "s", rank=2) as tracker:
        for stop, batch in ((20, None), (200, rows[20:200, :10]), (220, rows[200:])):
            step = tracker.update(batch)
            check_eigenvectors(step, covariance(rows[:stop, : len(step.mean)]))
            kept.append(any((tmp_path / "s").rglob("state.scatter*")))
    assert kept == [False, True, False]


def test_many_sparse_columns_are_never_made_dense(generator):
    import tracemalloc

    rows = sparse.random_array((3000, 40_000), density=1e-4, format="lil", rng=generator)
    rows[:, [5, 9]] = generator.normal(size=(3000, 2)) * [6, 3] + 1e7
    rows = rows.tocsr()
    with incspec.track_pca(rows[:2900], rank=2) as tracker:
        tracemalloc.start()
        step = tracker.update(rows[2900:])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8 * 3000 * 40_000 / 10
        assert distance(step.embedding, np.eye(40_000, 10)[:, [5, 9]]) < 0.01
        variances = np.linalg.eigvalsh(covariance(rows[:, [5, 9]].toarray()))[::-1]
        assert step.explained_variance == pytest.approx(variances, rel=1e-4)


def test_the_record_does_not_grow_with_the_steps(generator, tmp_path):
    incspec.track_pca(spiked_rows(generator, 600, 4), tmp_path / "s", rank=2, batch=10).close()
    sizes = [len(json.dumps(encode(record)[0])) for record in open_store(tmp_path / "s").records()]
    assert max(sizes[40:]) <= 1.3 * max(sizes[:20])


BAD_UPDATES = {
    "NaN.*row 2, column 3": {"add": [[1, 2, 3, 4], [1, 2, np.nan, 4]]},
    "inf.*row 1, column 2": {"add": sparse.csr_array([[0, np.inf, 0, 0]])},
    "3 columns, but earlier rows have 4": {"add": np.ones((2, 3))},
    r"shape \(9,\)": {"add": np.ones(9)},
    "no row 50": {"remove": [3, 50]},
    "no row -1": {"remove": [-1]},
    "whole numbers": {"remove": [0.5]},
    "2 row numbers and 1 row": {"replace": ([1, 2], np.ones((1, 4)))},
    "more than once": {"replace": ([1, 1], np.ones((2, 4)))},
    "too large": {"add": np.full((1, 4), 1e200)},
}


@pytest.mark.parametrize("message", BAD_UPDATES)
def test_a_bad_update_is_refused_and_loses_nothing(message, generator, tmp_path):
    rows = spiked_rows(generator, 60, 4)
    with incspec.track_pca(rows[:50], tmp_path / "s", rank=2) as tracker:
        with pytest.raises(incspec.InputError, match=message):
            tracker.update(**BAD_UPDATES[message])
        assert len(tracker.run) == 1
        check_eigenvectors(tracker.update(rows[50:]), covariance(rows))


def test_a_resumed_run_goes_on_as_if_undisturbed(method, generator, tmp_path):
    rows, store = spiked_rows(generator, 400, 60, offset=1e3), tmp_path / "s"
    incspec.track_pca(rows[:200], store, rank=3, window=250).close()
    for start in (200, 300):
        with incspec.resume(store) as tracker:
            tracker.update(rows[start : start + 100], remove=[start - 1])
    run = incspec.open_run(store)
    run.verify(deep=True)
    check_eigenvectors(run[-1], covariance(np.delete(rows, [199, 299], axis=0)[-250:]))
    assert "cold" not in run.history()["path"][1:].tolist()
    first = np.vstack([scores for _, scores in run[0].scores()])
    np.testing.assert_allclose(first, run[0].transform(rows[:200]), atol=1e-9)


def test_rows_beyond_memory_are_streamed(generator, tmp_path, monkeypatch):
    monkeypatch.setattr(problem, "FEW_COLUMNS", 0)
    rows = spiked_rows(generator, 500, 100)
    with incspec.track_pca(
        rows, tmp_path / "s", rank=3, batch=450, memory_limit="500kB"
    ) as tracker:
        check_eigenvectors(tracker.step, covariance(rows))


def test_a_cluster_gives_the_same_steps(client, method, generator, tmp_path):
    import dask.array as da

    rows = spiked_rows(generator, 300, 60, offset=1e3)
    with incspec.track_pca(
        da.from_array(rows[:250], 64), tmp_path / "s", rank=3, blocks=2
    ) as tracker:
        step = tracker.update(sparse.csr_array(rows[250:]), remove=[0, 1])
        check_eigenvectors(step, covariance(rows[2:]))


def test_every_step_on_mnist_is_within_its_bound(data_file):
    path = data_file("mnist_5k.csv.gz")
    pixels = pd.read_csv(path, header=None).to_numpy(float)[:, :784]
    # Sums of these small integers are exact, so the reference needs no care of its own.
    products, sums = np.zeros((784, 784)), np.zeros(784)
    with incspec.track_pca(pixels[:100], rank=10) as tracker:
        for count in range(100, 5001, 100):
            batch = pixels[count - 100 : count]
            step = tracker.update(batch) if count > 100 else tracker.step
            products, sums = products + batch.T @ batch, sums + batch.sum(axis=0)
            scaled = count * products - np.outer(sums, sums)
            vectors = eigh(scaled, subset_by_index=(774, 783))[1]
            assert distance(step.embedding, vectors) <= step.error_bound <= 1e-3
    with incspec.track_pca(path, columns="1-784", rank=10) as tracker:
        assert distance(tracker.step.embedding, vectors) <= tracker.step.error_bound <= 1e-3
