"""From readings as they come to evenly spaced points, with NaN for those that are missing."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.problems.ssa.cadence import Cadence
from incspec_dask.problems.ssa.points import Points
from incspec_dask.problems.ssa.resampling import Resampler
from incspec_dask.store.draft import Draft

logger = logging.getLogger("incspec")

MOST_POINTS = 10**8
# Squared residuals are fourth powers of the values, and must neither overflow nor vanish.
LARGEST_VALUE = 1e50


@dataclass(frozen=True)
class SeriesBatch:
    values: np.ndarray  # float64; NaN where a reading is missing
    times: np.ndarray | None  # int64, ascending
    cadence: Cadence | None = None  # of the readings; the first batch needs it if it has times

    @property
    def time(self) -> int | None:
        return int(self.times[-1]) if self.times is not None and len(self.times) else None


class Intake:
    def __init__(self, resample: dict[str, Any] | None, state: dict[str, Any] | None) -> None:
        self._resample = resample
        self._readings = Cadence(**state["cadence"]) if state and state["cadence"] else None
        self._resampler = Resampler.load(state["resampler"]) if state and resample else None

    @property
    def cadence(self) -> Cadence | None:
        """Of the points."""
        if self._readings and self._resample:
            return Cadence(self._resample["stride"], self._readings.zone)
        return self._readings

    def take(self, batch: SeriesBatch, held: Points | None) -> Points:
        """The points that a batch with at least one reading adds to `held`, or replaces in it."""
        if held is None:
            self._readings = batch.cadence
        last = self.last_clock(held)
        if self._resample:
            return self._resampled(batch.values, self._clock(batch, last), self._resample)
        start = held.stop if held else 0
        if self._readings is None and batch.times is None:
            return Points(start, batch.values, np.isnan(batch.values), None)
        return self._spread(batch.values, self._clock(batch, last), start, last)

    def save(self, draft: Draft) -> dict[str, Any]:
        return {
            "cadence": self._readings and dict(vars(self._readings)),
            "resampler": self._resampler and self._resampler.save(draft),
        }

    def last_clock(self, held: Points | None) -> int | None:
        """The newest reading's time; or its row, if rows are resampled."""
        if self._resampler:
            return self._resampler.last
        return None if held is None or held.times is None else int(held.times[-1])

    def _clock(self, batch: SeriesBatch, last: int | None) -> np.ndarray:
        """The batch's times. Readings without any go on at the usual interval."""
        cadence = self._readings
        if batch.times is None:
            strides = np.arange(1, len(batch.values) + 1)
            last = -1 if last is None else last
            return cadence.after(last, strides) if cadence else last + strides
        assert cadence is not None  # a run without timestamps reads none
        # Readings that are averaged may share a timestamp.
        if last is not None and batch.times[0] < last + (not self._resample):
            raise InputError(
                f"This batch starts at {cadence.show(batch.times[0])}, and the series already "
                f"runs to {cadence.show(last)}. Pass only later readings."
            )
        return batch.times

    def _spread(
        self, values: np.ndarray, times: np.ndarray, start: int, last: int | None
    ) -> Points:
        """Make room for absent timestamps."""
        assert self._readings is not None
        known = times if last is None else np.concatenate([[last], times])
        slots = np.concatenate([[0], np.cumsum(self._readings.strides(known))])
        if slots[-1] == len(known) - 1:
            return Points(start, values, np.isnan(values), times)
        self._check_size(int(slots[-1]) + 1, known)
        spread = np.full(slots[-1] + 1, np.nan)
        spread[slots[-len(values) :]] = values
        before = np.repeat(np.arange(len(known)), np.diff(slots, append=len(spread)))
        stamps = self._readings.after(known[before], np.arange(len(spread)) - slots[before])
        stamps[slots] = known
        skip = len(known) - len(times)
        return Points(start, spread[skip:], np.isnan(spread[skip:]), stamps[skip:])

    def _resampled(self, values: np.ndarray, clock: np.ndarray, resample: dict[str, Any]) -> Points:
        span, stride = resample["span"], resample["stride"]
        interval = self._readings.spacing if self._readings else 1
        resampler = self._resampler or Resampler.starting_at(int(clock[0]), span, stride, interval)
        spans = resampler.spans(clock)
        self._check_size(len(spans), np.concatenate([[resampler.last], clock]))
        self._resampler, means = resampler.take(clock, values)
        if missing := int(np.isnan(values).sum()):
            logger.warning(f"Missing readings left out of the resampled means: {missing:,}.")
        times = np.arange(spans.start, spans.stop) * stride if self._readings else None
        return Points(spans.start - resampler.first, means, np.isnan(means), times)

    def _check_size(self, points: int, clock: np.ndarray) -> None:
        """Refuse before a mistyped year fills the memory with absent points."""
        if points > MOST_POINTS and self._readings:
            first, last = (self._readings.show(time) for time in clock[[0, -1]])
            raise InputError(
                f"The readings from {first} to {last} make {points:,} points, and the limit is "
                f"{MOST_POINTS:,}. Check the timestamps, or resample more coarsely."
            )
