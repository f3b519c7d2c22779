"""A store's steps, as users read them."""

import operator
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from incspec_dask.errors import InputError, StoreError
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.reading import Reading
from incspec_dask.results import over_time
from incspec_dask.results.kinds import step_type
from incspec_dask.results.step import Step, html_table
from incspec_dask.store.layout import read_sealed
from incspec_dask.store.opening import open_store
from incspec_dask.store.record import Record, decode
from incspec_dask.store.store import Location, Store

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# History columns that may be missing in every row, and are numbers all the same.
_OPTIONAL_NUMBERS = (
    "perturbation_bound",
    "distance_bound",
    "rate",
    "iteration_bound",
    "random_start_bound",
    "iteration_estimate",
    "gap",
    "residual",
    "sparse_update_bound",
)


def open_run(store: Location) -> "Run":
    """Open a store for reading. A writer may go on adding steps meanwhile."""
    return Run(open_store(store))


def step_of(store: Store, record: Record, earlier: Record | None = None) -> Step:
    if earlier is None and store.files is None and record.index:
        earlier = store.record(record.index - 1)
    before = partial(_earlier_record, earlier, store.files, record.index - 1)
    return step_type(record.settings["kind"])(record, before)


def _earlier_record(known: Record | None, files: Any, index: int) -> Record:
    return known or decode(read_sealed(files, index), files)


class Run:
    """A sequence of whole steps, which grows as they are committed."""

    def __init__(self, store: Store) -> None:
        self._store = store

    @property
    def location(self) -> str | None:
        return self._store.location

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self._store.record(self._store.newest()).settings)

    def __len__(self) -> int:
        return self._store.newest() + 1

    def __getitem__(self, index: Any) -> Any:
        """The step with this number, or a list of steps for a slice."""
        count = len(self)
        if isinstance(index, slice):
            return [self[i] for i in range(count)[index]]
        if not -count <= operator.index(index) < count:
            raise _NoSuchStep(f"There is no step {index}: the run has steps 0 to {count - 1}.")
        return step_of(self._store, self._store.record(operator.index(index) % count))

    def __iter__(self) -> Iterator[Step]:
        """The steps that have not been pruned."""
        return (self[index] for index in range(len(self)) if not self._store.pruned(index))

    def at(self, time: Any) -> Step:
        """The last step at or before `time`: a date, a timestamp, or unix seconds."""
        import pandas as pd

        try:
            moment = pd.Timestamp(time, unit="s") if pd.api.types.is_number(time) else time
            moment = pd.Timestamp(moment)
            # Written times are in the input's zone. A timestamp is in UTC, as a step's own is.
            if moment.tz is None and type(time) in (str, date, datetime):
                reading = self._store.record(len(self) - 1).state["input"]["reading"]
                zone = Reading.after(reading, ReadOptions()).times.get("zone")
                moment = moment.tz_localize(zone, True, "shift_forward")
            limit = moment.value
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(f"{time!r} is not a time. Write it like 2004-06-01 12:00.") from error
        earliest = None
        for index in reversed(range(len(self))):
            record = self._store.record(index)
            if (stamp := record.summary["time"]) is not None:
                if stamp <= limit:
                    return step_of(self._store, record)
                earliest = stamp
        if earliest is None:
            raise InputError("This run has no times. Choose a step by its number.")
        raise InputError(
            f"No step is as early as {time}: the first is at {pd.Timestamp(earliest)}."
        )

    def history(self) -> "pd.DataFrame":
        """One row for each step, pruned ones included."""
        import pandas as pd

        rows = self._rows()
        frame = pd.DataFrame(rows)
        frame["time"] = pd.DatetimeIndex([row["time"] for row in rows], dtype="datetime64[ns]")
        return frame.astype({name: float for name in _OPTIONAL_NUMBERS if name in frame})

    def trajectory(self, ids: Any, *, side: str = "left") -> "pd.DataFrame":
        """The features of these ids, by step and id, at each unpruned step that has them.

        Runs that are not graphs give rows of `aligned`.
        """
        return over_time.trajectory(self._stretches(side)[side], ids, side)

    def to_xarray(self) -> "xr.Dataset":
        """`features(step, id, dim)` of the unpruned steps, lazily, with NaN for an absent node.

        A bipartite graph adds `right_features`. Runs that are not graphs have `aligned` instead.
        """
        sides = ["left", "right"] if self.settings.get("bipartite") else ["left"]
        return over_time.dataset(self._stretches(*sides))

    def verify(self, deep: bool = False) -> None:
        """Check every checksum, and if `deep`, the newest step's residual. Raises StoreError."""
        from incspec_dask.store.maintenance import verify

        faults = verify(self._store)
        if deep and not faults:
            # The one call from a reader into the writer's side, which brings the solvers.
            faults = import_module("incspec_dask.tracking.verification").check_newest(self._store)
        if faults:
            raise StoreError("\n".join(faults))

    def prune(self, keep: Iterable[int]) -> int:
        """Free the arrays of all steps but these and the newest. Gives the bytes freed."""
        from incspec_dask.store.maintenance import prune

        return prune(self._store, {self[index].index for index in keep})

    def _stretches(self, *sides: str) -> dict[str, list[list[Step]]]:
        steps = [step_of(self._store, record) for record in self._store.records()]
        kept = [not self._store.pruned(step.index) for step in steps]
        return {side: over_time.stretches(steps, kept, side) for side in sides}

    def __reduce__(self) -> tuple[Any, ...]:
        return (Run, (self._store,)) if self.location is None else (open_run, (self.location,))

    def _rows(self) -> list[dict[str, Any]]:
        store = self._store
        return [{**r.summary, "pruned": store.pruned(r.index)} for r in store.records()]

    def __repr__(self) -> str:
        kind, place = self.settings["kind"], self.location or "memory"
        return f"<Run of {len(self)} {kind} steps in {place}; newest {self[-1]!r}>"

    def _repr_html_(self) -> str:
        facts = {"store": self.location or "in memory", "steps": len(self), **self.settings}
        return html_table("Run", facts) + self[-1]._repr_html_()


class _NoSuchStep(InputError, IndexError):
    pass
