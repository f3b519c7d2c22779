"""Reconstruction, w-correlations and the forecast."""

import numpy as np
import pytest

from incspec_dask.errors import InputError
from incspec_dask.results.forecast import forecast
from incspec_dask.results.reconstruction import reconstruct, w_correlations
from tests.ssa_oracles import dense_reconstruction, dense_ssa, seasons, sine, trajectory


@pytest.mark.parametrize("window", [2, 30, 51, 90, 101])
def test_reconstruction_averages_the_antidiagonals(window):
    series = seasons(101)
    vectors = dense_ssa(series, window)[1]
    expected = dense_reconstruction(series, vectors[:, :1])
    np.testing.assert_allclose(reconstruct(series, vectors[:, :1]), expected, atol=1e-12)
    np.testing.assert_allclose(reconstruct(series, vectors), series, atol=1e-11)


def test_w_correlations_are_cosines_between_trajectory_matrices():
    parts = list(np.random.default_rng(0).normal(size=(3, 40)))
    flat = np.array([trajectory(part, 15).ravel() for part in parts])
    flat /= np.linalg.norm(flat, axis=1, keepdims=True)
    found = w_correlations([*parts, np.zeros(40)], 15)
    np.testing.assert_allclose(found[:3, :3], flat @ flat.T, atol=1e-14)
    assert found[3].tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("points", [40, 200])
def test_a_series_of_finite_rank_is_continued_exactly(points):
    whole = 0.05 * np.arange(points + 50) + sine(points + 50) + 1.01 ** np.arange(points + 50)
    vectors = dense_ssa(whole[:points], 24)[1][:, :5]
    np.testing.assert_allclose(forecast(whole[:points], vectors, 50), whole[points:], atol=1e-6)


def test_each_forecast_point_brings_its_window_nearest_to_the_subspace():
    series = seasons(150, noise=0.5)
    vectors = dense_ssa(series, 30)[1][:, :5]
    away = np.eye(30) - vectors @ vectors.T
    points = list(dense_reconstruction(series, vectors))
    for _ in range(10):
        points.append(np.linalg.lstsq(away[:, -1:], -away[:, :-1] @ points[-29:])[0][0])
    np.testing.assert_allclose(forecast(series, vectors, 10), points[150:], atol=1e-10)


def test_a_forecast_that_does_not_exist_is_refused():
    with pytest.raises(InputError, match="fewer components"):
        forecast(seasons(20), np.eye(4), 3)
    doubling = 2.0 ** np.arange(10)
    with pytest.raises(InputError, match="overflows after 1,014 points"):
        forecast(1.5 * doubling, dense_ssa(doubling, 3)[1][:, :1], 2000)
