"""Finding a series' values and timestamps in tables, and reading them."""

import logging
import re
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.arrays import Array
from incspec_dask.inputs.objects import array_table
from incspec_dask.inputs.opening import log_notes
from incspec_dask.inputs.options import wants_none
from incspec_dask.inputs.reading import Reading
from incspec_dask.inputs.table import Table
from incspec_dask.inputs.time_columns import TimeFormat, choose_time, time_formats
from incspec_dask.problems.ssa.intake import LARGEST_VALUE, SeriesBatch

BYTES_PER_READING = 32  # while a series is read and sorted
Columns = tuple[int, ...]  # that of the values, then those of the time
_PERIOD = re.compile("(?i)year|quarter|month|week|day|period|step|time")
log = logging.getLogger("incspec")


def read_series(
    parts: list[Table | Array],
    reading: Reading,
    like: dict[str, Any],
    memory: int,
    last: int | None,
) -> tuple[list[SeriesBatch], dict[str, Any]]:
    """Each part's readings, and the layout of the first. `like` is a run's, or a user's choice."""
    tables, chosen = [_as_table(part, reading) for part in parts], []
    for table in tables:
        chosen.append(columns := _choose(table, like) if table.width else ())
        if columns and "value" not in like:
            like = like | table.layout(columns) | {"value": columns[0], "time": list(columns[1:])}
    timed = [(table, columns[1:]) for table, columns in zip(tables, chosen, strict=True)]
    formats, room = time_formats(timed, reading), memory // BYTES_PER_READING
    batches: list[SeriesBatch] = []
    for table, columns, times in zip(tables, chosen, formats, strict=True):
        if columns and not (reading.later or table.here or batches):
            source = (
                f"{' and '.join(map(table.label, columns[1:]))} ({times.describe()})"
                if times
                else "no column"
            )
            log.info(f"{table.name}: values from {table.label(columns[0])}, times from {source}")
        if columns and not times:
            _doubt_order(table, columns[0])
        batches.append(_readings(table, columns, times, room, last))
        room, last = room - len(batches[-1].values), batches[-1].time or last
    layout = {key: like[key] for key in ("names", "width", "value", "time") if key in like}
    found = next(filter(None, reversed(formats)), None)
    zone = found.own_zone if found and found.typed_zone else None
    return batches, layout | {"format": found and found.stored(), "zone": zone}


def _as_table(part: Table | Array, reading: Reading) -> Table:
    if isinstance(part, Table):
        return part
    values = part.load()
    row = values.ndim == 2 and values.shape[0] == 1
    return array_table(Array(part.name, values.T if row else values), reading)


def _choose(table: Table, like: dict[str, Any]) -> Columns:
    if "value" in like and (columns := _as_before(table, like)):
        return columns
    column, time = like.get("column"), like["time"]
    if "value" in like:
        column, time = None, None if time else False
    value = None if column is None else table.find(column, "--column")
    # The name of a folder is shared by many points.
    others = [i for i in range(table.width) if i != value and (i < table.own or i in table.index)]
    if table.width == 1 and (time is None or wants_none(time)):
        return (0,)
    times = choose_time(table, time, others)
    if value is None:
        ignored = choose_time(table, None, others) if wants_none(time) else times
        free = [i for i in others if i not in ignored]
        free = [i for i in free if not table.is_row_index(i)] or free
        numeric = [i for i in free[:50] if table.kind(i) == "number"] or free
        if len(numeric) != 1:
            shown = ", ".join(table.label(i) for i in numeric[:12]) or "none is left"
            raise InputError(
                f"Which column of {table.name} is the series: {shown}? Give that column alone. "
                "Or name it with --column."
            )
        value = numeric[0]
    if value in times:
        raise InputError(f"{table.label(value)} cannot be both --column and --time. Change one.")
    return value, *times


def _as_before(table: Table, like: dict[str, Any]) -> Columns | None:
    """The columns that match the first input's; None if this one is laid out in a simpler way."""
    wanted, names = [like["value"], *like["time"]], like["names"]
    if names and (table.has_names or table.index):
        found = [place for i in wanted if (place := table.index_of(names[i])) is not None]
        if len(found) == len(wanted):
            return tuple(found)
        if (value := table.index_of(followed := names[wanted[0]])) is not None:
            return value, *choose_time(table, None, [i for i in range(table.width) if i != value])
        # An unnamed pandas Series, here or at the start, has a number for a name.
        if not followed.isdigit() and table.has_names:
            raise InputError(
                f"{table.name} has no column {followed!r}, which this run follows. "
                "Give the column that name."
            )
    elif table.own == like["width"] and table.kind(like["value"]) in ("number", "empty"):
        return tuple(wanted)
    return None


def _doubt_order(table: Table, value: int) -> None:
    """Without times, rows are taken as they come, which is wrong if the newest comes first."""
    for column in (i for i in range(min(table.width, 10)) if i != value):
        cells, kind = table.sample(column), table.kind(column)
        # Years count first, wherever they stand.
        keys = [sorted(map(int, re.findall(r"\d{1,18}", c)), key=lambda n: n < 1000) for c in cells]
        counts = column in (0, *table.index) or _PERIOD.search(table.title(column))
        if len(cells) < 3 or not all(keys):
            continue
        if (counts or kind == "text") and keys[0] > keys[-1] and keys == sorted(keys)[::-1]:
            doubt = "runs backwards"
        elif kind == "text" and len(set(cells)) == len(cells) and not keys[0] < keys[-1]:
            doubt = "is not read as times"
        else:
            continue
        log.warning(
            f"{table.name}: {table.label(column)} {doubt}, and the rows are taken as they come. "
            "If the newest is first, reverse them, or give them dates such as 2024-05"
        )


def _readings(
    table: Table, columns: Columns, time: TimeFormat | None, room: int, last: int | None
) -> SeriesBatch:
    values, times = [np.empty(0)], [np.empty(0, np.int64)]
    for chunk in table.chunks(columns) if columns else ():
        if (room := room - chunk.rows) < 0 and not table.here:
            raise InputError(
                f"{table.name} has more points than fit in memory, at {BYTES_PER_READING} bytes "
                "each. Raise --memory-limit, or give fewer points at a time."
            )
        values.append(numbers := chunk.numbers(columns[0]))
        problem = f"is beyond ±{LARGEST_VALUE:g}. Scale the series down, or mark it as missing."
        chunk.refuse(columns[0], np.abs(numbers) > LARGEST_VALUE, "value", problem)
        if time:
            times.append(time.read(chunk, last))
            last = int(times[-1][-1])
    log_notes(table.notes)
    return SeriesBatch(np.concatenate(values), np.concatenate(times) if time else None)
