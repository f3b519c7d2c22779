"""The points of a series, and their form in the store."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.store.draft import Draft


@dataclass(frozen=True)
class Points:
    start: int  # the position of the first, counted from the first point ever seen
    values: np.ndarray
    filled: np.ndarray  # True where the value is an estimate
    times: np.ndarray | None

    @property
    def stop(self) -> int:
        return self.start + len(self.values)

    def since(self, position: int) -> "Points":
        skip = max(position - self.start, 0)
        times = None if self.times is None else self.times[skip:]
        return Points(self.start + skip, self.values[skip:], self.filled[skip:], times)

    def followed_by(self, later: "Points") -> "Points":
        """`later` replaces any points at its positions."""
        keep = later.start - self.start
        if keep <= 0:
            return later
        times = None
        if self.times is not None and later.times is not None:
            times = np.concatenate([self.times[:keep], later.times])
        values = np.concatenate([self.values[:keep], later.values])
        return Points(self.start, values, np.concatenate([self.filled[:keep], later.filled]), times)

    def save(self, draft: Draft, before: dict[str, Any] | None, changed: int) -> dict[str, Any]:
        """Write the points from position `changed` on, and refer to `before` for the others.

        A short part is written again with its successor, so a series has O(log N) parts.
        """
        if before is not None and changed >= self.stop:
            return before
        parts = [part for part in before["parts"] if part["stop"] > self.start] if before else []
        while parts and changed - parts[-1]["start"] < 2 * (self.stop - changed):
            changed = min(changed, parts.pop()["start"])
        tail = self.since(changed)
        part: dict[str, Any] = {"start": tail.start, "stop": tail.stop}
        part["values"] = draft.result("series/values", tail.values)
        if tail.filled.any():
            part["filled"] = draft.result("series/filled", tail.filled)
        if tail.times is not None:
            part["times"] = draft.result("series/times", tail.times)
        return {"start": self.start, "parts": [*parts, part]}

    @classmethod
    def load(cls, tree: dict[str, Any]) -> "Points":
        points = None
        for part in tree["parts"]:
            values = part["values"].read()
            filled = part["filled"].read() if "filled" in part else np.zeros(len(values), bool)
            times = part["times"].read() if "times" in part else None
            later = cls(part["start"], values, filled, times)
            points = later if points is None else points.followed_by(later)
        assert points is not None
        return points.since(tree["start"])
