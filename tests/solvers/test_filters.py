import numpy as np
import pytest
from scipy.special import eval_chebyt, eval_jacobi

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.runner import LocalRunner
from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.filters import ALPHA, BETA, Filter, Tapered
from tests.dense_operators import RUNNER, Dense
from tests.oracles import planted

SPECTRUM = np.linspace(-0.5, 1, 200)


class Diagonal(Operator):
    def multiply(self, block):
        return block.map(np.multiply, [SPECTRUM[:, None]])


@pytest.mark.parametrize("degree", [1, 2, 3, 20])
@pytest.mark.parametrize(
    ("kind", "polynomial"),
    [(Filter, eval_chebyt), (Tapered, lambda degree, x: eval_jacobi(degree, ALPHA, BETA, x))],
)
def test_the_recurrence_on_residuals_applies_the_polynomial(kind, polynomial, degree):
    shape, values = kind(-0.5, 0.8, degree), np.array([0.95, 0.81, 0.3])
    vectors, operator = (
        np.random.default_rng(0).normal(size=(200, 3)),
        Diagonal(LocalRunner(), (0, 200)),
    )
    blocks = vectors, (SPECTRUM[:, None] - values) * vectors
    talls = (Tall.from_array(operator.runner, operator.bounds, block) for block in blocks)
    scales = polynomial(degree, np.maximum(shape.position(values), 1))
    expected = polynomial(degree, shape.position(SPECTRUM))[:, None] * vectors / scales
    found = operator.recur(*talls, shape.terms(values)).to_array()
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("degree", [1, 2, 3, 9])
def test_the_residual_recurrence_applies_the_chebyshev_polynomial(degree):
    values = np.linspace(1, -1, 60)
    matrix, basis = planted(values)
    vectors, shifts = np.random.default_rng(0).normal(size=(60, 3)), np.array([0.9, 0.6, 0.1])
    operator, chosen = Dense(matrix), Filter(-1.0, 0.5, degree)
    blocks = (vectors, matrix @ vectors - vectors * shifts)
    found = operator.recur(
        *(Tall.from_array(RUNNER, operator.bounds, b) for b in blocks), chosen.terms(shifts)
    )
    polynomial = np.polynomial.Chebyshev.basis(degree, domain=[-1.0, 0.5])
    expected = (
        (basis * polynomial(values)) @ basis.T @ vectors / polynomial(np.maximum(shifts, 0.5))
    )
    np.testing.assert_allclose(found.to_array(), expected, atol=1e-11)
