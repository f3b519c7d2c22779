import math

import numpy as np
import pytest

from incspec_dask.theory.random_updates import gaussian_distance, rank_one_distance
from tests.oracles import distance, leading, planted


def test_the_gaussian_bound_is_the_papers_at_the_papers_scale():
    n, rank, gap = 1500, 4, 2.0
    papers = (2 / math.sqrt(n) + math.sqrt(rank) / n) / (gap - (4 / gap + math.log(n)) / n)
    assert gaussian_distance(1 / n, n, rank, gap) == pytest.approx(papers)


@pytest.mark.parametrize("gap", [0.25, 1.0, 10.0])
@pytest.mark.parametrize("shape", [(120, 120), (150, 40)])
def test_the_gaussian_bound_covers_both_singular_subspaces(gap, shape):
    generator, rank, n = np.random.default_rng(0), 3, max(shape)
    matrix = np.zeros(shape)
    matrix[range(rank), range(rank)] = gap
    bound = gaussian_distance(1 / n, n, rank, gap)
    for _ in range(10):
        left, _, right = np.linalg.svd(matrix + generator.normal(0, 1 / n, shape))
        assert distance(left[:, :rank], np.eye(shape[0], rank)) <= bound
        assert distance(right[:rank].T, np.eye(shape[1], rank)) <= bound
    assert gap < 1 or bound < 0.25


def test_the_rank_one_bound_holds_and_says_something():
    generator, rank, n = np.random.default_rng(1), 3, 150
    matrix, vectors = planted(np.r_[6.0, 5, 4, np.linspace(1, 0, n - rank)])
    for _ in range(20):
        z = generator.normal(0, n**-0.5, n)
        moved = leading(matrix + generator.choice([-1, 1]) * np.outer(z, z), rank)[1]
        assert distance(moved, vectors[:, :rank]) <= rank_one_distance(z @ z, n, rank, 3.0) < 0.2


def test_the_bounds_say_nothing_where_their_conditions_fail():
    assert gaussian_distance(0.01, 100, 2, 0.0) == gaussian_distance(0.01, 100, 2, 0.19) == 1
    assert rank_one_distance(1.0, 100, 2, 2.0) == 1
