"""Finding the low end of a spectrum, which sets every shift and filter interval."""

import math
from collections.abc import Sequence

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.ritz import Ritz
from incspec_dask.solvers.spectrum import LOOKOUTS

STEPS = 24  # of Lanczos
BULK_EDGE = 2.5  # a noisy spectrum ends within about this many residuals of a random vector
PATIENT_PASSES = 4  # after these, a narrow gap makes Lanczos worth its products


class LowerEnd:
    """An estimate from below. If it is too high, negative eigenvectors grow, and so correct it."""

    def __init__(self, operator: Operator, rank: int, earlier: float | None) -> None:
        """Without an earlier estimate, the first pairs observed must be random."""
        self.operator, self.rank = operator, rank
        self.value = math.inf if earlier is None else earlier
        self._lowest: float | None = None

    def observe(self, ritz: Ritz) -> None:
        reach = BULK_EDGE if self.value == math.inf else 1.0
        seen = float((ritz.values - reach * ritz.residual_norms).min())
        if seen < self.value:
            self.value = seen - 0.02 * float(ritz.spectrum.values[self.rank - 1] - seen)
        floor = self.operator.floor
        self.value = floor if floor >= 0 else max(self.value, floor)

    def reconsider(self, ritz: Ritz, passes: int, seed: Sequence[int]) -> None:
        """Residuals overstate how far down the spectrum goes when its top is far above the rest."""
        if self.operator.floor >= 0 or passes < PATIENT_PASSES or passes.bit_count() > 1:
            return
        last, edge = ritz.spectrum.values[[self.rank - 1, -LOOKOUTS]].tolist()
        if last - edge < 0.02 * (last - self.value):
            if self._lowest is None:
                self._lowest = _lowest_eigenvalue(self.operator, seed)
            self.value = self._lowest - 0.05 * max(last - self._lowest, 0.0)
            self.observe(ritz)


def _lowest_eigenvalue(operator: Operator, seed: Sequence[int]) -> float:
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
