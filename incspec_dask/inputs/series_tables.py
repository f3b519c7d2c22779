"""Finding a series' values and timestamps in a table, and reading them."""

import io
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.sources import Source
from incspec_dask.inputs.table import Table
from incspec_dask.inputs.tables import memory_table, open_table
from incspec_dask.inputs.time_columns import (
    TimeFormat,
    choose_time,
    has_names,
    settle_times,
    survey_times,
    wants_none,
)
from incspec_dask.problems.ssa.intake import LARGEST_VALUE, SeriesBatch

log = logging.getLogger("incspec")

INDEX = "__index_level_0__"  # what Parquet, too, calls a pandas index


@dataclass(frozen=True)
class _Columns:
    value: int
    times: tuple[int, ...]

    def stored(self, table: Table) -> dict[str, Any]:
        """For later input, which is matched by name if it has names, and else by position."""
        return {
            "names": table.names if table.names and has_names(table) else [],
            "width": table.width,
            "value": self.value,
            "time": list(self.times),
        }


def read_files(
    sources: list[Source], options: ReadOptions, like: dict[str, Any]
) -> tuple[list[SeriesBatch], dict[str, Any]]:
    """Each file's readings, and how they were read. `like` is that of a run, or a user's choice."""
    tables, chosen, announce = [], [], "options" not in like
    for source in sources:
        table = _open(source, options, like)
        table.log_notes()
        tables.append(table)
        chosen.append(columns := _choose(table, like))
        if columns and "value" not in like:
            like = like | columns.stored(table)
    return _read(tables, chosen, like, announce)


def read_memory(
    data: Any, options: ReadOptions, like: dict[str, Any]
) -> tuple[SeriesBatch, dict[str, Any], str | None]:
    """As `read_files`, with the zone of the timestamps."""
    data = data.compute() if hasattr(data, "dask") else data
    if hasattr(data, "iloc"):
        data = _with_time_index(data)
    elif not (isinstance(data, dict) or getattr(getattr(data, "dtype", None), "names", None)):
        data = _as_columns(data, "the series")
    table = memory_table(data, options, "the series")
    columns, zone = _choose(table, like), None
    if columns and "value" not in like:
        like = like | columns.stored(table)
    if columns and columns.times and hasattr(data, "iloc"):
        zone = _zone_name(getattr(data.dtypes.iloc[columns.times[0]], "tz", None))
    batches, reading = _read([table], [columns], like, announce=False)
    return batches[0], reading, zone


def _open(source: Source, options: ReadOptions, like: dict[str, Any]) -> Table:
    form = source.format()
    if form not in ("npy", "zarr", "matrixmarket"):
        time = like["time"] if isinstance(like["time"], list | tuple) else [like["time"]]
        named = [] if "value" in like else [like.get("column"), *time]
        return open_table(source, options, named=named, like=like.get("names"))
    try:
        array = _read_array(source, form)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"{source.name} is not a valid {form} array ({error}). Write or copy it again."
        ) from error
    return memory_table(_as_columns(array, source.name), options, source.name)


def _read_array(source: Source, form: str) -> Any:
    if form == "zarr":
        import zarr

        return zarr.open_array(source.location, mode="r")
    with source.open() as file:
        content = io.BytesIO(file.read())
    if form == "npy":
        return np.load(content)
    from scipy.io import mmread

    return mmread(content)


def _as_columns(data: Any, name: str) -> np.ndarray:
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.atleast_1d(data.toarray() if hasattr(data, "toarray") else np.asarray(data))
    except ValueError as error:
        raise InputError(f"{name} is ragged. Give one number for each point.") from error
    if array.ndim > 2:
        raise InputError(f"{name} has the shape {array.shape}. Give one number for each point.")
    return array.reshape(-1, 1) if array.ndim == 1 or len(array) == 1 else array


def _with_time_index(data: Any) -> Any:
    """A DataFrame, in which an index that may hold times is the last column."""
    import pandas as pd

    frame = data.to_frame() if data.ndim == 1 else data
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if index.inferred_type not in ("datetime64", "datetime", "date", "string"):
        return frame
    name = INDEX if index.name is None or index.name in frame.columns else str(index.name)
    return frame.assign(**{name: index})


