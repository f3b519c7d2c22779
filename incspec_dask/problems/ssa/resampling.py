"""Means over spans of readings. The result does not depend on how readings are cut into batches.

Span k covers the clock from k · stride up to k · stride + span. The clock is a reading's time, or
its row number if it has none.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from incspec_dask.store.draft import Draft


@dataclass(frozen=True)
class Resampler:
    span: int
    stride: int
    interval: int  # between readings: the last one is taken to cover this long
    first: int  # the span of the first reading
    sent: int  # the first span whose mean has not been given out
    last: int  # the clock of the newest reading
    # The readings of spans that can still get more.
    clock: np.ndarray
    values: np.ndarray

    @classmethod
    def starting_at(cls, clock: int, span: int, stride: int, interval: int) -> "Resampler":
        first, empty = clock // stride, (np.empty(0, np.int64), np.empty(0))
        return cls(span, stride, interval, first, first, clock - interval, *empty)

    def spans(self, clock: np.ndarray) -> range:
        """The spans that readings at `clock` complete, or add to after they seemed complete."""
        stop = max(self._first_ending_after(int(clock[-1]) + self.interval), self.sent)
        return range(min(self._first_ending_after(int(clock[0])), self.sent), stop)

    def take(self, clock: np.ndarray, values: np.ndarray) -> tuple["Resampler", np.ndarray]:
        """The resampler after these readings, and the means of `spans(clock)`: NaN if empty."""
        spans, last = self.spans(clock), int(clock[-1])
        present = ~np.isnan(values)
        clock = np.concatenate([self.clock, clock[present]])
        values = np.concatenate([self.values, values[present]])
        starts = np.arange(spans.start, spans.stop) * self.stride
        edges = np.searchsorted(clock, np.column_stack([starts, starts + self.span]))
        sums = np.add.reduceat(np.append(values, 0), edges.ravel())[::2]
        counts = edges[:, 1] - edges[:, 0]
        means = np.divide(sums, counts, out=np.full(len(spans), np.nan), where=counts > 0)
        kept = np.searchsorted(clock, self._first_ending_after(last) * self.stride)
        clock, values = clock[kept:].copy(), values[kept:].copy()
        return replace(self, sent=spans.stop, last=last, clock=clock, values=values), means

    def save(self, draft: Draft) -> dict[str, Any]:
        clock = draft.state("resampling/clock", self.clock)
        return vars(self) | {
            "clock": clock,
            "values": draft.state("resampling/values", self.values),
        }

    @classmethod
    def load(cls, tree: dict[str, Any]) -> "Resampler":
        return cls(**tree | {"clock": tree["clock"].read(), "values": tree["values"].read()})

    def _first_ending_after(self, clock: int) -> int:
        return max((clock - self.span) // self.stride + 1, self.first)
