"""A series between steps."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.errors import InputError
from incspec_dask.problems.base import Change, Problem, Published, Solution
from incspec_dask.problems.ssa import gaps
from incspec_dask.problems.ssa.change import after_append, after_refill
from incspec_dask.problems.ssa.hankel import energy
from incspec_dask.problems.ssa.intake import LARGEST_VALUE, Intake, SeriesBatch
from incspec_dask.problems.ssa.operator import LagCovariance
from incspec_dask.problems.ssa.points import Points
from incspec_dask.store.draft import Draft

logger = logging.getLogger("incspec")

# Fitting gaps and solving alternate until no fill moves by this share of the series' spread.
SETTLED = 1e-4
MOST_FITS = 30


class SsaProblem(Problem):
    """Options: `window`, `length` (None to grow) and `resample` (`span` and `stride`, or None)."""

    kind = "ssa"
    operator: LagCovariance
    _points: Points

    def __init__(
        self, runner: Runner, options: dict[str, Any], state: dict[str, Any] | None, columns: int
    ) -> None:
        super().__init__(runner, options, state, columns)
        self._window: int = options["window"]
        self._intake = Intake(options["resample"], state)
        self._stored: dict[str, Any] | None = state["series"] if state else None
        self._changed = 0  # the first position that differs from `_stored`
        self._unsettled = np.empty(0, int)  # the indices of the fills to fit in this step
        self._fits = 0
        if self._stored:
            self._hold(Points.load(self._stored))

    @property
    def largest_rank(self) -> int:
        return self._window

    def apply(self, batch: SeriesBatch, draft: Draft) -> Change:
        old = self._points if self._stored else None
        arrived = self._intake.take(batch, old) if len(batch.values) else None
        self._unsettled, self._fits = self._unsettled[:0], 0
        if arrived is None or len(arrived.values) == 0:
            if old is None:
                raise self._too_short(0)
            self._changed = old.stop
            return Change(norm=0.0)

        new = old.followed_by(arrived) if old else arrived
        new = new.since(new.stop - (self.options["length"] or new.stop))
        if len(new.values) < self._window:
            raise self._too_short(len(new.values))
        arrived = arrived.since(new.start)
        if arrived.filled.any():
            self._report_gaps(new, arrived)
            new = replace(new, values=gaps.interpolated(new.values))
        if 0 < np.abs(new.values).max() < 1 / LARGEST_VALUE:
            raise InputError(f"All of the series is within ±{1 / LARGEST_VALUE:g}. Scale it up.")
        self._hold(new)
        self._changed = arrived.start
        self._unsettled = gaps.due(new.filled, len(arrived.values), self._window)
        if old is None:
            return Change()
        dropped, shared = new.start - old.start, arrived.start - new.start
        return after_append(self.operator, old.values, new.values, dropped, shared)

    def refine(self, solution: Solution) -> Change | None:
        if len(self._unsettled) == 0 or self._fits == MOST_FITS:
            return None
        # One step of subspace iteration, so that a solve's `eps` does not limit a clean fill.
        vectors = self.operator.apply(solution.vectors.astype(float)).to_array()
        vectors, rank = np.linalg.qr(vectors)[0], solution.vectors.width
        # Trailing components can be made of the last fill's errors, and would hold them in place.
        # So the leading ones have their say first.
        widths = range(2, rank, max(1, rank // 8)) if self._fits == 0 else []
        old = new = self._points.values
        for width in [*widths, rank]:
            new = gaps.fitted(new, self._unsettled, vectors[:, :width])
        self._fits += 1
        if np.abs(new - old).max() <= SETTLED * old.std():
            return None
        self._hold(replace(self._points, values=new))
        self._changed = min(self._changed, self._points.start + int(self._unsettled[0]))
        return after_refill(self.operator, old, new)

    def publish(self, solution: Solution, draft: Draft) -> Published:
        points, cadence = self._points, self._intake.cadence
        self._stored = points.save(draft, self._stored, self._changed)
        trace = energy(points.values, self._window) / len(points.values)
        held = float(solution.values[: solution.vectors.width].sum())
        results = {"series": self._stored, "cadence": cadence and dict(vars(cadence))}
        summary = {
            # The batch's own time is missing if its readings just follow on.
            "time": cadence and self._intake.last_clock(points),
            "points": len(points.values),
            "filled": int(np.count_nonzero(points.filled)),
            "explained": min(held / trace, 1.0) if trace else 1.0,
        }
        return Published.of(solution, results, summary)

    def save(self, draft: Draft) -> dict[str, Any]:
        return {"series": self._stored, **self._intake.save(draft)}

    def _hold(self, points: Points) -> None:
        self._points = points
        self.operator = LagCovariance(self.runner, points.values, self._window)

    def _too_short(self, points: int) -> InputError:
        after = " after resampling" if self.options["resample"] else ""
        return InputError(
            f"The window of {self._window:,} is longer than the series, which starts with "
            f"{points:,} points{after}. Use a shorter window, or give the first step more rows "
            "(in a replay, with initial)."
        )

    def _report_gaps(self, new: Points, arrived: Points) -> None:
        """Say what will be filled, or refuse if too little is known."""
        edges = np.flatnonzero(np.diff(arrived.filled, prepend=False, append=False)).reshape(-1, 2)
        lengths = edges[:, 1] - edges[:, 0]
        first, cadence = int(edges[lengths.argmax(), 0]), self._intake.cadence
        if cadence and arrived.times is not None:
            place = cadence.show(arrived.times[first])
        else:
            place = f"position {arrived.start + first:,}"
        longest = f"The longest gap, of {lengths.max():,}, starts at {place}."
        missing = int(np.count_nonzero(new.filled))
        if 2 * missing > len(new.values):
            raise InputError(
                f"{missing:,} of the series' {len(new.values):,} points are missing, which is too "
                f"many to fill. {longest} Check the timestamps, resample more coarsely, or start "
                "a new run after the gap."
            )
        if lengths.max() >= self._window:
            longest += " No window spans it, so its fill is only a guess."
        logger.warning(f"Missing points filled in: {lengths.sum():,}. {longest}")
