import numpy as np
import pytest

from incspec_dask.engine.patched import FAN_IN, Patch, Patched, Patchwork
from incspec_dask.engine.runner import LocalRunner
from incspec_dask.engine.tall import Tall, even_bounds, row_hashes


@pytest.mark.parametrize("seed", range(3))
def test_a_patched_matrix_agrees_with_the_dense_one(seed):
    rng = np.random.default_rng(seed)
    basis = rng.normal(size=(300, 5))
    work = Patchwork.of(Tall.from_array(LocalRunner(), (0, 7, 300), basis.copy()), basis.T @ basis)
    history = []
    for _ in range(40):
        basis = np.pad(basis, ((0, rng.integers(3)), (0, 0)))
        rows = np.unique(rng.integers(len(basis), size=rng.choice([0, 1, 4, 60])))
        basis[rows] = rng.normal(size=(len(rows), 5))
        work, mixing = work.patched(Patch(rows, basis[rows])), rng.normal(size=(5, 3))
        bounds, turn = even_bounds(len(basis), rng.integers(1, 5)), rng.normal(size=(3, 2))
        tall, dense = Patched(work, mixing, bounds).times(turn), basis @ mixing @ turn
        np.testing.assert_allclose(tall.hashed_sums(), row_hashes(np.arange(len(dense))) @ dense)
        for earlier, expected in history[:1] + history[-2:]:
            overlap = tall.overlap(earlier)
            np.testing.assert_allclose(overlap, dense[: len(expected)].T @ expected, atol=1e-9)
        history.append((tall, dense))
        assert len(work.patches) < 2 * FAN_IN
    for tall, dense in history:
        np.testing.assert_allclose(tall.to_array(), dense, atol=1e-12)
