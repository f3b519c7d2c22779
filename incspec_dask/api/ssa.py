"""Singular spectrum analysis of a series that keeps growing."""

from numbers import Integral
from typing import Any, cast

from incspec_dask.api.session import start
from incspec_dask.api.tracker import Tracker
from incspec_dask.errors import InputError
from incspec_dask.inputs.feed import Feed, Workspace
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.replay import Replay
from incspec_dask.inputs.series import series_feed, series_update
from incspec_dask.inputs.times import parse_duration
from incspec_dask.problems.ssa.intake import MOST_POINTS
from incspec_dask.problems.ssa.problem import SsaProblem
from incspec_dask.results.ssa_step import SsaStep
from incspec_dask.store.store import Location


class SsaTracker(Tracker):
    problem_type = SsaProblem

    @property
    def step(self) -> SsaStep:
        """The newest step."""
        return cast(SsaStep, super().step)

    def update(self, add: Any = None, *, again: bool = False, **read_options: Any) -> SsaStep:
        """Append readings. Those without timestamps follow on at the usual interval.

        A file that was applied before is skipped, unless `again`.
        """
        options = ReadOptions.of(read_options)

        def read(workspace: Workspace, reading: dict[str, Any]) -> Feed:
            last = self._driver.record.summary["time"] if self._driver.record else None
            return series_update(workspace, add, reading, options, last)

        return cast(SsaStep, self._advance(read, again))


def track_ssa(
    series: Any,
    store: Location | None = None,
    *,
    window: int,
    length: int | None = None,
    column: str | int | None = None,
    time: Any = None,
    resample: Any = None,
    initial: float | None = None,
    batch: int | None = None,
    every: Any = None,
    **options: Any,
) -> SsaTracker:
    """Analyse a series, replay it if `batch` or `every` is given, and return the open tracker.

    `series` is a path or several, an array, or a pandas or dask Series or DataFrame. `window` is
    the number of lags. With `length`, only that many of the newest points are kept. `resample`,
    such as "30min/20min", first takes the mean of each span of 30 minutes, every 20 minutes.
    """
    if not isinstance(window, Integral) or window < 2:
        raise InputError(f"The window is a whole number of points, at least 2, not {window!r}.")
    if length is not None and not isinstance(length, Integral):
        raise InputError(f"The length is a whole number of points, not {length!r}.")
    if length is not None and length < window:
        raise InputError(
            f"The window of {window:,} is longer than the series' length of {length:,}. "
            "Lower --window or raise --length."
        )
    spans, replay = _parse_resample(resample), Replay(initial, batch, every)

    def read(workspace: Workspace, read_options: ReadOptions) -> Feed:
        return series_feed(
            workspace, series, read_options, column=column, time=time, resample=spans, replay=replay
        )

    own = {"window": int(window), "length": length and int(length), "resample": spans}
    return start(SsaTracker, store, own, options, read)


def _parse_resample(resample: Any) -> dict[str, Any] | None:
    """The span and the stride, in nanoseconds if `timed` and else in rows."""
    if resample is None:
        return None
    parts = resample.split("/") if isinstance(resample, str) else resample
    parts = list(parts) if isinstance(parts, list | tuple) else [parts]
    rows = [int(part) for part in parts if str(part).strip().isdecimal()]
    sized = all(0 < count <= MOST_POINTS for count in rows)
    if len(parts) not in (1, 2) or len(rows) not in (0, len(parts)) or not sized:
        raise InputError(
            "resample is a span, or a span and a stride: '1h' or '30min/20min', or in rows "
            f"'30/20'. {resample!r} is not."
        )
    sizes = rows or [parse_duration(part) for part in parts]
    return {"span": sizes[0], "stride": sizes[-1], "timed": not rows}
