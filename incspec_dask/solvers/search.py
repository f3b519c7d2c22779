"""Searching for newcomers: eigenvectors that a warm start is blind to.

Old vectors can keep zero residuals while a new eigenvalue rises above theirs. So a random probe
joins the block, and is filtered until any such eigenvector would dominate it.
"""

import math
from collections.abc import Sequence

import numpy as np

from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.base import Aim
from incspec_dask.solvers.chebyshev import Chebyshev
from incspec_dask.solvers.goal import Probe
from incspec_dask.solvers.ritz import Ritz
from incspec_dask.solvers.spectrum import CEILING_MARGIN, LOOKOUTS

# A probe from d dimensions holds about 1 / √d of a newcomer; it is amplified this much beyond that.
ASSURANCE = 100.0
EMERGING = 1.5  # the log of what more is given to a probe that may be half a newcomer
SPOILED = 5.0  # the log of how far negative eigenvalues may outgrow the wanted ones in a probe


class Search:
    def __init__(
        self, block: Tall, values: np.ndarray | None, probe: Probe | None, guards_only: bool
    ) -> None:
        """Without `probe`, the whole space is searched. `values` are the block's, if known."""
        self.lasting = block.columns(0, block.width - 1)
        self.values, self.probe = values, probe
        dimension = block.rows if probe is None else max(probe.dimension, 1)
        self.needed = math.log(ASSURANCE * math.sqrt(dimension))
        self.filter = Chebyshev(guards_only)

    def block(self, seed: Sequence[int]) -> Tall:
        """The block with the probe as its last column."""
        lasting = self.lasting
        if self.probe is None:
            return lasting.beside(
                Tall.random(lasting.runner, lasting.bounds, 1, seed, lasting.dtype)
            )
        return lasting.beside(self.probe.draw(seed).astype(lasting.dtype))

    def owed(self, ritz: Ritz, aim: Aim) -> float:
        """The log of the amplification still to come; infinite if the probe is past saving."""
        if ritz.residual_norms.max() <= 10 * ritz.spectrum.noise:
            return 0.0  # the probe lies in an invariant subspace, so it holds nothing else
        gain = self.filter.gain(ritz, aim)
        if gain < -SPOILED:
            return math.inf
        last = ritz.spectrum.values[aim.wanted + ritz.operator.known_count - 1]
        emerging = ritz.values[-1] + ritz.residual_norms[-1] > (last + aim.reached) / 2
        return max(self.needed + EMERGING * emerging - gain, 0.0)

    def outside_ceiling(self, ritz: Ritz, rank: int) -> float:
        """How high an eigenvalue outside the block may lie; infinite if that needs another search.

        One probe finds one direction, and there may be more just below it.
        """
        spectrum, known = ritz.spectrum, ritz.operator.known_count
        overlap = self.lasting.astype(ritz.vectors.dtype).gram(ritz.vectors)
        novelty = np.cumsum(1 - (overlap**2).sum(axis=0))[:-LOOKOUTS]
        ceiling = -math.inf
        if (found := np.flatnonzero(novelty > 0.5)).size and not self._only_ties(ritz, rank):
            ceiling = spectrum.upper_values[found[0] + known]
            if ceiling >= (spectrum.values[rank - 1] + spectrum.values[-LOOKOUTS]) / 2:
                return math.inf
            ceiling += CEILING_MARGIN * (spectrum.values[rank - 1] - ceiling)
        if self.probe is None:
            return ceiling
        # A probe in the range of the change is blind to what was outside the block before.
        if not spectrum.can_rely_on(np.full(len(spectrum.values), self.probe.ceiling), rank):
            return math.inf
        return max(ceiling, self.probe.ceiling)

    def _only_ties(self, ritz: Ritz, rank: int) -> bool:
        """Whether what the probe brought merely equals what the block had."""
        if self.values is None:
            return False
        rise = (ritz.values - self.values)[:-1].max()
        return bool(rise <= 1e-6 * abs(ritz.spectrum.values[rank - 1]) + 10 * ritz.spectrum.noise)
