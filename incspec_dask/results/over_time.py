"""The same ids at every step: as a table, and as a lazy xarray Dataset."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.results.arrays import LazyArray
from incspec_dask.results.side import column_names, id_index, named
from incspec_dask.results.step import Step

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

CHUNK_BYTES = 64 << 20


def stretches(steps: list[Step], kept: list[bool], side: str) -> list[list[Step]]:
    """The `kept` steps, in runs through which no row leaves.

    So each step's ids are the first of those of its stretch's last step, which alone are read.
    """
    runs: list[list[Step]] = [[]]
    for before, step, is_kept in zip([steps[0], *steps], steps, kept, strict=False):
        rows = step._side(side)
        # A matrix that is given whole may bring other labels.
        renamed = step._settings["kind"] == "matrix" and (
            rows.stored_ids != before._side(side).stored_ids
        )
        if rows.kept is not None or renamed:
            runs.append([])
        if is_kept:
            runs[-1].append(step)
    return [run for run in runs if run]


def trajectory(runs: list[list[Step]], ids: Any, side: str) -> "pd.DataFrame":
    import pandas as pd

    ids = runs[-1][-1]._side(side).listed(ids)
    numbers, places, blocks = [], [], []
    for run in runs:
        rows = _afresh(run[-1])._side(side).find(ids)
        for step in run:
            coordinates = _afresh(step)._coordinates(side)
            places.append(np.flatnonzero((rows >= 0) & (rows < len(coordinates))))
            numbers.append(np.full(len(places[-1]), step.index))
            blocks.append(coordinates[rows[places[-1]]])
    found = np.concatenate(places)
    if unknown := [ids[place] for place in np.setdiff1d(np.arange(len(ids)), found)]:
        raise InputError(f"No step that is kept has {named(unknown)}. Check the spelling.")
    width = max(block.shape[1] for block in blocks)
    values = [np.pad(b, ((0, 0), (0, width - b.shape[1])), constant_values=np.nan) for b in blocks]
    levels = [pd.Index(np.concatenate(numbers), name="step"), id_index(ids)[found]]
    return pd.DataFrame(np.vstack(values), pd.MultiIndex.from_arrays(levels), column_names(width))


def dataset(sides: dict[str, list[list[Step]]]) -> "xr.Dataset":
    try:
        import xarray as xr
    except ImportError as error:
        raise InputError("This needs xarray. Install incspec-dask[xarray].") from error
    import pandas as pd

    steps = [step for run in sides["left"] for step in run]
    name = "features" if steps[0]._settings["kind"] == "graph" else "aligned"
    width = max(_afresh(step)._coordinates("left").shape[1] for step in steps)
    times = pd.DatetimeIndex([step._summary["time"] for step in steps], dtype="datetime64[ns]")
    coordinates: dict[str, Any] = {
        "step": [step.index for step in steps],
        "dim": column_names(width),
        "time": ("step", times),
        "status": ("step", [step.status for step in steps]),
        "error_bound": ("step", [step.error_bound for step in steps]),
        "residual": ("step", np.array([step.residual for step in steps], float)),
    }
    variables = {}
    for side, runs in sides.items():
        prefix = "right_" * (side == "right")
        ids, stack = _stack(runs, side, width)
        coordinates[f"{prefix}id"] = id_index(ids, f"{prefix}id")
        variables[prefix + name] = (("step", f"{prefix}id", "dim"), stack)
    return xr.Dataset(variables, coordinates)


def _stack(runs: list[list[Step]], side: str, width: int) -> tuple[np.ndarray, Any]:
    """Every id that a step has, and a dask array with a row for each at each step."""
    import dask.array as da
    import pandas as pd

    columns = [_afresh(run[-1])._side(side).ids for run in runs]
    ids, places = columns[0], [np.arange(len(columns[0]))]
    if len(columns) > 1:
        given = np.concatenate(columns)
        # An id is its text: 7 becomes "7" when the first name joins a file's numbers.
        codes, texts = pd.factorize(
            np.frompyfunc(str, 1, 1)(given) if given.dtype == "O" else given
        )
        ids = np.empty(len(texts), given.dtype)
        ids[codes] = given
        places = np.split(codes, np.cumsum([len(column) for column in columns[:-1]]))
    dtype = np.result_type(*{step.embedding.dtype for run in runs for step in run})
    chunks = (max(CHUNK_BYTES // (max(width, 1) * dtype.itemsize), 1), max(width, 1))
    layers = [
        _Spread(step, side, own[: len(step._side(side))], (len(ids), width), dtype)
        for run, own in zip(runs, places, strict=True)
        for step in run
    ]
    meta = np.empty((0, 0), dtype)
    return ids, da.stack([da.from_array(layer, chunks, False, meta=meta) for layer in layers])


@dataclass(frozen=True)
class _Spread:
    """A step's rows at their `places` among all ids, and NaN elsewhere. Dask asks for slices."""

    step: Step
    side: str
    places: np.ndarray
    shape: tuple[int, int]
    dtype: np.dtype
    ndim = 2

    def __getitem__(self, key: tuple[Any, Any]) -> np.ndarray:
        wanted, coordinates = np.arange(self.shape[0])[key[0]], self._coordinates()
        rows = np.full(self.shape[0], -1)
        rows[self.places] = np.arange(len(self.places))
        rows = np.atleast_1d(rows[wanted])
        spread = np.full((len(rows), self.shape[1]), np.nan, self.dtype)
        spread[rows >= 0, : coordinates.shape[1]] = coordinates[rows[rows >= 0]]
        return spread.reshape(*np.shape(wanted), self.shape[1])[..., key[1]]

    def _coordinates(self) -> LazyArray:
        return _afresh(self.step)._coordinates(self.side)


def _afresh(step: Step) -> Step:
    """A step keeps what it has read, which over a whole run would add up."""
    return type(step)(step._record)
