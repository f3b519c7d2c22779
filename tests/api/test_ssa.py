"""SSA through the public interface: subspaces, bounds and resuming."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import svds

import incspec_dask as incspec
from incspec_dask.engine.backlog import KEY_PREFIX
from tests.oracles import distance
from tests.ssa_oracles import dense_reconstruction, dense_ssa, seasons, sine, trajectory

every_solver = pytest.mark.parametrize("solver", ["chebyshev", "subspace", "krylov", "lobpcg"])


def assert_within_bound(step, series, window):
    np.testing.assert_array_equal(step.series, series)
    values, vectors = dense_ssa(series, window)
    assert distance(step.embedding, vectors[:, : step.rank]) <= step.error_bound + 1e-12
    return values, vectors[:, : step.rank]


@every_solver
@pytest.mark.parametrize("length", [None, 400])
def test_every_step_agrees_with_a_dense_svd(solver, length):
    series = seasons(480)
    with incspec.track_ssa(
        series[:380], window=60, length=length, rank=5, solver=solver
    ) as tracker:
        for stop in range(390, 481, 10):
            step = tracker.update(add=series[stop - 10 : stop])
            held = series[:stop][-(length or stop) :]
            values, vectors = assert_within_bound(step, held, 60)
            assert step.status == "converged"
            assert step.series.index[-1] == stop - 1
            np.testing.assert_allclose(step.eigenvalues[:5], values[:5], rtol=1e-3)
            expected = dense_reconstruction(held, vectors)
            np.testing.assert_allclose(step.reconstruct(), expected, atol=5e-3)
        explained = tracker.history()["explained"].iloc[-1]
    assert explained == pytest.approx(values[:5].sum() / values.sum(), rel=1e-4)


@pytest.mark.filterwarnings("ignore::incspec_dask.ConvergenceWarning")
@every_solver
@pytest.mark.parametrize("seed", range(6))
def test_no_step_is_further_off_than_its_bound(solver, seed):
    generator = np.random.default_rng(seed)
    window, length = int(generator.integers(20, 120)), generator.choice([None, 250])
    rank, scale = int(generator.choice([1, 3, 5])), generator.choice([1e-12, 1, 1e12])
    first = scale * seasons(240, seed=seed)
    options = {"window": window, "length": length, "rank": rank, "solver": solver}
    with incspec.track_ssa(first, **options) as tracker:
        for _ in range(10):
            points = int(generator.choice([0, 1, 1, 5, 40, 300]))
            # Now and then a new, louder cycle must displace the old ones.
            later = generator.choice([1, 1, 30]) * sine(points, generator.uniform(3, 40))
            later += generator.normal(size=points)
            later[generator.random(points) < 0.02] = np.nan
            step = tracker.update(add=scale * later)
            assert_within_bound(step, step.series, window)


@pytest.mark.parametrize(("length", "eps"), [(None, 1e-3), (3000, 1e-7)])
def test_short_slides_take_the_local_path_and_still_see_a_newcomer(length, eps):
    series = seasons(3600, noise=0.5)
    series[3200:] += 12 * sine(400, 17)  # in time it displaces the weaker cycle
    with incspec.track_ssa(series[:3000], window=64, length=length, rank=5, eps=eps) as tracker:
        for stop in range(3005, 3300, 5):
            step = tracker.update(add=series[stop - 5 : stop])
            values, _ = assert_within_bound(step, series[:stop][-(length or stop) :], 64)
            nearest = np.abs(step.eigenvalues[:, None] - values).min(axis=1)
            assert np.all(nearest <= step.eigenvalue_errors + 1e-10)
        history = tracker.history()
    assert set(history["status"]) == {"converged"}
    assert set(history["path"][1:]) >= {"local", "warm"}
    assert distance(step.embedding, sine(64, 17)[:, None]) < 0.2


@every_solver
def test_long_window(solver):
    series = sine(119_999)
    tracemalloc.start()
    try:
        with incspec.track_ssa(series, window=60_000, rank=2, solver=solver) as tracker:
            reconstruction = tracker.step.reconstruct()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.abs(reconstruction - series).max() < 1e-6
    assert peak < 300e6  # of 500 MB, with the rest for the interpreter and its libraries


@every_solver
@pytest.mark.parametrize("first", [0, 38, 49])
def test_gaps(solver, first, caplog):
    series = sine(239)
    series[first::50] = np.nan
    missing = np.isnan(series)
    with incspec.track_ssa(series, window=24, rank=2, solver=solver) as tracker:
        step = tracker.step
        assert np.abs(step.series - sine(239)).max() < 1e-3
        assert np.abs(step.reconstruct() - sine(239)).max() < 1e-3
        np.testing.assert_array_equal(step.filled, missing)
        np.testing.assert_array_equal(step.series[~missing], series[~missing])
        assert tracker.history()["filled"].tolist() == [missing.sum()]
    assert f"Missing points filled in: {missing.sum()}." in caplog.text


@pytest.mark.parametrize("rank", ["auto", 5, 8])
@pytest.mark.filterwarnings("ignore::incspec_dask.ConvergenceWarning")
def test_a_long_gap_is_filled_down_to_the_noise(rank):
    series = seasons(600, noise=0.05)
    series[300:330] = np.nan
    with incspec.track_ssa(series, window=120, rank=rank) as tracker:
        assert np.abs(tracker.step.series - seasons(600, noise=0))[300:330].max() < 0.1


def test_a_gap_at_the_end_is_fitted_again_as_points_follow_it(tmp_path):
    # The slow cycle starts to swell just before the gap, so that only later points show it.
    truth = seasons(420, noise=0.01) + np.clip((np.arange(420) - 290) / 10, 0, 1) * sine(420)
    series = truth.copy()
    series[300:303] = np.nan
    options = {"window": 60, "length": 300, "rank": 5, "initial": 303.5 / 420, "batch": 3}
    incspec.track_ssa(series, tmp_path / "s", **options).close()
    run = incspec.open_run(tmp_path / "s")
    errors = [np.abs(step.series.loc[300:302] - truth[300:303]).max() for step in run]
    assert errors[-1] < errors[0] / 2
    for step in run:
        assert_within_bound(step, step.series, 60)


def test_groups_split_the_series_and_forecast_apart():
    with incspec.track_ssa(seasons(599, noise=0), window=60, rank=5, eps=1e-6) as tracker:
        step = tracker.step
    groups = {"level": 0, "slow": [1, 2], "fast": range(3, 5)}
    expected = np.column_stack([np.full(599, 3), 2 * sine(599), sine(599, 5)])
    assert list(step.reconstruct(groups)) == list(groups)
    np.testing.assert_allclose(step.reconstruct(groups), expected, atol=1e-4)
    np.testing.assert_allclose(step.w_correlations(groups), np.eye(3), atol=1e-4)
    assert step.w_correlations().loc[1, 2] > 0.9
    np.testing.assert_allclose(step.forecast(20, [3, 4]), sine(619, 5)[599:], atol=1e-4)
    assert step.forecast(20).index.tolist() == list(range(599, 619))
    for components in (5, -1, [], [1, 1], "trend", 0.5):
        with pytest.raises(incspec.InputError, match="from 0 to 4"):
            step.reconstruct(components)
    for horizon in (0, 2.5, "3"):
        with pytest.raises(incspec.InputError, match="horizon"):
            step.forecast(horizon)


@every_solver
@pytest.mark.filterwarnings("ignore::incspec_dask.ConvergenceWarning")
@pytest.mark.parametrize(("level", "window"), [(0.0, 10), (7.0, 10), (7.0, 30), (7.0, 2)])
def test_a_constant_series_is_its_own_reconstruction(solver, level, window):
    with incspec.track_ssa(np.full(30, level), window=window, rank=2, solver=solver) as tracker:
        np.testing.assert_allclose(tracker.update(add=[level]).reconstruct(), level, atol=1e-5)


def test_a_resumed_run_takes_the_steps_of_an_unbroken_one(tmp_path):
    times = pd.date_range("2024-01-01 00:07", periods=6000, freq="min")
    series = pd.Series(2 + sine(6000, 240) + 0.1 * sine(6000, 7), times)
    series.iloc[4090:4160] = np.nan
    cuts = [4000, 4001, 4013, 4100, 4133, 4500, 6000]
    options = {"window": 36, "length": 180, "resample": "30min/20min", "rank": 3}
    incspec.track_ssa(series.iloc[:4000], tmp_path / "s", **options).close()
    with incspec.track_ssa(series.iloc[:4000], **options) as unbroken:
        for start, stop in zip(cuts, cuts[1:], strict=False):
            expected = unbroken.update(add=series.iloc[start:stop])
            with incspec.resume(tmp_path / "s") as tracker:
                step = tracker.update(add=series.iloc[start:stop])
            pd.testing.assert_series_equal(step.series, expected.series, atol=1e-4)
            pd.testing.assert_series_equal(step.filled, expected.filled)
            assert_within_bound(step, step.series, 36)
    run = incspec.open_run(tmp_path / "s")
    run.prune([])
    run.verify(deep=True)
    assert len(run[-1].series) == 180


def test_the_store_grows_with_the_batch_and_not_with_the_series(tmp_path):
    def size():
        return sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())

    series = seasons(100_020)
    with incspec.track_ssa(series[:100_000], tmp_path / "s", window=24, rank=5) as tracker:
        before = size()
        for point in series[100_000:]:
            tracker.update(add=[point])
    assert size() - before < series.nbytes
    np.testing.assert_array_equal(incspec.open_run(tmp_path / "s")[-1].series, series)


def test_a_cluster_does_the_products(client, tmp_path):
    from distributed import get_task_stream

    series = 3 + 2 * sine(420) + 0.01 * sine(420, 5)
    series[[100, 410]] = np.nan
    options = {"window": 60, "length": 400, "rank": 3, "blocks": 3}
    with get_task_stream(client) as stream:
        incspec.track_ssa(series[:400], tmp_path / "s", **options).close()
        with incspec.resume(tmp_path / "s") as tracker:
            for point in series[400:403]:
                assert_within_bound(step := tracker.update(add=[point]), step.series, 60)
            step = tracker.update(add=series[403:])
            assert "local" in set(tracker.history()["path"])
    assert sum(task["key"].startswith(KEY_PREFIX) for task in stream.data) > len(tracker.run)
    assert step.status == "converged"
    assert_within_bound(step, step.series, 60)
    assert abs(step.series[410] - (3 + 2 * sine(420)[410])) < 0.02


def test_household_power_as_in_the_paper(data_file, tmp_path):
    path = data_file("household_power_consumption.zip")
    incspec.track_ssa(
        path,
        tmp_path / "s",
        column="Global_active_power",
        time="Date,Time",
        resample="30min/20min",
        window=4032,
        length=12096,
        initial=0.99,
        every="2h",
    ).close()
    run = incspec.open_run(tmp_path / "s")
    run.verify(deep=True)
    assert set(run.history()["status"]) == {"converged"}
    assert {run[i + 1].series.index[0] - run[i].series.index[0] for i in range(2, 20)} == {
        pd.Timedelta("2h")
    }

    step = run[-1]
    minutes = pd.read_csv(path, na_values="?")["Global_active_power"]
    means = minutes.rolling(30, min_periods=1).mean().to_numpy()[29::20][-12096:]
    np.testing.assert_array_equal(step.filled, np.isnan(means))
    np.testing.assert_allclose(step.series[~step.filled], means[~np.isnan(means)], atol=1e-9)
    assert step.series[step.filled].min() > 0
    assert step.series.index[-1] == pd.Timestamp("2007-06-30 23:20")

    # The matrix is dense, and only its leading triplets are taken: all of them cost a minute.
    vectors = svds(trajectory(step.series, 4032), step.rank, tol=1e-8, random_state=0)[0]
    assert distance(step.embedding, vectors) <= step.error_bound <= 1e-3
    expected = dense_reconstruction(step.series, vectors)
    np.testing.assert_allclose(step.reconstruct(), expected, atol=2e-3)
