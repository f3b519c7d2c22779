"""The mean and scatter of a set of rows, joined and parted by the formulas of Chan et al."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from incspec_dask.problems.blocks import (
    ROUNDING,
    Block,
    is_dense,
    norm_bound,
    squared_sum,
    widen,
)
from incspec_dask.problems.pca.centring import Mean, Shifted
from incspec_dask.problems.pca.spread import Spread, Standard
from incspec_dask.store.draft import Draft


@dataclass(frozen=True)
class Moments:
    """Without centring the mean is held at zero, and the scatter matrix is XᵀX."""

    count: int
    mean: Mean
    scatter: np.ndarray | None  # not kept when there are many columns
    trace: float = 0.0
    norm: float = 0.0  # at least the scatter matrix's 2-norm
    drift: float = 0.0  # the rounding error that the scatter matrix and its trace have gathered
    spread: Spread | None = None  # kept only to standardise

    @classmethod
    def empty(cls, width: int, scatter: bool) -> "Moments":
        zero = np.zeros(width)
        return cls(0, Mean(zero, zero), np.zeros((width, width)) if scatter else None)

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Moments":
        scatter = None if tree.get("scatter") is None else tree["scatter"].read()
        spread = Spread(*tree["spread"].read()) if "spread" in tree else None
        numbers = {name: tree[name] for name in ("count", "trace", "norm", "drift")}
        return cls(mean=Mean(*tree["mean"].read()), scatter=scatter, spread=spread, **numbers)

    def save(self, draft: Draft) -> dict[str, Any]:
        mean = draft.state("mean-parts", np.stack([self.mean.high, self.mean.low]))
        scatter = None if self.scatter is None else draft.state("scatter", self.scatter)
        tree = {**vars(self), "mean": mean, "scatter": scatter}
        if spread := tree.pop("spread"):
            tree["spread"] = draft.state("spread", np.stack([spread.squares, spread.drift]))
        return tree

    @property
    def standard(self) -> Standard | None:
        return self.spread.standard(self.count, self.mean) if self.spread else None

    @property
    def width(self) -> int:
        return len(self.mean.high)

    @property
    def least_spread(self) -> float:
        """The smallest sum of squares of a column that varies; infinite if that is not known."""
        squares = np.empty(0) if self.scatter is None else self.scatter.diagonal()
        return float(squares.min(where=squares > 0, initial=np.inf))

    def widened(self, width: int, scatter: bool) -> "Moments":
        """With zero columns added, and without the scatter matrix unless it is wanted."""
        kept, extra = self.scatter if scatter else None, (0, width - self.width)
        if width == self.width:
            return replace(self, scatter=kept)
        mean = Mean(np.pad(self.mean.high, extra), np.pad(self.mean.low, extra))
        kept = None if kept is None else np.pad(kept, extra)
        return replace(
            self, mean=mean, scatter=kept, spread=self.spread and self.spread.widened(width)
        )

    def join(self, other: "Moments") -> "Moments":
        if not other.count or not self.count:
            return self if self.count else other
        count = self.count + other.count
        link = self._link(other)
        trace = self.trace + other.trace + float(link @ link)
        return Moments(
            count,
            self.mean.moved(other.mean.minus(self.mean) * (other.count / count)),
            _combined(self.scatter, other.scatter, link, np.add),
            trace,
            self.norm + self.growth(other),
            self.drift + other.drift + 4 * ROUNDING * trace,
            self.spread and other.spread and self.spread.join(other.spread, link),
        )

    def without(self, other: "Moments") -> "Moments":
        """Take out some of the rows. It is accurate only if they are the smaller part."""
        count = self.count - other.count
        mean = self.mean.moved(self.mean.minus(other.mean) * (other.count / count))
        rest = replace(self, count=count, mean=mean)
        link = rest._link(other)
        trace = max(self.trace - other.trace - float(link @ link), 0.0)
        drift = self.drift + other.drift + 8 * ROUNDING * self.trace
        scatter = _combined(self.scatter, other.scatter, link, np.subtract)
        spread = self.spread and other.spread and self.spread.without(other.spread, link)
        return Moments(count, mean, scatter, trace, min(self.norm, trace + drift), drift, spread)

    def growth(self, other: "Moments") -> float:
        """Bounds the 2-norm of what joining `other` adds to the scatter matrix."""
        link = self._link(other)
        return other.norm + float(link @ link)

    def _link(self, other: "Moments") -> np.ndarray:
        """The joint scatter matrix is the sum of the two, and this vector's outer product."""
        weight = self.count * other.count / max(self.count + other.count, 1)
        return math.sqrt(weight) * other.mean.minus(self.mean)


@dataclass(frozen=True)
class Measure:
    """Which moments a step needs of each block."""

    width: int
    center: bool
    scatter: bool
    spread: bool = False

    def empty(self) -> Moments:
        spread = Spread(*np.zeros((2, self.width))) if self.spread else None
        return replace(Moments.empty(self.width, self.scatter), spread=spread)

    def of(self, block: Block) -> Moments:
        rows = block.shape[0]
        if not rows:
            return self.empty()
        shifted = Shifted.of(widen(block, self.width), self.center)
        values, squares = shifted.values, squared_sum(shifted.values)
        low = values.T @ np.ones(rows) / rows if self.center else np.zeros(self.width)
        scatter = None
        if self.scatter:
            scatter = values.T @ values if is_dense(values) else (values.T @ values).toarray()
            scatter -= rows * np.outer(low, low)
            norm = min(squares, float(np.linalg.norm(scatter)))
        else:
            norm = norm_bound(values) ** 2
        trace = max(squares - rows * float(low @ low), 0.0)
        # The errors of a long sum grow like the root of its length (Higham and Mary, 2019).
        error, spread = ROUNDING * (4 + math.sqrt(rows)), None
        if self.spread:
            each = (values * values).sum(axis=0)
            spread = Spread(np.maximum(each - rows * low**2, 0), error * each)
        return Moments(
            rows, Mean(shifted.shift, low), scatter, trace, norm, error * squares, spread
        )


def _combined(
    first: np.ndarray | None, second: np.ndarray | None, link: np.ndarray, operation: np.ufunc
) -> np.ndarray | None:
    if first is None or second is None:
        return None
    total = np.outer(link, link)
    total += second
    return operation(first, total, out=total)
