import math

import numpy as np
import pytest

from incspec_dask.theory.iterations import (
    krylov_iterations,
    random_start_tangent,
    subspace_iterations,
    tangent,
)
from incspec_dask.theory.perturbation import (
    convergence_rate,
    distance_proxy,
    eigenvalue_error,
    sparse_update_bound,
)
from incspec_dask.theory.rank import RankVote, candidate_rank, nearby_clear_rank
from incspec_dask.theory.residual import residual_bounds, unguarded_bound
from tests.oracles import distance, graph_operator, leading, planted


def nudged(vectors, size, rng):
    return np.linalg.qr(vectors + size * rng.normal(size=vectors.shape) / len(vectors) ** 0.5)[0]


def test_the_residual_bound_holds_with_the_exact_ceiling_and_guards_sharpen_it():
    rng, gains = np.random.default_rng(0), []
    for seed in range(300):
        matrix, vectors = planted(np.sort(rng.normal(size=30))[::-1], seed)
        rank, width = rng.integers(1, 4), rng.integers(4, 9)
        block = nudged(vectors[:, :width], 10 ** rng.uniform(-4, -0.5, width), rng)
        values, rotation = leading(block.T @ matrix @ block, width)
        block = block @ rotation
        residuals, ceilings = matrix @ block - block * values, []
        for size in range(rank, width + 1):
            rest = np.linalg.qr(block[:, :size], mode="complete")[0][:, size:]
            ceilings.append(np.linalg.eigvalsh(rest.T @ matrix @ rest)[-1])
        bounds = residual_bounds(values, residuals.T @ residuals, rank, np.array(ceilings))
        assert distance(block[:, :rank], vectors[:, :rank]) <= min(bounds)
        if math.isfinite(max(bounds)):
            gains.append(bounds[0] / bounds[-1])
    assert len(gains) > 150 and np.median(gains) > 1.5


def test_a_residual_counts_by_its_own_gap():
    rng, gains, closeness = np.random.default_rng(2), [], []
    for seed in range(1500):
        spectrum = np.r_[1 + np.sort(10 ** rng.uniform(-2, 2, 4))[::-1], np.linspace(1, 0.8, 6)]
        matrix, vectors = planted(spectrum, seed)
        rank, width = rng.integers(1, 5), rng.integers(4, 7)
        block = nudged(vectors[:, :width], 10 ** rng.uniform(-4, -0.5, width), rng)
        values, rotation = leading(block.T @ matrix @ block, width)
        block = block @ rotation
        residuals = matrix @ block - block * values
        gram, rest = residuals.T @ residuals, np.linalg.qr(block, mode="complete")[0]
        compressed = rest.T @ matrix @ rest
        ceilings = [np.linalg.eigvalsh(compressed[i:, i:])[-1] for i in range(rank, width + 1)]
        error = distance(block[:, :rank], vectors[:, :rank])
        bound = residual_bounds(values, gram, rank, np.array(ceilings)).min()
        assert error <= bound * (1 + 1e-9)
        assert error <= unguarded_bound(values[:rank], gram[:rank, :rank], spectrum[rank]) + 1e-12
        if bound < 0.1:
            plain = np.linalg.norm(residuals[:, :rank], 2) / (values[rank - 1] - ceilings[-1])
            gains.append(plain / bound)
            closeness.append(error / bound)
    assert np.quantile(gains, 0.75) > 3 and max(closeness) > 0.98


def test_the_proxy_and_the_rate_hold_where_the_change_is_under_half_the_gap():
    rng, values, applied = np.random.default_rng(1), np.r_[3, 2.5, np.linspace(1.5, 0, 28)], 0
    for seed in range(100):
        matrix, vectors = planted(values, seed)
        change = planted(rng.normal(size=30), seed + 1)[0] * 10 ** rng.uniform(-3, 0)
        norm, estimate = np.linalg.norm(change, 2), nudged(vectors[:, :2], 1e-3, rng)
        error = distance(estimate, vectors[:, :2])
        proxy = distance_proxy(norm, np.linalg.norm(change @ estimate, 2), 1.0, error, 3.0)
        new_values, new_vectors = leading(matrix + change, 2)
        assert distance(new_vectors, vectors[:, :2]) <= proxy
        assert convergence_rate(2.5, 1.5, norm, 0) <= new_values[1] / new_values[2]
        assert proxy == 1 or norm < 0.5
        applied += proxy < 1
    assert 50 < applied < 100