def _zone_name(zone: Any) -> str | None:
    """A name that pandas reads back as the same zone; else times are shown in UTC."""
    if zone is None:
        return None
    import pyarrow as pa

    try:
        return str(pa.timestamp("ns", zone).tz)
    except (ValueError, TypeError):
        return "UTC"


def _choose(table: Table, like: dict[str, Any]) -> _Columns | None:
    """None for a table without any column."""
    if table.width == 0:
        return None
    if "value" in like and (columns := _as_before(table, like)):
        return columns
    column, time = like.get("column"), like["time"]
    if "value" in like:
        column, time = None, None if time else False
    value = None if column is None else table.find(column, "--column")
    others = [i for i in range(table.width) if i != value]
    if table.width == 1 and (time is None or wants_none(time)):
        return _Columns(0, ())
    times = choose_time(table, time, others)
    if value is None:
        ignored = choose_time(table, None, others) if wants_none(time) else times
        value = _only_value(table, [i for i in others if i not in ignored])
    if value in times:
        raise InputError(f"{table.label(value)} cannot be both --column and --time. Change one.")
    return _Columns(value, times)


def _as_before(table: Table, like: dict[str, Any]) -> _Columns | None:
    """The columns that match the first input's; None if this one is laid out in a simpler way."""
    wanted, names = [like["value"], *like["time"]], like["names"]
    if names and has_names(table):
        found = [table.index_of(names[i]) for i in wanted]
        if None not in found:
            value, *times = (index for index in found if index is not None)
            return _Columns(value, tuple(times))
        if found[0] is not None:
            others = [i for i in range(table.width) if i != found[0]]
            return _Columns(found[0], choose_time(table, None, others))
        # An unnamed pandas Series, here or at the start, has a number for a name.
        followed = names[wanted[0]]
        if not followed.isdigit() and table.index_of(0) is None:
            raise InputError(
                f"{table.name} has no column {followed!r}, which this run follows. "
                "Give the column that name."
            )
    elif table.width == like["width"] and table.kind(like["value"]) in ("number", "empty"):
        return _Columns(like["value"], tuple(like["time"]))
    return None


def _only_value(table: Table, free: list[int]) -> int:
    free = [i for i in free if not table.is_row_index(i)] or free
    numeric = [i for i in free if table.kind(i) == "number"] or free
    if len(numeric) != 1:
        shown = ", ".join(table.label(i) for i in numeric[:12]) or "none is left"
        raise InputError(
            f"Which column of {table.name} is the series: {shown}? Name it with --column when "
            "the run starts, and give later files the same layout."
        )
    return numeric[0]


def _read(
    tables: list[Table], chosen: list[_Columns | None], like: dict[str, Any], announce: bool
) -> tuple[list[SeriesBatch], dict[str, Any]]:
    surveyed = {
        i: survey_times(table, columns.times)
        for i, (table, columns) in enumerate(zip(tables, chosen, strict=True))
        if columns and columns.times
    }
    settled = settle_times(list(surveyed.values()), like.get("format"))
    formats = dict(zip(surveyed, settled, strict=True))
    batches = []
    for i, (table, columns) in enumerate(zip(tables, chosen, strict=True)):
        if columns is None:
            batches.append(SeriesBatch(np.empty(0), None))
            continue
        if announce:
            announce = False
            times = " and ".join(map(table.label, columns.times))
            source = f"{times} ({formats[i].describe()})" if times else "no column"
            log.info(f"{table.name}: values from {table.label(columns.value)}, times from {source}")
        batches.append(_readings(table, columns.value, formats.get(i)))
    reading = {key: like[key] for key in ("names", "width", "value", "time") if key in like}
    return batches, reading | {"format": settled[-1].stored() if settled else None}


def _readings(table: Table, column: int, time: TimeFormat | None) -> SeriesBatch:
    values, times = [np.empty(0)], [np.empty(0, np.int64)]
    for chunk in table.chunks([column, *(time.columns if time else ())]):
        values.append(numbers := chunk.numbers(column))
        if len(huge := np.flatnonzero(np.abs(numbers) > LARGEST_VALUE)):
            raise InputError(
                f"{chunk.where(huge[0], column)}: {numbers[huge[0]]:g} is beyond "
                f"±{LARGEST_VALUE:g}. Scale the series down, or mark the value as missing."
            )
        if time:
            times.append(time.read(chunk))
    return SeriesBatch(np.concatenate(values), np.concatenate(times) if time else None)
