from itertools import combinations

import numpy as np
import pytest

from incspec_dask.engine.joined import Joined
from incspec_dask.engine.runner import LocalRunner
from incspec_dask.engine.tall import Tall


@pytest.mark.parametrize("formed", [False, True])
def test_joined_matrices_agree_with_the_dense_one(formed):
    runner, (dense, other) = LocalRunner(), np.random.default_rng(0).normal(size=(2, 50, 6))
    joined = Joined(*(Tall.from_array(runner, (0, 9, 50), p) for p in np.split(dense, [2], 1)))
    if formed:
        np.testing.assert_array_equal(joined.to_array(), dense)
    shorter = Tall.from_array(runner, (0, 20, 45), other[:45])
    np.testing.assert_allclose(joined.overlap(shorter), dense[:45].T @ other[:45])
    np.testing.assert_array_equal(joined.take(np.array([3, 9, 49])), dense[[3, 9, 49]])
    for start, stop in sorted(combinations([0, 1, 2, 3, 5, 9], 2), key=np.ptp):
        np.testing.assert_array_equal(joined.columns(start, stop).to_array(), dense[:, start:stop])
