"""The spacing of a series' timestamps, which are nanoseconds since 1970 in UTC."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from incspec_dask.errors import InputError

DAY = 86_400 * 10**9
MONTH = DAY * 146_097 // 4_800  # the mean of the Gregorian calendar
# An interval may be off by this share: clocks jitter, and months and summer time are uneven.
JITTER = 0.2


@dataclass(frozen=True)
class Cadence:
    spacing: int
    zone: str | None = None  # in which times are shown, if they came with one
    local: bool = False  # whether points keep to the time of day in `zone`
    months: int = 0  # from one point to the next, if they keep to a day of the month
    day: int = 0  # that day; 31 stands for the last

    @classmethod
    def of(cls, times: np.ndarray, zone: str | None) -> "Cadence":
        """The usual interval between ascending `times`."""
        intervals = np.diff(times)
        intervals = np.sort(intervals[intervals > 0])
        if len(intervals) == 0:
            raise InputError(
                "The series needs at least two different timestamps. Check the time column."
            )
        # Long intervals are gaps, so the median is taken among those like the lower quartile.
        short = intervals[len(intervals) // 4]
        usual = intervals[np.abs(intervals - short) <= 2 * JITTER * short]
        spacing = int(usual[len(usual) // 2])
        if spacing < (1 - JITTER) * DAY:
            return cls(spacing, zone)
        wall = _wall_clock(times, zone)
        if np.ptp(wall.view(np.int64) % DAY):
            return cls(spacing, zone)
        months = round(spacing / MONTH)
        day = _day_of_month(wall) if months else 0
        if day:
            return cls(months * MONTH, zone, True, months, day)
        return cls(round(spacing / DAY) * DAY, zone, True)

    def strides(self, times: np.ndarray) -> np.ndarray:
        """How many spacings lie between each time and the next: more than one across a gap."""
        ratios = np.diff(times) / self.spacing
        strides = np.rint(ratios)
        uneven = np.flatnonzero((strides < 1) | (np.abs(ratios - strides) > JITTER * strides))
        if len(uneven):
            first, second = (self.show(time) for time in times[uneven[0] : uneven[0] + 2])
            if first == second:
                fault = f"The timestamp {first} appears twice"
            else:
                usual = timedelta(microseconds=self.spacing / 1000)
                fault = f"Points are usually {usual} apart, but {first} is followed by {second}"
            raise InputError(
                f"{fault}. SSA needs evenly spaced points. Start the run with resample (such as "
                "'1h') to average the readings, or with time='none' to take them as they come."
            )
        return strides.astype(np.int64)

    def after(self, times: np.ndarray | int, strides: np.ndarray) -> np.ndarray:
        """The timestamps that lie `strides` spacings after `times`."""
        if np.any(times + strides * float(self.spacing) > 2**63 - 2 * MONTH):
            raise InputError("Timestamps cannot pass the year 2262. Ask for fewer points.")
        if not self.local:
            return times + strides * self.spacing
        wall = _wall_clock(np.full(strides.shape, times), self.zone)
        if self.months:
            month = wall.astype("M8[M]") + strides * self.months
            date = np.minimum(month.astype("M8[D]") + self.day - 1, (month + 1).astype("M8[D]") - 1)
            wall = date + (wall - wall.astype("M8[D]"))
        else:
            wall = wall + strides * self.spacing
        return _universal(wall, self.zone)

    def show(self, time: int) -> str:
        wall = _wall_clock(np.array([time], np.int64), self.zone)[0]
        return str(wall).replace("T", " ").rstrip("0").rstrip(".")


def _day_of_month(wall: np.ndarray) -> int:
    """The day of the month that all of `wall` keep to, or 0."""
    month = wall.astype("M8[M]")
    start = month.astype("M8[D]")
    days = (wall.astype("M8[D]") - start).astype(int) + 1
    lengths = ((month + 1).astype("M8[D]") - start).astype(int)
    for day in (31, int(days.max())):
        if np.array_equal(days, np.minimum(day, lengths)):
            return day
    return 0


def _wall_clock(times: np.ndarray, zone: str | None) -> np.ndarray:
    stamps = times.view("M8[ns]")
    if zone is None:
        return stamps
    import pandas as pd

    return pd.DatetimeIndex(stamps, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()


def _universal(wall: np.ndarray, zone: str | None) -> np.ndarray:
    if zone is None:
        return wall.view(np.int64)
    import pandas as pd

    summer = np.ones(len(wall), bool)
    return pd.DatetimeIndex(wall).tz_localize(zone, summer, nonexistent="shift_forward").asi8
