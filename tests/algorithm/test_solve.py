import numpy as np
import pytest

from incspec_dask.solvers.registry import SOLVERS
from tests.dense_operators import run
from tests.oracles import distance, leading, planted

each_solver = pytest.mark.parametrize("solver", SOLVERS)


def check(state, matrix, status="converged"):
    vectors = state.certificate.leading.to_array()
    assert state.status == status
    assert (
        distance(vectors, leading(matrix, state.rank)[1]) <= state.certificate.error_bound + 1e-14
    )
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(state.rank), atol=1e-10)


SPECTRA = {
    "slow decay": 1 / np.arange(1, 151) ** 0.3,
    "larger negative end": np.r_[3, 2.5, 2.2, 2, np.linspace(1, -1, 143), -8, -9, -50],
    "all negative": -np.arange(1.0, 151),
    "far from zero": 1000 + np.r_[5, 4, 3, 2.5, np.linspace(2, 0, 146)],
    "wide range": np.r_[1e8, 1e5, 3, 2, np.linspace(1.5, 0, 146)],
    "repeats inside": np.r_[2, 2, 2, 2, np.linspace(1.8, 0, 146)],
    "tiny scale": 1e-30 * 0.9 ** np.arange(150),
    "low rank": np.r_[4, 3, 2, 1, np.zeros(146)],
}


@each_solver
@pytest.mark.parametrize("name", SPECTRA)
def test_planted_spectra_converge_within_the_bound(solver, name):
    matrix = planted(SPECTRA[name])[0]
    state, _ = run(matrix, 4, solver, blocks=3)
    check(state, matrix)
    assert state.certificate.error_bound <= 1e-3


@each_solver
def test_tight_eps_is_met(solver):
    matrix = planted(0.8 ** np.arange(100))[0]
    state, _ = run(matrix, 3, solver, eps=1e-10)
    check(state, matrix)
    assert state.certificate.error_bound <= 1e-10


@each_solver
@pytest.mark.parametrize("seed", range(6))
def test_bound_holds_along_random_changes(solver, seed):
    rng = np.random.default_rng(seed)
    order, rank = int(rng.integers(60, 140)), int(rng.integers(1, 7))
    matrix = planted(rng.normal(size=order) + 4 * (np.arange(order) < 5), seed)[0]
    state, _ = run(matrix, rank, solver, seed=seed)
    for step in range(6):
        check(state, matrix)
        factor = np.linalg.qr(rng.normal(size=(order, 3)))[0]
        change = (factor * rng.normal(size=3) * 10 ** rng.uniform(-5, 1)) @ factor.T
        matrix = matrix + change
        state, _ = run(matrix, rank, solver, state, np.linalg.norm(change, 2), seed=step)


@each_solver
@pytest.mark.parametrize("newcomers", [[9], [9, 9, 9], [4.01], [1e9], [-300, 6]])
def test_a_warm_start_finds_newcomers(solver, newcomers):
    values = np.r_[7, 5, 4, 3, 2, np.linspace(1, 0, 200)]
    before, _ = run(np.diag(values), 3, solver)
    values[-len(newcomers) :] = newcomers
    state, _ = run(np.diag(values), 3, solver, before, np.abs(newcomers).max())
    check(state, np.diag(values))


def test_a_huge_negative_newcomer_does_not_mask_a_positive_one():
    values = np.r_[7, 5, 4, 3, 2, np.linspace(1, 0, 200)]
    before, _ = run(np.diag(values), 3, "chebyshev")
    values[-2:] = -1e6, 6
    check(run(np.diag(values), 3, "chebyshev", before, 1e6)[0], np.diag(values))


@each_solver
@pytest.mark.parametrize("fallen", [slice(0, 8), slice(2, 8), slice(1, 2)])
def test_eigenvectors_outside_the_change_take_over_when_the_old_ones_fall(solver, fallen):
    values = np.r_[np.linspace(5, 3, 8), np.linspace(2.9, 0, 100)]
    before, _ = run(np.diag(values), 3, solver, eps=1e-11)
    change = np.zeros(108)
    change[fallen] = -2.5
    matrix = np.diag(values + change)
    check(run(matrix, 3, solver, before, 2.5)[0], matrix)


