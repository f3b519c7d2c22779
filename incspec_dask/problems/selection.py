"""The rows of one side of a matrix whose two sides take turns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Selection:
    side: int
    runs: np.ndarray  # each row: so many rows of side 0, and then so many of side 1
    height: int  # of both sides; the runs are repeated up to it

    def __len__(self) -> int:
        return self._repeats * int(self.runs[:, self.side].sum())

    @cached_property
    def rows(self) -> np.ndarray:
        """Ascending. Listing them takes a pass over all."""
        own = np.tile(np.arange(2) == self.side, len(self.runs)).repeat(self.runs.ravel())
        return np.flatnonzero(np.tile(own, self._repeats)).astype(np.int32)

    @property
    def _repeats(self) -> int:
        return self.height // max(int(self.runs.sum()), 1)


def both_sides(runs: np.ndarray, height: int) -> tuple[Selection, Selection]:
    return Selection(0, runs, height), Selection(1, runs, height)
