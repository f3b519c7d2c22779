import json

import numpy as np
import pytest
from scipy import io, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

import incspec_dask as incspec
from incspec_dask.problems import blocks
from incspec_dask.store.opening import open_store
from incspec_dask.store.record import encode
from tests.matrix_oracles import (
    check_eigenvectors,
    check_singular_vectors,
    each_solver,
    spiked_matrix,
)
from tests.oracles import distance, leading, planted

may_not_converge = pytest.mark.filterwarnings("ignore::incspec_dask.errors.ConvergenceWarning")
each_form = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])


@pytest.fixture
def generator():
    return np.random.default_rng(0)


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(blocks, "LARGEST_PIECE", 20_000)


def indefinite(order=90):
    """The most negative eigenvalue is the largest in size."""
    return planted(np.r_[12.0, 9, 6, np.linspace(1, -1, order - 4), -30])[0]


def check(step, matrix):
    (check_eigenvectors if step.singular_values is None else check_singular_vectors)(step, matrix)


@each_solver
@each_form
def test_a_stale_warm_start_finds_the_newcomer(solver, form):
    matrix = np.diag(np.r_[5.0, 4, 3, 2, 1, np.zeros(200)])
    change = np.diag(8.0 * (np.arange(205) == 4))
    with incspec.track_matrix(form(matrix), rank=2, solver=solver) as tracker:
        assert tracker.update(form(change)).eigenvalues[:2] == pytest.approx([9, 5])


@each_solver
@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("way", ["add", "factors", "matrix"])
def test_a_newcomer_from_outside_the_block_is_found(solver, singular, way):
    matrix, unit = np.diag(np.r_[np.arange(20.0, 0, -1), np.zeros(100)]), np.eye(120)[:, [99]]
    change = 25 * unit @ unit.T
    given = {"add": change, "factors": (25 * unit, unit), "matrix": matrix + change}[way]
    with incspec.track_matrix(matrix, rank=2, solver=solver, singular=singular) as tracker:
        check(tracker.update(**{way: given}), matrix + change)


@each_solver
def test_slow_drift_never_passes_eps(solver):
    base = np.diag(np.r_[5.0, 4, np.linspace(1, 0, 58)])

    def turned(angle):
        rotation = np.eye(60)
        rotation[np.ix_([1, 30], [1, 30])] = [
            [np.cos(angle), -np.sin(angle)],
            [np.sin(angle), np.cos(angle)],
        ]
        return rotation @ base @ rotation.T, rotation[:, :2]

    with incspec.track_matrix(base, rank=2, solver=solver) as tracker:
        for t in range(1, 301):
            matrix, vectors = turned(t * 1e-4)
            step = tracker.update(matrix - turned((t - 1) * 1e-4)[0])
            assert distance(step.embedding, vectors) <= step.error_bound <= 1e-3
        assert set(tracker.history()["solved"][1:]) == {True, False}


@each_solver
@may_not_converge
def test_a_rank_inside_a_tie_is_reported_and_repeatable(solver):
    steps = [incspec.track_matrix(np.eye(50), rank=3, solver=solver).step for _ in range(2)]
    assert steps[0].status == "tied"
    assert steps[0].eigenvalues[:3] == pytest.approx([1, 1, 1])
    assert np.array_equal(steps[0].embedding, steps[1].embedding)


@each_solver
@may_not_converge
@pytest.mark.parametrize("singular", [False, True])
def test_a_rank_deficient_matrix_gives_orthonormal_columns(solver, singular):
    matrix = sparse.diags_array(np.r_[3.0, 2, 1, np.zeros(497)])
    with incspec.track_matrix(matrix, rank=5, solver=solver, singular=singular) as tracker:
        step = tracker.step
        assert step.eigenvalues[:5] == pytest.approx([3, 2, 1, 0, 0], abs=1e-9)
        for vectors in map(np.asarray, [step.embedding, step.right_vectors][: 1 + singular]):
            assert vectors.T @ vectors == pytest.approx(np.eye(5), abs=1e-9)
            assert distance(vectors[:, :3], np.eye(500, 3)) < 1e-6


@each_solver
@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_the_index_type_makes_no_difference(solver, index_type):
    ring = sparse.csr_array(np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)) / 2
    ring.indices, ring.indptr = ring.indices.astype(index_type), ring.indptr.astype(index_type)
    with incspec.track_matrix(ring, rank=3, solver=solver) as tracker:
        assert tracker.step.eigenvalues[:3] == pytest.approx([1, 0, 0], abs=1e-12)


