"""An upper bound on a whole operator, from which any block gets a ceiling of its own.

The statement is  A ≼ level · I + Z diag(weights) Zᵀ,  where Z, the anchor, is the block that was
tested. It is about the operator alone. So it stays true whichever vectors are kept, swapped or
stored afterwards, and a block that has lost a direction of Z pays for that in `outside`.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.spectrum import Spectrum, rounding

MOST_GUARDS = 32  # that a bound tries; more would cost more than they sharpen
FEW_COLUMNS = 32  # up to here, a ceiling for every count of guards costs next to nothing


def _none() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Drift:
    """A graph's edits since the test, and the terms that they add to the statement.

    It becomes  A ≼ (level + everywhere) I + Ω + S Z diag(weights) Zᵀ S,  for diagonal Ω and S that
    differ from 0 and I on `rows` alone.
    """

    rows: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # ascending
    gained: np.ndarray = field(default_factory=_none)  # the weight that each row has gained
    lost: np.ndarray = field(default_factory=_none)
    stretch: np.ndarray = field(default_factory=_none)  # S
    everywhere: float = 0.0
    most: float = 0.0  # the largest entry of Ω
    # Ω is at most `minor` I + Ω', where ‖Ω'^(1/2) A‖₂ ≤ `reach`.
    minor: float = 0.0
    reach: float = math.inf

    def rise(self, level: float, residual: float) -> float:
        """Bounds what is added to xᵀAx, for a unit x with ‖Ax − λx‖ ≤ `residual` and λ > `level`.

        As x is nearly Ax / λ, it cannot sit on the edited rows alone unless they form a cluster.
        """
        spread = (self.reach + math.sqrt(self.most) * residual) / level if level > 0 else math.inf
        return self.everywhere + min(self.most, self.minor + spread**2)


@dataclass(frozen=True)
class Ceiling:
    level: float
    anchor: Tall  # orthonormal; rows that came later are zero
    weights: np.ndarray  # not negative
    drift: Drift = Drift()
    # Sharper bounds on the first eigenvalues, if the test gave any. They do not outlast a change.
    tops: np.ndarray = field(default_factory=_none)

    @property
    def height(self) -> float:
        """The ceiling of a block that spans the anchor."""
        return self.level + self.drift.rise(self.level, 0.0)

    def lifted(self, scale: float, rise: float) -> "Ceiling":
        """For an operator that is at most `scale` A + `rise` I."""
        return Ceiling(scale * self.level + rise, self.anchor, scale * self.weights, self.drift)

    def eigenvalues(self, count: int) -> np.ndarray:
        """Upper bounds on the first `count` eigenvalues."""
        if len(self.tops) >= count:
            return self.tops[:count] + self._noise
        excess = np.linalg.eigvalsh(self._gram) if len(self.drift.rows) else np.sort(self.weights)
        return self.height + np.pad(excess[::-1], (0, count))[:count] + self._noise

    def outside(self, block: Tall, spectrum: Spectrum, rank: int) -> np.ndarray:
        """Entry g bounds the operator on the complement of the first `rank` + g Ritz vectors."""
        ceilings, drift = np.full(guard_choices(block.width, rank), np.inf), self.drift
        if self.height >= spectrum.values[rank - 1]:
            return ceilings  # no bound could use them
        overlap = np.eye(block.width) if block is self.anchor else block.overlap(self.anchor)
        if len(drift.rows):
            rows = drift.rows[: len(self._edited)]
            overlap = overlap + block.take(rows).T @ (self._edited * (self._stretch - 1))
        overlap = overlap * np.sqrt(self.weights)
        choices = np.arange(len(ceilings))
        if block.width > FEW_COLUMNS:
            choices = np.unique(np.linspace(0, choices[-1], 5).astype(int))
        missed = np.stack(
            [self._gram - part.T @ part for g in choices for part in [overlap[: rank + g]]]
        )
        lengths = np.sqrt(np.cumsum(spectrum.residuals**2))[rank + choices - 1] + spectrum.noise
        rises = [drift.rise(self.level, length) for length in lengths]
        ceilings[choices] = self.level + np.linalg.eigvalsh(missed)[:, -1].clip(0) + rises
        allowance = self._noise + 2 * rounding(block.dtype) * self.weights.max()
        return np.minimum.accumulate(ceilings) + allowance

    @property
    def _noise(self) -> float:
        return 2 * rounding(self.anchor.dtype) * float(self.weights.max())

    @cached_property
    def _edited(self) -> np.ndarray:
        """The anchor's rows that S scales."""
        return self.anchor.take(self.drift.rows[self.drift.rows < self.anchor.rows]).astype(float)

    @property
    def _stretch(self) -> np.ndarray:
        return self.drift.stretch[: len(self._edited), None]

    @cached_property
    def _gram(self) -> np.ndarray:
        """Of the columns S Z diag(weights)^(1/2)."""
        gram, roots = np.eye(len(self.weights)), np.sqrt(self.weights)
        if len(self.drift.rows):
            gram += self._edited.T @ (self._edited * (self._stretch**2 - 1))
        return gram * np.outer(roots, roots)


def guard_choices(width: int, rank: int) -> int:
    """How many counts of guards, from none up, a bound chooses among."""
    return min(max(width - 2 - rank, 0), MOST_GUARDS) + 1
