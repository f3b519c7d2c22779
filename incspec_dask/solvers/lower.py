"""Estimates of the low end of a spectrum, which sets every shift and filter interval.

An estimate that is too high lets negative eigenvectors grow in the block, which then corrects it.
"""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.folded import Folded
from incspec_dask.solvers.lanczos import COLUMNS, lanczos, tridiagonal_eigenvalues
from incspec_dask.solvers.ritz import Ritz

# Products a step, and steps. Only large graphs have float32 blocks, and a spectrum within ±floor.
PLAIN_RUN, FOLDED_RUN = (1, 24), (12, 4)
BULK_EDGE = 2.5  # a noisy spectrum ends within about this many residuals of a random vector


def observed_lower(ritz: Ritz, rank: int, earlier: float) -> float:
    """`earlier`, or less if the block reaches below it. For a random block it is infinite."""
    operator, values = ritz.operator, ritz.spectrum.values
    if operator.floor >= 0:
        return operator.floor
    reach = BULK_EDGE if earlier == math.inf else 1.0
    seen = float((ritz.values - reach * ritz.residual_norms).min())
    if operator.mirrored:
        seen = min(seen, -float(ritz.values[0] + ritz.residual_norms[0]))
    if seen < earlier:
        earlier = seen - 0.02 * float(values[rank - 1] - seen)
    return max(earlier, operator.floor)


def lowest_eigenvalue(ritz: Ritz, seed: Sequence[int]) -> float:
    """From a short Lanczos run, which approaches it from above."""
    operator, dtype = ritz.operator, ritz.vectors.dtype
    start = Tall.random(operator.runner, operator.bounds, COLUMNS, seed, dtype)
    degree, steps = FOLDED_RUN if dtype == np.float32 else PLAIN_RUN
    folded = Folded(operator, -operator.floor, 0.0, degree)
    terms = islice(lanczos(folded, start, start, np.zeros(COLUMNS)), steps)
    diagonal, below = np.array([(term.diagonal, term.below) for term in terms]).T
    return folded.inverse(float(tridiagonal_eigenvalues(diagonal, below)[0 if degree == 1 else -1]))