@each_solver
@each_form
@pytest.mark.parametrize("shape", [None, (110, 60), (50, 90)])
def test_bounds_are_true_under_random_updates(solver, form, shape, small_pieces, generator):
    matrix = indefinite() if shape is None else spiked_matrix(generator, *shape)
    with incspec.track_matrix(form(matrix), rank=3, solver=solver) as tracker:
        check(tracker.step, matrix)
        for kind in generator.permutation(["dense", "sparse", "sparse", "factors", "remove"] * 2):
            scale = 10 ** generator.uniform(-6, -0.5)
            left, right = (generator.normal(size=(n, 6)) / np.sqrt(n) for n in matrix.shape)
            right = scale * (left * generator.choice([-1, 1], 6) if shape is None else right)
            change = left @ right.T
            if kind == "sparse":
                keep = generator.random(matrix.shape) < 0.003
                change = 20 * change * (keep | keep.T if shape is None else keep)
            given = {
                "dense": {"add": change},
                "sparse": {"add": sparse.coo_array(change)},
                "factors": {"factors": (left, right)},
                "remove": {"remove": form(-change)},
            }[kind]
            matrix = matrix + change
            check(tracker.update(**given), matrix)
            assert np.linalg.norm(change, 2) <= tracker.history()["perturbation_bound"].iloc[-1]


@may_not_converge
def test_rounding_left_by_a_huge_update_stays_in_the_bound(generator):
    matrix, huge = indefinite(), 1e13 * planted(generator.normal(size=90), seed=1)[0]
    huge = huge + huge.T
    with incspec.track_matrix(matrix, rank=3) as tracker:
        tracker.update(huge)
        step = tracker.update(remove=huge)
        assert 1e-5 < distance(step.embedding, leading(matrix, 3)[1]) <= step.error_bound
        check(tracker.update(matrix=matrix), matrix)


def test_factors_leave_a_sparse_matrix_sparse(generator, tmp_path):
    order = 4000
    matrix = sparse.diags_array(np.r_[9.0, 8, np.linspace(1, 0, order - 2)])
    factors = generator.normal(size=(order, 12)) / np.sqrt(order)
    with incspec.track_matrix(matrix, tmp_path / "s", rank=2) as tracker:
        for column in factors.T:
            step = tracker.update(factors=(column, column))
    assert sum(path.stat().st_size for path in (tmp_path / "s").rglob("*")) < order**2
    total = aslinearoperator(matrix) + aslinearoperator(factors) @ aslinearoperator(factors.T)
    assert distance(step.embedding, eigsh(total, 2, which="LA")[1]) <= step.error_bound <= 1e-3


@each_form
def test_the_record_does_not_grow_with_the_steps(form, generator, tmp_path):
    matrix = np.diag(np.r_[9.0, 8, np.linspace(1, 0, 18)])
    with incspec.track_matrix(form(matrix), tmp_path / "s", rank=2) as tracker:
        for _ in range(40):
            entry = sparse.coo_array(
                ([0.01], generator.integers(20, size=(1, 1))[[0, 0]]), (20, 20)
            )
            z = 0.02 * generator.normal(size=20)
            matrix = matrix + entry + np.outer(z, z)
            step = tracker.update(entry, factors=(z, z))
        check(step, matrix)
    sizes = [len(json.dumps(encode(record)[0])) for record in open_store(tmp_path / "s").records()]
    assert max(sizes[25:]) <= 1.3 * max(sizes[:15])


@pytest.mark.parametrize("perturbation", ["gaussian", "rank-one"])
def test_an_a_priori_bound_stands_in_for_the_proxy(perturbation, generator):
    n, gaussian = 200, perturbation == "gaussian"
    matrix = spiked_matrix(generator, n, n) if gaussian else indefinite(n)
    with incspec.track_matrix(matrix, rank=3, perturbation=perturbation) as tracker:
        gap = -np.diff(tracker.step.eigenvalues)[2]
        before, z = np.asarray(tracker.step.embedding), generator.normal(0, n**-0.5, n)
        change = generator.normal(0, 1 / n, (n, n)) if gaussian else np.outer(z, z)
        step = tracker.update(change) if gaussian else tracker.update(factors=(z, z))
        check(step, matrix + change)
        bound = tracker.history()["distance_bound"].iloc[-1]
    papers = (
        2 / n**0.5 + 3**0.5 / n if gaussian else z @ z * (3**0.5 + (2 * np.log(n)) ** 0.5) / n**0.5
    )
    assert distance(before, step.embedding) <= bound == pytest.approx(papers / gap, rel=0.1)


@each_solver
@pytest.mark.parametrize("singular", [False, True])
def test_each_step_may_be_a_linear_operator_and_may_grow(solver, singular, generator, tmp_path):
    large = spiked_matrix(generator, 90, 70) if singular else indefinite()
    small, store = large[:-4, :-4], tmp_path / "s"
    with incspec.track_matrix(aslinearoperator(small), store, rank=3, solver=solver) as tracker:
        check(tracker.step, small)
    with incspec.resume(store) as tracker:
        with pytest.raises(incspec.InputError, match="not stored"):
            tracker.update(np.zeros(small.shape))
        check(tracker.update(matrix=aslinearoperator(large)), large)
        tracker.update(matrix=large)
        check(tracker.update(large), 2 * large)


