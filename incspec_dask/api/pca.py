"""Tracking the principal components of changing rows."""

from numbers import Integral
from typing import Any

from incspec_dask.api.session import start
from incspec_dask.api.tracker import Tracker
from incspec_dask.errors import InputError
from incspec_dask.inputs.feed import Feed, Workspace
from incspec_dask.inputs.matrices.pca_feed import row_feed, row_update
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.replay import Replay
from incspec_dask.problems.pca.problem import PcaProblem
from incspec_dask.results.step import Step
from incspec_dask.store.store import Location


class PcaTracker(Tracker):
    problem_type = PcaProblem

    def update(
        self,
        add: Any = None,
        remove: Any = None,
        *,
        replace: tuple[Any, Any] | None = None,
        again: bool = False,
        **read_options: Any,
    ) -> Step:
        """Take one step: replace rows, remove rows, add rows, and slide the window.

        Rows are numbered from 0 in order of arrival, and keep their numbers. `replace` is a pair
        of row numbers and new rows. `remove` is row numbers, or a file or 2-D data whose rows each
        remove the oldest equal one. A file that was applied before is skipped, unless `again`.
        """
        options = ReadOptions.of(read_options)

        def read(workspace: Workspace, reading: dict[str, Any]) -> Feed:
            return row_update(workspace, add, remove, replace, reading, options)

        return self._advance(read, again)


def track_pca(
    X: Any,
    store: Location | None = None,
    *,
    columns: Any = None,
    center: bool = True,
    standardize: bool = False,
    window: int | None = None,
    time: Any = None,
    initial: float | None = None,
    batch: int | None = None,
    every: Any = None,
    **options: Any,
) -> PcaTracker:
    """Find the principal components of the rows of X, and return the open tracker.

    `X` is a path or several, or NumPy, SciPy sparse, pandas, dask or zarr data. `columns` chooses
    among its columns by name, position from 1 or range ("1-784"). `window` keeps that many of the
    newest rows. `standardize` divides each column by its deviation at every step. `clusters`
    groups the columns, not the rows. Without a store, only the newest step is kept.
    """
    if window is not None and not (isinstance(window, Integral) and int(window) > 0):
        raise InputError(f"--window must be a whole number of rows, at least 1, not {window!r}.")
    replay = Replay(initial, batch, every)

    def read(workspace: Workspace, read_options: ReadOptions) -> Feed:
        return row_feed(workspace, X, read_options, columns, time, replay)

    own = {"center": bool(center), "window": None if window is None else int(window)}
    if standardize:
        own |= standardizing(center)
    return start(PcaTracker, store, own, options, read)


def standardizing(center: bool) -> dict[str, bool]:
    """The setting, which is stored only if it is used."""
    if not center:
        raise InputError(
            "--standardize divides by the deviation from the mean, so it cannot go with "
            "--no-center. Leave one out; sparse rows stay sparse when they are centred."
        )
    return {"standardize": True}
