import numpy as np
import pytest

from incspec_dask.engine.runner import LocalRunner
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.ssa import hankel
from incspec_dask.problems.ssa.change import after_append, after_refill
from incspec_dask.problems.ssa.operator import LagCovariance
from tests.ssa_oracles import lag_covariance


@pytest.fixture(scope="module")
def runner():
    runner = LocalRunner()
    yield runner
    runner.close()


@pytest.mark.parametrize("window", [2, 3, 7, 16])
def test_products_match_the_dense_matrix_at_every_length(runner, window, monkeypatch):
    monkeypatch.setattr(hankel, "GROUP_VALUES", 64)
    generator = np.random.default_rng(window)
    for points in [*range(window, 3 * window + 2), 1009]:
        series = 1 + generator.normal(size=points)
        operator = LagCovariance(runner, series, window)
        product = operator.apply(Tall.from_array(runner, operator.bounds, np.eye(window)))
        np.testing.assert_allclose(product.to_array(), lag_covariance(series, window), atol=1e-13)


def assert_true(change, old, new, window):
    before, after = lag_covariance(old, window), lag_covariance(new, window)
    rounding = 1e-12 * np.trace(before + after)
    norm = np.linalg.norm(after - before, 2)
    assert norm <= change.norm + rounding
    assert np.linalg.eigvalsh(after - change.scale * before)[-1] <= change.rise + rounding
    return norm


def appended(runner, old, new, window, dropped, shared):
    return after_append(LagCovariance(runner, new, window), old, new, dropped, shared)


def test_the_bounds_on_a_change_are_true(runner):
    generator = np.random.default_rng(0)
    for _ in range(300):
        window = int(generator.integers(2, 30))
        length = window + int(generator.integers(0, 90))
        replaced, added = (int(generator.choice(sizes)) for sizes in ([0, 0, 2], [0, 1, 6, 150]))
        dropped = int(generator.integers(0, min(added, length - replaced) + 1))
        old = generator.normal(size=length) + generator.choice([0, 100])
        later = generator.normal(size=replaced + added) * generator.choice([0, 1, 1000])
        new = np.concatenate([old[dropped : length - replaced], later])
        change = appended(runner, old, new, window, dropped, length - replaced - dropped)
        assert_true(change, old, new, window)

        new = old + (generator.random(length) < 0.1) * generator.normal(size=length)
        assert_true(after_refill(LagCovariance(runner, new, window), old, new), old, new, window)


def test_a_short_slide_has_its_exact_norm(runner):
    series = np.random.default_rng(1).normal(size=203)
    old, new = series[:200], series[3:]
    change = appended(runner, old, new, 50, 3, 197)
    assert change.norm == pytest.approx(assert_true(change, old, new, 50), rel=1e-5)
