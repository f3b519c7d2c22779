"""Trials, and the ceilings that other blocks and later operators get from them."""

from functools import partial

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.stats import chi

import incspec_dask as incspec
from benchmarks.graphs import community_graph
from incspec_dask.certify.certificate import Certificate
from incspec_dask.certify.trial import Claim, Trial, least_overlap
from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.lower import lowest_eigenvalue
from incspec_dask.solvers.ritz import rayleigh_ritz
from tests.dense_operators import RUNNER, Dense, run
from tests.oracles import distance, graph_operator, leading, pair, planted


def ritz_pairs(matrix, columns):
    operator = Dense(matrix, blocks=2)
    return rayleigh_ritz(operator, Tall.from_array(RUNNER, operator.bounds, columns))


def trial(ritz, claim, seed):
    return Trial(ritz.operator, ritz.block, ritz.spectrum, claim, (seed,)).run()


def dense_bound(ceiling, order):
    """The right side of the ceiling's statement, with the plain bound on a graph's drift."""
    anchor, drift = ceiling.anchor.to_array(), ceiling.drift
    anchor = np.pad(anchor, ((0, order - len(anchor)), (0, 0)))
    anchor[drift.rows] *= drift.stretch[:, None]
    rise = np.full(order, drift.everywhere)
    rise[drift.rows] += drift.most
    return np.diag(ceiling.level + rise) + (anchor * ceiling.weights) @ anchor.T


@pytest.mark.parametrize("failure", [1e-3, 5e-9, 1e-12])
def test_the_threshold_is_passed_as_rarely_as_it_says(failure):
    assert 0.5 * failure < chi(8).cdf(least_overlap(failure)) <= failure


@pytest.mark.parametrize("hidden", [1.02, 1.2, 1.45, 1.9, 2.5, 1e6])
def test_a_hidden_eigenvalue_is_under_the_ceiling_or_comes_back_as_a_newcomer(hidden):
    values = np.r_[4, 3, 2, np.linspace(1, -1, 396), hidden]
    ritz = ritz_pairs(np.diag(values), np.eye(400, 8))
    for seed in range(10):
        ceiling, newcomers = trial(ritz, Claim(ritz.spectrum.edge, 2.0, carried=True), seed)
        assert ceiling.level >= hidden
        if hidden > 1.6:
            assert distance(newcomers.to_array(), np.eye(400)[:, -1:]) < 0.5
        else:
            assert newcomers is None and ceiling.level < 2


@pytest.mark.parametrize("carried", [False, True])
@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_polynomial_of_a_graph_gives_a_true_ceiling(seed, bipartite, carried):
    rng = np.random.default_rng(seed)
    edges = community_graph(300, 900 * (1 + seed), communities=3)
    with incspec.track_graph(edges, rank=2, tau=1 + seed, bipartite=bipartite) as tracker:
        operator = tracker._driver._problem.operator
        lift = partial(Tall.from_array, operator.runner, operator.bounds)
        matrix = operator.apply(lift(np.eye(operator.order))).to_array()
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(matrix))
        for hidden in (None, 3):
            columns = [j for j in range(operator.known_count, 12) if j != hidden][:8]
            start = vectors[:, columns] + 10.0 ** -(4 + seed) * rng.normal(size=(len(matrix), 8))
            ritz = rayleigh_ritz(operator, lift(start.astype(np.float32)))
            assert -1e-5 < lowest_eigenvalue(ritz, (seed,)) - values[-1] < 0.02
            edge = ritz.spectrum.edge
            claim = Claim(edge, edge + (values[3] - edge) / 2, carried)
            tested = Trial(operator, ritz.block, ritz.spectrum, claim, (seed,))
            ceiling, newcomers = tested.run()
            assert tested._folded.degree > 1
            assert np.linalg.eigvalsh(dense_bound(ceiling, len(matrix)) - matrix)[0] >= -1e-6
            assert (ceiling.eigenvalues(8) >= values[:8]).all()
            if hidden:
                assert distance(newcomers.to_array(), vectors[:, [hidden]]) < 0.5
            else:
                assert newcomers is None and ceiling.level <= claim.limit
                assert (ceiling.eigenvalues(7) - values[:7]).max() <= claim.limit - edge + 1e-5


@pytest.mark.parametrize("seed", range(12))
def test_any_other_block_gets_a_true_ceiling_and_a_true_bound(seed):
    rng = np.random.default_rng(seed)
    matrix, vectors = planted(np.r_[5, 4, 3, 2.8, 2, np.linspace(1.5, -3, 95)], seed)
    ceiling = run(matrix, 3, seed=seed)[0].certificate.ceiling
    assert np.linalg.eigvalsh(dense_bound(ceiling, 100) - matrix)[0] >= 0
    # Some of the tested directions are swapped for lower ones, and all are a little off.
    columns = np.sort(rng.choice(8 + seed % 4, 8, replace=False))
    ritz = ritz_pairs(matrix, vectors[:, columns] + 1e-5 * rng.normal(size=(100, 8)))
    certificate, block = Certificate(ritz.block, ritz.spectrum, 3, ceiling), ritz.block.to_array()
    for guards, found in enumerate(certificate.outside):
        rest = null_space(block[:, : 3 + guards].T)
        assert np.linalg.eigvalsh(rest.T @ matrix @ rest)[-1] <= found
    exact, wanted = leading(matrix, 3)
    assert distance(block[:, :3], wanted) <= certificate.error_bound + 1e-12
    assert (exact[:3] - ritz.values[:3]).max() <= certificate.value_error
    assert certificate.error_bound < 1e-2 or list(columns[:4]) != [0, 1, 2, 3]


@pytest.mark.parametrize("tau", [0.0, 0.5, 8.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_ceiling_stays_true_of_a_graph_that_is_edited_and_grows(seed, tau):
    rng, weights, carried = np.random.default_rng(seed), {}, 0

    def rows(count, nodes, scale):
        first = rng.integers(nodes, size=count)
        inside = first % 3 + 3 * rng.integers(nodes // 3, size=count)
        second = np.where(rng.random(count) < 0.97, inside, rng.integers(nodes, size=count))
        drawn = [
            (u, v, scale * rng.lognormal()) for u, v in np.c_[first, second].tolist() if u != v
        ]
        for u, v, weight in drawn:
            weights[pair(u, v)] = weights.get(pair(u, v), 0) + weight
        return drawn

    with incspec.track_graph(rows(2500, 150, 1.0), weight=3, rank=3, tau=tau) as tracker:
        for nodes in range(150, 162):
            gone = list(weights)[rng.integers(len(weights))]
            del weights[gone]
            step = tracker.update(add=rows(12, nodes, 0.3), remove=[(*gone, 1.0)])
            certificate = tracker._driver._checkpoint.state.certificate
            matrix = graph_operator(step.ids.tolist(), weights, tau)
            excess = dense_bound(certificate.ceiling, len(matrix)) - matrix
            assert np.linalg.eigvalsh(excess)[0] >= -1e-12
            assert (certificate.ceiling.eigenvalues(8) >= leading(matrix, 8)[0][:8]).all()
            rest = null_space(certificate.block.to_array()[:, : 2 + len(certificate.outside)].T)
            assert np.linalg.eigvalsh(rest.T @ matrix @ rest)[-1] <= certificate.outside[-1]
            carried += len(certificate.ceiling.drift.rows) > 0
    assert carried >= 4
