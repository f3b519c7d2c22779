import gc
import weakref
from contextlib import closing

import numpy as np
import pytest

from incspec_dask.engine.arena import HUGE_PAGE, LEAST_BYTES, Arena, empty
from incspec_dask.engine.runner import LocalRunner
from incspec_dask.engine.tall import Tall, frozen

VIEWS = [
    lambda array: array,
    lambda array: array[5:9].T,
    lambda array: array.reshape(-1).view(np.int32)[::7],
    lambda array: np.asarray(array.data),
    lambda array: array.data,
    frozen,
]


@pytest.mark.parametrize("view", VIEWS)
def test_memory_is_used_again_only_when_its_last_view_is_gone(view):
    memory, shape = Arena(), (LEAST_BYTES // 32, 8)
    array = memory.empty(shape, np.float32)
    address, kept = array.ctypes.data, view(array)
    del array
    assert not np.shares_memory(memory.empty(shape, np.float32), kept)
    del kept
    assert memory.empty(shape, np.float32).ctypes.data == address


def test_arrays_of_random_sizes_and_lifetimes_never_overlap():
    rng, memory, live = np.random.default_rng(0), Arena(), {}
    for mark in range(400):
        size = int(LEAST_BYTES / 8 * rng.choice([0.5, 1, 1.01, 2.3, 11]))
        live[mark] = memory.empty((size,), float)
        live[mark][:] = mark
        assert live[mark].ctypes.data % 64 == 0
        while len(live) > rng.integers(4, 20):
            gone = rng.choice(list(live))
            assert (live.pop(gone) == gone).all()
        if mark % 50 == 0:
            memory.trim()


@pytest.mark.parametrize("size", [2 * HUGE_PAGE, 2 * HUGE_PAGE + 1, 5 * HUGE_PAGE - 1])
def test_a_large_array_outside_any_arena_has_its_huge_pages_to_itself(size):
    array = empty((size,), np.uint8)
    start, end = array.ctypes.data, array.base.ctypes.data + array.base.nbytes
    assert array.shape == (size,) and start % HUGE_PAGE == 0
    assert start + size + -size % HUGE_PAGE <= end


def test_a_slab_goes_after_an_idle_step_or_with_its_last_array_after_a_close():
    def slab_of(array):
        return weakref.ref(array.base.base.obj)

    with closing(LocalRunner()) as runner:
        slab = slab_of(runner.call(empty, (LEAST_BYTES,), np.uint8))
        runner.tidy()
        assert slab() is not None
        runner.tidy()
        assert slab() is None
        kept = runner.call(empty, (LEAST_BYTES,), np.uint8)
    slab = slab_of(kept)
    assert slab() is not None
    del kept
    gc.collect()
    assert slab() is None


@pytest.mark.parametrize("offset", [-30, -3, 0, 4, 30])
def test_rows_that_a_matrix_lacks_are_zero_in_used_memory(dirty_memory, offset):
    values = np.arange(1.0, 41).reshape(20, 2)
    with closing(LocalRunner()) as runner:
        tall = Tall.from_array(runner, (0, 6, 20), values)
        moved = tall.reblock((0, 2, 9, 25, 28), offset).to_array()
    np.testing.assert_array_equal(moved, np.pad(values, ((40, 40), (0, 0)))[40 + offset :][:28])