def test_ritz_values_need_the_spread_rather_than_the_spectral_radius():
    sine = 0.1
    error = 1 - (np.array([1, -1]) @ np.array([1 - sine**2, sine**2]))
    assert error == pytest.approx(eigenvalue_error(2.0, sine))


def test_the_sparse_bound_counts_swapped_edges_and_removals():
    ring = {(i, (i + 1) % 8): 1 for i in range(8)}
    swapped = {**ring, (0, 1): 0, (4, 5): 0, (0, 4): 1, (1, 5): 1}
    change = graph_operator(range(8), swapped, 0) - graph_operator(range(8), ring, 0)
    assert np.linalg.norm(change, 2) == pytest.approx(1)
    assert sparse_update_bound(alpha=2 / 2, degree_ratio=1, rank=4) >= 1
    clique = {(i, j): 1 for i in range(9) for j in range(i)}
    thinned = {**clique, (1, 0): 0, (3, 2): 0}
    change = graph_operator(range(9), thinned, 0) - graph_operator(range(9), clique, 0)
    assert np.linalg.norm(change, 2) <= sparse_update_bound(1 / 8, 1, 4) < 0.3


@pytest.mark.parametrize("seed", range(5))
def test_k_max_iterations_of_the_plain_algorithms_reach_eps(seed):
    rng = np.random.default_rng(seed)
    matrix, vectors = planted(np.r_[1.6, 1.5, np.linspace(1, 0, 198)], seed)
    warm, random = nudged(vectors[:, :2], 0.2, rng), rng.normal(size=(200, 2))
    start = tangent(distance(warm, vectors[:, :2]))
    for block, begin in ((warm, start), (random, random_start_tangent(200, 2, 2))):
        for _ in range(subspace_iterations(begin, 1.5, 1e-3)):
            block = np.linalg.qr(matrix @ block)[0]
        assert distance(block, vectors[:, :2]) <= 1e-3
    blocks = [matrix @ warm]
    for _ in range(krylov_iterations(start, 1.5, 1e-3)):
        blocks.append(np.linalg.qr(matrix @ (matrix @ blocks[-1]))[0])
    basis = np.linalg.qr(np.hstack(blocks))[0]
    assert distance(basis @ leading(basis.T @ matrix @ basis, 2)[1], vectors[:, :2]) <= 1e-3


@pytest.mark.parametrize("bound", [subspace_iterations, krylov_iterations])
def test_k_max_is_missing_where_its_conditions_fail(bound):
    assert bound(tangent(1.0), 2.0, 1e-3) is None
    assert bound(0.1, 1.0, 1e-3) is None
    assert bound(1e-4, 2.0, 1e-3) == 0


@pytest.mark.parametrize(
    ("values", "least_ratio", "rank"),
    [
        ([100, 9, 8, 7, 1, 0.9], 0, 4),
        ([5, 4, 3.9, 3.8, 3.7, 1], 0, 5),
        ([3, 2, 1, 1e-17, -1e-17, 0], 0, 3),
        ([1, 1, 1, -0.5, -0.5], 0, 3),
        ([1, 0.8, 0.7, 0.15, 0.1, 0.01, -0.1], 0.25, 3),
        ([1, -0.2, -0.8], 0, 2),
        ([1], 0, 1),
    ],
)
def test_the_rank_rule(values, least_ratio, rank):
    assert candidate_rank(np.array(values, float), least_ratio) == rank


def test_the_rank_changes_only_after_three_wins_in_a_row():
    vote, ranks = RankVote(), [5]
    for candidate in (6, 6, 7, 6, 6, 6, 5):
        vote = vote.cast(candidate)
        ranks.append(vote.decide(ranks[-1]))
    assert ranks == [5, 5, 5, 5, 5, 5, 6, 6]


def test_a_nearby_clear_rank_is_named_only_if_there_is_one():
    assert nearby_clear_rank(np.array([9, 3, 3, 3, 1, 0.9]), 3) == 4
    assert nearby_clear_rank(np.array([1.0, 0, 0, 0]), 2) == 1
    assert nearby_clear_rank(np.ones(5), 2) is None
