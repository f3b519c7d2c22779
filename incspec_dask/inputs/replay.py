"""Cutting rows, in time order, into the steps of a replay."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.times import parse_duration

MOST_STEPS = 1_000_000


@dataclass(frozen=True)
class Steps:
    bounds: list[int]  # step i takes rows bounds[i] to bounds[i + 1]
    ends: list[int | None]  # the end of the period, for a step that is one

    def __len__(self) -> int:
        return len(self.ends)


@dataclass(frozen=True)
class Periods:
    """The half-open periods, numbered from an origin, in which some rows fall."""

    numbers: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, origin: int, length: int) -> "Periods":
        """`times` are sorted."""
        if not len(times):
            return cls(np.zeros(0, np.int64), np.zeros(0, np.int64))
        # Unsigned, since times may lie further apart than a signed difference holds.
        first, into = divmod(int(times[0]) - origin, length)
        since = (times - times[0]).view(np.uint64) + np.uint64(into)
        numbers = (since // np.uint64(length)).astype(np.int64) + first
        starts = np.flatnonzero(np.diff(numbers, prepend=first - 1))
        check_step_count(len(starts), at_least=True)
        return cls(numbers[starts], np.diff(starts, append=len(times)))


class Replay:
    def __init__(self, initial: Any = None, batch: Any = None, every: Any = None) -> None:
        if initial is not None and not (isinstance(initial, Real) and 0 < float(initial) <= 1):
            raise InputError(
                f"--initial is the share of rows in step 0: above 0 and at most 1, not {initial!r}."
            )
        if batch is not None and not (isinstance(batch, Integral) and int(batch) > 0):
            raise InputError(f"--batch must be a whole number of rows, at least 1, not {batch!r}.")
        if batch is not None and every is not None:
            raise InputError("Steps are cut by rows or by time. Leave out --batch or --every.")
        self.initial = None if initial is None else float(initial)
        self.batch = None if batch is None else int(batch)
        self.every = None if every is None else parse_duration(every)

    @property
    def active(self) -> bool:
        return self.key() != [None, None, None]

    def key(self) -> list[Any]:
        return [self.initial, self.batch, self.every]

    def cut(self, rows: int, times: np.ndarray | None) -> Steps:
        if self.every is None:
            return self.by_rows(rows)
        self.check_times(times is not None)
        assert times is not None
        first = self.initial_rows(rows)
        if first == rows:
            return Steps([0, rows], [None])
        origin = int(times[first])
        return self.by_periods(first, origin, [Periods.of(times[first:], origin, self.every)])

    def check_times(self, timed: bool) -> None:
        if self.every is not None and not timed:
            raise InputError(
                "--every needs the time of each row. Name a time column with --time, "
                "or cut by rows with --batch."
            )

    def initial_rows(self, rows: int) -> int:
        if self.initial is None:
            return 0
        # As written, not as rounded: 0.29 of 100 rows is 29.
        first = math.floor(Fraction(repr(self.initial)) * rows)
        if rows and not first:
            raise InputError(
                f"--initial {self.initial} of {rows} rows leaves none for step 0. Raise it."
            )
        return first

    def by_rows(self, rows: int) -> Steps:
        first = self.initial_rows(rows)
        starts = range(first, rows, self.batch or max(rows, 1))
        check_step_count(len(starts) + bool(first))
        bounds = [0, *starts[0 if first else 1 :], rows]
        return Steps(bounds, [None] * (len(bounds) - 1))

    def by_periods(
        self, first: int, origin: int, arrivals: Sequence[Periods], expiries: Sequence[Periods] = ()
    ) -> Steps:
        """The rows from `first` on arrive in periods from `origin`. The last arrival ends it."""
        assert self.every is not None
        arriving = np.concatenate([part.numbers for part in arrivals])
        numbers = np.unique(np.concatenate([arriving, *(part.numbers for part in expiries)]))
        numbers = numbers[(numbers >= 0) & (numbers <= arriving.max())]
        check_step_count(len(numbers) + bool(first))
        counts = np.zeros(len(numbers), np.int64)
        for part in arrivals:
            counts[np.searchsorted(numbers, part.numbers)] += part.counts
        bounds = [first, *(first + np.cumsum(counts)).tolist()]
        ends: list[int | None] = [origin + (n + 1) * self.every for n in numbers.tolist()]
        if origin + (int(numbers[-1]) + 1) * self.every >= 2**63:
            raise InputError("The last period would end after the year 2262. Shorten --every.")
        return Steps([0, *bounds], [None, *ends]) if first else Steps(bounds, ends)


def check_step_count(count: int, at_least: bool = False) -> None:
    if count > MOST_STEPS:
        raise InputError(
            f"This replay would take {'at least ' * at_least}{count:,} steps, and the limit is "
            f"{MOST_STEPS:,}. Raise --batch, --every or --initial."
        )
