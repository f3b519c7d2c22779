"""Finding the rows in which a sliding window drops entries, without looking at the others."""

from typing import Any

import numpy as np

from incspec_dask.problems.graph.log import Log
from incspec_dask.store.cached import CachedArray

FIRST_READ = 1 << 10  # edges; each further read is twice as long


class Expiry:
    """Goes through each stored block's edges in the order of their times."""

    def __init__(self, index: dict[str, Any]) -> None:
        self._by_time = [CachedArray(array, may_hold=False) for array in index.get("by_time", [])]
        self._passed = list(index.get("passed", [0] * len(self._by_time)))

    def state(self) -> dict[str, Any]:
        return {"passed": list(self._passed)} if self._by_time else {}

    def advance(self, log: Log, old_cutoff: int, cutoff: int) -> np.ndarray:
        """Both ends of each edge that arrived between the two times. Some have been renewed."""
        if cutoff == old_cutoff:
            return np.zeros(0, np.int64)
        logged = log.since()
        due = (logged["times"] >= old_cutoff) & (logged["times"] < cutoff)
        ends = [logged["ends"][due & (logged["ends"][:, 1] >= 0)].ravel()]
        for block, edges in enumerate(self._by_time):
            length = FIRST_READ
            while (start := self._passed[block]) < len(edges):
                times, keys = edges.take(np.arange(start, min(start + length, len(edges)))).T
                keys = keys[times < cutoff]
                ends += [keys >> 32, keys & 0xFFFFFFFF]
                self._passed[block] += len(keys)
                if len(keys) < length:
                    break
                length *= 2
        return np.concatenate(ends, dtype=np.int64)