def test_a_linear_operator_needs_its_transpose_only_if_it_is_not_symmetric():
    matrix = indefinite()
    with incspec.track_matrix(LinearOperator((90, 90), matrix.dot), rank=3) as tracker:
        check_eigenvectors(tracker.step, matrix)
        with pytest.raises(incspec.InputError, match="NaN or infinity"):
            tracker.update(matrix=LinearOperator((90, 90), lambda x: x * np.nan))
    with pytest.raises(incspec.InputError, match="rmatvec"):
        incspec.track_matrix(LinearOperator((90, 90), np.triu(matrix).dot), rank=3)


def test_singular_subspaces_can_be_forced_and_then_take_any_update():
    matrix = indefinite()
    with incspec.track_matrix(matrix, rank=2, singular=True) as tracker:
        assert tracker.step.singular_values == pytest.approx([30, 12])
        check_singular_vectors(tracker.update(np.eye(90, k=1)), matrix + np.eye(90, k=1))


def test_the_rank_is_limited_by_the_shorter_side(generator):
    matrix = generator.normal(size=(70, 3))
    check_singular_vectors(incspec.track_matrix(matrix, rank=3).step, matrix)
    with pytest.raises(incspec.InputError, match="4.*3"):
        incspec.track_matrix(matrix, rank=4)


BAD_UPDATES = {
    "not symmetric.*--singular": {"add": 1e-6 * np.eye(90, k=1)},
    "factors is not symmetric": {"factors": (np.ones(90), np.arange(90))},
    "is not symmetric": {"matrix": np.tri(90)},
    "is 89 × 90, but the matrix is 90 × 90": {"add": np.ones((89, 90))},
    "not lose them": {"matrix": np.eye(89)},
    "NaN.*row 1, column 1": {"add": np.full((90, 90), np.nan)},
    "second factor.*row 1": {"factors": (np.ones(90), np.full(90, np.inf))},
    "as many columns": {"factors": (np.ones((90, 2)), np.ones((90, 3)))},
    r"update\(matrix=": {"add": aslinearoperator(np.eye(90))},
    "not both": {"add": np.eye(90), "matrix": np.eye(90)},
}


@pytest.mark.parametrize("message", BAD_UPDATES)
def test_a_bad_update_is_refused_and_loses_nothing(message, tmp_path):
    matrix = indefinite()
    with incspec.track_matrix(matrix, tmp_path / "s", rank=3) as tracker:
        with pytest.raises(incspec.InputError, match=message):
            tracker.update(**BAD_UPDATES[message])
        assert len(tracker.run) == 1
        check_eigenvectors(tracker.update(np.eye(90)), matrix + np.eye(90))


@may_not_converge
@each_form
@pytest.mark.parametrize("symmetric", [False, True])
def test_a_replay_ends_at_the_whole_matrix(form, symmetric, tmp_path):
    matrix = indefinite(20)
    matrix = matrix + matrix.T
    matrix[-1, 0] += not symmetric
    io.mmwrite(tmp_path / "a.mtx", form(matrix))
    units = 20 if form is np.asarray else 210 if symmetric else 400
    with incspec.track_matrix(tmp_path / "a.mtx", rank=2, initial=0.5, batch=units // 4) as tracker:
        assert len(tracker.run) == 1 + -(-(units // 2) // (units // 4))
        assert tracker.run.settings["singular"] is not symmetric
        check(tracker.step, matrix)


@pytest.mark.parametrize("shape", [None, (110, 60)])
def test_a_run_resumes_on_a_cluster(client, shape, small_pieces, generator, tmp_path):
    matrix = indefinite() if shape is None else spiked_matrix(generator, *shape)
    incspec.track_matrix(matrix, tmp_path / "s", rank=3).close()
    entries, factors = sparse.eye_array(*matrix.shape) / 4, [np.ones(n) / 20 for n in matrix.shape]
    with incspec.resume(tmp_path / "s", blocks=2) as tracker:
        check(tracker.update(entries, factors=factors), matrix + entries + np.outer(*factors))
    incspec.open_run(tmp_path / "s").verify(deep=True)


def test_a_real_matrix_market_file_agrees_with_arpack(data_file):
    path = data_file("ca-GrQc.mtx")
    vectors = eigsh(io.mmread(path).astype(float), 3, which="LA")[1]
    with incspec.track_matrix(path, rank=3, initial=0.9, batch=500) as tracker:
        assert len(tracker.run) == 4
        assert distance(tracker.step.embedding, vectors) <= tracker.step.error_bound <= 1e-3
