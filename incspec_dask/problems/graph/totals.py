"""Sums and extremes over a graph's rows, kept up to date so that no step has to go through them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Totals:
    entries: int = 0
    pairs: int = 0  # distinct entries: twice the edges
    weight: float = 0.0  # the sum of the degrees
    # No degree lies outside these. They are attained when the blocks have just been written.
    least: float = np.inf
    least_positive: float = np.inf
    most: float = 0.0

    @classmethod
    def of(cls, degrees: np.ndarray, entries: int, pairs: int) -> "Totals":
        with np.errstate(over="ignore"):  # the caller refuses an infinite weight
            weight = degrees.sum()
        least = degrees.min(initial=np.inf), degrees.min(where=degrees > 0, initial=np.inf)
        return cls(entries, pairs, *map(float, (weight, *least, degrees.max(initial=0.0))))

    @classmethod
    def join(cls, parts: Sequence["Totals"]) -> "Totals":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        entries, pairs, weight, least, positive, most = columns
        return cls(sum(entries), sum(pairs), sum(weight), min(least), min(positive), max(most))
