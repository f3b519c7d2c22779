from contextlib import closing

import numpy as np
import pytest

from incspec_dask.engine.orthogonalize import tsqr
from incspec_dask.engine.placement import choose_runner
from incspec_dask.engine.tall import Tall, even_bounds
from incspec_dask.errors import InputError


@pytest.fixture(params=["threads", "cluster"])
def runner(request):
    if request.param == "cluster":
        request.getfixturevalue("client")
    with closing(choose_runner()) as chosen:
        assert bool(chosen.trip_seconds) == (request.param == "cluster")
        yield chosen


def test_block_operations_agree_with_numpy(runner):
    rng = np.random.default_rng(0)
    left, right, small = rng.normal(size=(9000, 5)), rng.normal(size=(9000, 3)), rng.random((3, 5))
    a, b = (Tall.from_array(runner, (0, 2, 8000, 9000), array) for array in (left, right))
    np.testing.assert_allclose(a.gram(b), left.T @ right)
    np.testing.assert_allclose(a.plus(b, small).to_array(), left + right @ small)
    np.testing.assert_allclose(b.times(small).to_array(), right @ small)
    np.testing.assert_array_equal(a.columns(1, 4).beside(b).to_array(), np.c_[left[:, 1:4], right])
    moved = a.reblock((0, 4000, 9005), offset=3).to_array()
    np.testing.assert_array_equal(moved, np.pad(left[3:], ((0, 8), (0, 0))))


@pytest.mark.parametrize("width", [8, 16])
@pytest.mark.parametrize("other", [1, 6, 16])
def test_compiled_float32_passes_agree_with_numpy(width, other):
    rng, runner = np.random.default_rng(0), choose_runner()
    left, right = (rng.normal(size=(1001, n)).astype(np.float32) for n in (other, width))
    a, b = (Tall.from_array(runner, (0, 130, 1001), array) for array in (left, right))
    np.testing.assert_allclose(a.gram(b), left.T.astype(float) @ right, atol=1e-4)
    square = rng.normal(size=(width, width)).T
    np.testing.assert_allclose(b.times(square).to_array(), right @ square, atol=1e-5)


def test_tsqr_handles_short_blocks_and_deficient_rank(runner):
    array = np.random.default_rng(0).normal(size=(50, 6)) * [1, 1e-12, 1e9, 1, 0, 0]
    array[:, 3] = array[:, 0]
    basis = tsqr(Tall.from_array(runner, (0, 2, 30, 50), array)).to_array()
    np.testing.assert_allclose(basis.T @ basis, np.eye(6), atol=1e-14)
    np.testing.assert_allclose(basis[:, :3] @ (basis[:, :3].T @ array), array, rtol=1e-9)


def test_random_blocks_do_not_depend_on_the_blocking(runner):
    one, many = (Tall.random(runner, even_bounds(40_000, n), 3, (1, 2)).to_array() for n in (1, 7))
    np.testing.assert_array_equal(one, many)
    assert abs(one.std() - 1) < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"memory_limit": "lots"}, "like 2GB"),
        ({"scheduler": "tcp://127.0.0.1:1", "workers": 2}, "its own workers"),
    ],
)
def test_bad_placement_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        choose_runner(**options)
