"""The campaign's checks pass a right step, and name each way of spoiling it."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.campaign.truth import Truth, broken_promises

VALUES = np.array([5.0, 4, 2, 1, 0])
EPS, TOL = {"eps": 1e-3, "solver": "krylov"}, {"tol": 1e-2, "solver": "krylov"}
MISSED = {"embedding": np.eye(5)[:, [0, 2]], "eigenvalues": VALUES[[0, 2]]}
TILTED = np.linalg.qr(np.eye(5, 2) + 1e-3 * np.eye(5, 2, -3))[0]


def faults(truth, settings, **spoiled):
    right = {
        "rank": 2,
        "status": "converged",
        "error_bound": 1e-4,
        "residual": 1e-5,
        "embedding": np.eye(5, 2),
        "right_vectors": np.eye(5, 2),
        "eigenvalues": VALUES[:2],
        "eigenvalue_errors": np.zeros(2),
    }
    step = SimpleNamespace(**(right | spoiled))
    return {fault.split(":")[0] for fault in broken_promises(step, truth, settings)}


@pytest.mark.parametrize("truth_of", [Truth.of_symmetric, Truth.of_rectangular])
@pytest.mark.parametrize(
    ("settings", "spoiled", "expected"),
    [
        (EPS, {}, set()),
        (TOL, {"error_bound": 1}, set()),
        (EPS, MISSED, {"false bound", "wrong eigenvalue"}),
        (EPS, {"embedding": TILTED}, {"false bound", "false residual"}),
        (EPS, {"embedding": np.full((5, 2), np.nan)}, {"not orthonormal"}),
        (EPS, {"error_bound": 0.01}, {"missed eps"}),
        (EPS, {"status": "tied", "error_bound": 1}, {"wrong tie"}),
        (EPS, {"status": "unconverged", "error_bound": 1}, {"gave up"}),
        (TOL, {"residual": 0.02}, {"missed tol"}),
        (TOL, {**MISSED, "error_bound": 1}, {"missed eigenvalue"}),
    ],
)
def test_each_broken_promise_is_named(truth_of, settings, spoiled, expected):
    both_sides = {"right_vectors": spoiled.get("embedding", np.eye(5, 2)), **spoiled}
    assert faults(truth_of(np.diag(VALUES)), settings, **both_sides) == expected


def test_the_right_side_is_checked_too():
    truth = Truth.of_rectangular(np.diag(VALUES))
    assert faults(truth, EPS, right_vectors=TILTED) == {"false bound", "false residual"}


def test_a_tie_is_judged_by_the_size_of_its_own_values():
    tied = {"status": "tied", "error_bound": 1, "eigenvalues": np.array([1e14, 9])}
    for following, expected in ((3, set()), (2, {"wrong tie"})):
        truth = Truth.of_factor(np.diag([1e7, 3, following, 1, 1]), 2)
        assert faults(truth, EPS, **tied) == expected