@each_solver
@pytest.mark.parametrize("seed", range(4))
def test_converged_negative_pairs_are_not_taken_for_the_rest_of_the_spectrum(solver, seed):
    singular = np.array([270, 175, 122, 9, 8.9, 7])
    matrix = planted(np.r_[singular, np.zeros(300), -singular[::-1]], seed)[0]
    state, _ = run(matrix, 2, solver, seed=seed)
    check(state, matrix)
    assert np.all(state.certificate.ceiling.eigenvalues(8)[2:] >= leading(matrix, 2)[0][2:8] - 1e-9)


@each_solver
@pytest.mark.parametrize("multiplicity", [2, 40, 119])
def test_a_rank_inside_a_tie_is_reported(solver, multiplicity):
    values = np.r_[2, np.ones(multiplicity), np.linspace(0.7, -0.5, 119 - multiplicity)]
    state, _ = run(planted(values)[0], 2, solver)
    assert (state.status, state.certificate.error_bound) == ("tied", 1.0)
    np.testing.assert_allclose(state.certificate.spectrum.values[:3], [2, 1, 1], atol=1e-9)


@each_solver
@pytest.mark.parametrize("value", [0.0, 1.0, -3.0])
def test_a_multiple_of_the_identity_is_tied_at_once(solver, value):
    state, work = run(value * np.eye(80), 3, solver)
    assert (state.status, work.iterations) == ("tied", 0)
    assert run(value * np.eye(80), 3, solver, state, 0.0)[0].status == "tied"


@each_solver
@pytest.mark.parametrize("limit", [1, 2])
def test_the_work_limit_leaves_a_true_bound(solver, limit):
    matrix = planted(np.linspace(1, 0, 400) ** 0.25)[0]
    state, work = run(matrix, 3, solver, limit=limit, eps=1e-9)
    check(state, matrix, "unconverged")
    assert work.iterations == limit


@each_solver
def test_an_unchanged_matrix_is_skipped_and_a_small_change_is_cheap(solver):
    matrix = planted(0.95 ** np.arange(200))[0]
    cold, cold_work = run(matrix, 3, solver)
    kept, work = run(matrix, 3, solver, cold, 0.0)
    assert work.path == "skipped"
    assert (
        distance(kept.certificate.leading.to_array(), cold.certificate.leading.to_array()) < 1e-12
    )
    change = 1e-3 * planted(np.linspace(1, -1, 200), 1)[0]
    warm, work = run(matrix + change, 3, solver, cold, 1e-3)
    check(warm, matrix + change)
    assert work.path == "warm" and 0 < work.iterations < cold_work.iterations


@each_solver
def test_an_unrelated_matrix_gets_a_random_start(solver):
    values = np.linspace(1, -1, 300) + 2 * (np.arange(300) < 3)
    before, _ = run(planted(values, 1)[0], 3, solver)
    matrix = planted(values, 2)[0]
    state, work = run(matrix, 3, solver, before)
    check(state, matrix)
    assert work.path == "cold"


@each_solver
@pytest.mark.parametrize("tol", [1e-2, 1e-7])
@pytest.mark.parametrize("name", [*SPECTRA, "no gap", "tie"])
def test_tol_bounds_residuals_and_eigenvalues_without_a_gap(solver, name, tol):
    more = {"no gap": np.linspace(1, -1, 150), "tie": np.r_[2, np.ones(40), np.zeros(109)]}
    matrix = planted((SPECTRA | more)[name])[0]
    state, _ = run(matrix, 4, solver, tol=tol)
    check(state, matrix)
    vectors, values = state.certificate.leading.to_array(), state.certificate.spectrum.values[:4]
    norm, exact = np.linalg.norm(matrix, 2), leading(matrix, 4)[0][:4]
    residual = np.linalg.norm(matrix @ vectors - vectors * values, axis=0).max() / norm
    assert residual <= state.certificate.residual <= tol
    assert np.abs(values - exact).max() <= tol * norm


@each_solver
@pytest.mark.parametrize("count", [1, 20])
def test_tol_finds_newcomers_that_leave_every_residual_at_zero(solver, count):
    values = np.linspace(1, -1, 400)
    before, _ = run(np.diag(values), 12, solver, tol=1e-2)
    values[-count:] = 1.05
    state, _ = run(np.diag(values), 12, solver, before, 2.05, tol=1e-2)
    assert state.status == "converged"
    np.testing.assert_allclose(
        state.certificate.spectrum.values[:12], np.sort(values)[:-13:-1], atol=0.0105
    )
