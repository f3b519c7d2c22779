"""Finding the low end of a spectrum, which sets every shift and filter interval."""

from collections.abc import Sequence

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall

STEPS = 24


def lowest_eigenvalue(operator: Operator, seed: Sequence[int]) -> float:
    """The lowest Ritz value of a short Lanczos run, which approaches it from above."""
    basis = Tall.random(operator.runner, operator.bounds, 1, seed)
    vector = before = basis.times(basis.gram(basis) ** -0.5)
    tridiagonal, length = np.zeros((STEPS + 1, STEPS + 1)), 0.0
    for step in range(STEPS):
        image = operator.apply(vector).plus(before, np.array([[-length]]))
        tridiagonal[step, step] = diagonal = vector.gram(image).item()
        image = image.plus(vector, np.array([[-diagonal]]))
        tridiagonal[step + 1, step] = length = np.sqrt(image.gram(image).item())
        if length <= 1e-12 * np.abs(tridiagonal).max():
            break
        before, vector = vector, image.times(np.array([[1 / length]]))
    return float(np.linalg.eigvalsh(tridiagonal[: step + 1, : step + 1])[0])
