import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes

from incspec_dask.engine.runner import LocalRunner
from incspec_dask.engine.tall import Tall, even_bounds
from incspec_dask.results.alignment import fix_signs, procrustes


def test_signs_depend_on_neither_the_blocks_nor_the_signs_given():
    rng, runner = np.random.default_rng(0), LocalRunner()
    array = np.c_[np.ones(70_000), rng.normal(size=(70_000, 7))]
    one, many = (
        fix_signs(Tall.from_array(runner, even_bounds(70_000, blocks), array * signs)).to_array()
        for blocks, signs in ((1, -1), (5, rng.choice([-1, 1], 8)))
    )
    np.testing.assert_array_equal(one, many)
    assert one[0, 0] == 1


@pytest.mark.parametrize(("new", "old"), [(4, 4), (3, 5), (5, 3)])
def test_procrustes_agrees_with_scipy_through_changes_of_rank(new, old):
    rng, shared = np.random.default_rng(0), min(new, old)
    vectors, target = (np.linalg.qr(rng.normal(size=(20, rank)))[0] for rank in (new, old))
    rotation = procrustes(vectors.T @ target)
    padded = np.pad(target[:, :shared], ((0, 0), (0, new - shared)))
    np.testing.assert_allclose(rotation.T @ rotation, np.eye(new), atol=1e-14)
    expected = orthogonal_procrustes(vectors, padded)[0]
    np.testing.assert_allclose(rotation[:, :shared], expected[:, :shared], atol=1e-12)
