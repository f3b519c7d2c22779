"""Searching for newcomers: eigenvectors that a warm start is blind to.

Old vectors can keep zero residuals while a new eigenvalue rises above theirs. So a random probe
joins the block, and is filtered until any such eigenvector would dominate it.
"""

import math

import numpy as np

from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.base import Aim
from incspec_dask.solvers.chebyshev import Chebyshev
from incspec_dask.solvers.ritz import Ritz

# A probe from d dimensions holds about 1 / √d of a newcomer; it is amplified this much beyond that.
ASSURANCE = 100.0


class Search:
    def __init__(
        self,
        dimension: int,
        lasting: Tall | None,
        values: np.ndarray | None = None,
        guards_only: bool = False,
    ) -> None:
        """`lasting` is the block apart from the probe, and `values` its Ritz values, if known."""
        self.needed = math.log(ASSURANCE * math.sqrt(max(dimension, 1)))
        self.lasting, self.values = lasting, values
        self.filter = Chebyshev(guards_only)

    def owed(self, ritz: Ritz, aim: Aim) -> float:
        """The log of the amplification still to come."""
        if ritz.residual_norms.max() <= 10 * ritz.spectrum.noise:
            return 0.0  # the probe lies in an invariant subspace, so it holds nothing else
        return max(self.needed - self.filter.gain(ritz, aim), 0.0)

    def found_newcomer(self, ritz: Ritz, wanted: int) -> bool:
        """Whether a direction from outside the old block now stands near the wanted ones."""
        if self.lasting is None:
            return False
        last = ritz.values[max(wanted, 1) - 1]
        near = int(np.sum(ritz.values[:-1] >= (last + ritz.values[-2]) / 2))
        if self.values is not None:
            rise = (ritz.values - self.values)[:near].max(initial=0.0)
            if rise <= 1e-6 * np.abs(ritz.spectrum.values).max():
                return False  # an equal of what the block had: part of a tie
        overlap = self.lasting.astype(ritz.vectors.dtype).gram(ritz.vectors)[:, :near]
        return bool(np.linalg.svd(overlap, compute_uv=False).min(initial=1.0) < math.sqrt(0.5))
