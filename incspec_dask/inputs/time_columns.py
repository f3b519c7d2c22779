"""Finding the time of each row, and reading it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from incspec_dask.errors import InputError
from incspec_dask.ids.column import to_numpy
from incspec_dask.inputs import dates
from incspec_dask.inputs.cells import MISSING, cell_kind, matches, shown
from incspec_dask.inputs.headings import TIME_NAMES, plain
from incspec_dask.inputs.options import wants_none
from incspec_dask.inputs.table import Chunk, Table
from incspec_dask.inputs.times import DAY, LATEST, UNITS, UNIX_FLOORS, YEARS, unix_unit

USUAL_SECONDS = 3e8, 4.2e9  # 1979 to 2103: numbers that all lie here are unix times
EXCEL_EPOCH = -25_569  # days from 1970
# Small numbers that look like something other than seconds.
_LOOKALIKES = {"excel": (20_000, 60_000), "year": (1700, 2200)}
_DESCRIPTIONS = {"excel": "spreadsheet day numbers", "year": "years", "d": "days since 1970"}


@dataclass(frozen=True)
class TimeFormat:
    columns: tuple[int, ...]
    unit: str | None = None  # of numbers
    order: str | None = None  # of dates that do not show it
    zone: str | None = None
    numeric: bool = False
    inferred: bool = False  # whether the unit was told from the size of the first values
    doubt: str | None = None  # the message, unless another file settles the unit or the order

    def stored(self) -> dict[str, Any]:
        return {"unit": self.unit, "order": self.order}

    def describe(self) -> str:
        if self.numeric:
            return _DESCRIPTIONS.get(str(self.unit), f"unix time in {self.unit}")
        return "dates" + (f", {dates.ORDERS[self.order]}" if self.order else "")

    def read(self, chunk: Chunk) -> np.ndarray:
        """Nanoseconds since 1970 in UTC."""
        column = self.columns[0]
        values = chunk.columns[column]
        if self.numeric:
            return self._read_numbers(chunk, column)
        if len(self.columns) == 1 and (stamps := _timestamps(values)) is not None:
            counts, size, absent, zoned = stamps
            _refuse(chunk, column, absent, "is missing. Fill it in, or delete the row.")
            times = _scaled(chunk, column, counts, size)
            return times if zoned else dates.in_zone(times, self.zone)
        text = chunk.text(column)
        absent = matches(text, MISSING)
        _refuse(chunk, column, absent, "is missing. Fill it in, or delete the row.")
        if len(self.columns) == 2:
            if _timestamps(values) is not None:
                text = pa.compute.utf8_slice_codeunits(text, 0, 10)
            text = dates.join_with_space(text, chunk.text(self.columns[1]))
        return dates.parse_dates(text, self.order, self.zone, lambda r: chunk.where(r, column))

    def _read_numbers(self, chunk: Chunk, column: int) -> np.ndarray:
        counts = _integers(chunk, column)
        if counts is None:
            counts = chunk.numbers(column)
            _refuse(chunk, column, np.isnan(counts), "is missing. Fill it in, or delete the row.")
        assert self.unit is not None
        if self.inferred:
            small = np.abs(counts) < UNIX_FLOORS[self.unit]
            problem = f"is too small for a {self.describe()}. Correct it, or pass --time-unit."
            _refuse(chunk, column, small, problem)
        if self.unit == "year":
            _refuse(chunk, column, np.abs(counts - 1970) > 290, f"is not in {YEARS}. Correct it.")
            years = np.floor(counts).astype(np.int64) - 1970
            start, end = ((years + i).astype("M8[Y]").astype("M8[D]").view("i8") for i in (0, 1))
            counts = start + (counts % 1) * (end - start)
        elif self.unit == "excel":
            counts = counts + EXCEL_EPOCH
        times = _scaled(chunk, column, counts, UNITS.get(self.unit, DAY))
        return dates.in_zone(times, self.zone) if self.unit == "excel" else times


def choose_time(table: Table, time: Any, among: Sequence[int] | None = None) -> tuple[int, ...]:
    """No column, one, or a date and a clock time. Unless `time` says, they are looked for."""
    if wants_none(time):
        return ()
    if time is not None:
        if isinstance(time, str) and table.index_of(time) is None:
            time = time.split(",")
        names = list(time) if isinstance(time, list | tuple) else [time]
        if len(names) not in (1, 2):
            raise InputError("--time takes one column, or two: a date and a time of day.")
        columns = tuple(table.find(name, "--time") for name in names)
        return columns[::-1] if table.kind(columns[0]) == "clock" else columns

    free = list(range(table.width) if among is None else among)
    kinds = {i: table.kind(i) for i in free}
    words = {i: plain(table.names[i]) for i in free} if has_names(table) and table.names else {}
    named = [i for name in TIME_NAMES for i in words if words[i] == name]
    dated = [i for i in (*named, *free) if kinds[i] == "date"]
    if dated:
        clocks = [i for i in free if kinds[i] == "clock" and (i == dated[0] + 1 or i in named)]
        timeless = not any(":" in cell and "00:00" not in cell for cell in table.sample(dated[0]))
        return (dated[0], *clocks[:1]) if timeless else (dated[0],)
    if not has_names(table):
        named = [i for i in free if kinds[i] == "number" and holds_unix_times(table, i)][-1:]
    # A header-only file has no values to go by.
    return tuple([i for i in named if kinds[i] in ("number", "empty")][:1])


def has_names(table: Table) -> bool:
    """pandas' column numbers are no names."""
    return any(name and not name.isdigit() for name in table.names or ())


def holds_unix_times(table: Table, column: int) -> bool:
    sizes = _sample_numbers(table, column)
    if not len(sizes):
        return False
    sizes = sizes[: max(len(sizes) - 1, 1)]  # a last line may be cut off
    seconds = sizes * (UNITS[unix_unit(sizes[0])] / 1e9)
    return bool(np.mean((USUAL_SECONDS[0] < seconds) & (seconds < USUAL_SECONDS[1])) >= 0.9)


def survey_times(table: Table, columns: tuple[int, ...]) -> TimeFormat:
    """What one table shows of how its times are written."""
    options, column = table.options, columns[0]
    found = TimeFormat(columns, order=options.date_order, zone=options.time_zone)
    cells = [cell for cell in table.sample(column) if cell_kind(cell) != "empty"]
    if not cells:
        return found
    place = f"{table.name}, {table.label(column)}"
    if table.kind(column) == "clock":
        raise InputError(
            f"{place} holds times of day without dates. Name the date column with it, as in "
            "--time Date,Time, or pass --time none."
        )
    compact = all(
        cell[:2] in ("19", "20") and len(cell) in (8, 14) and dates.looks_like_date(cell)
        for cell in cells[:50]
    )
    if table.kind(column) != "number" or len(columns) == 2 or (compact and not options.time_unit):
        return found if found.order else _survey_order(table, found)

    found = replace(found, numeric=True, order=None, unit=options.time_unit)
    sizes = _sample_numbers(table, column)
    if found.unit or not len(sizes):
        return found
    typical = float(np.median(np.abs(sizes)))
    if typical > USUAL_SECONDS[0]:
        return replace(found, unit=unix_unit(typical), inferred=True)
    for unit, (low, high) in _LOOKALIKES.items():
        if low < sizes.min() and sizes.max() < high:
            doubt = (
                f"{place}: times such as {cells[0]} could be seconds or {_DESCRIPTIONS[unit]}. "
                f"Pass --time-unit s or --time-unit {unit}."
            )
            return replace(found, doubt=doubt)
    return found


def settle_times(formats: list[TimeFormat], like: dict[str, Any] | None = None) -> list[TimeFormat]:
    """What one file leaves open is taken from the others, or from an earlier one."""
    known = dict(like or {})
    for key in ("unit", "order"):
        shown_here = {getattr(found, key) for found in formats} - {None}
        if shown_here:
            known[key] = shown_here.pop() if len(shown_here) == 1 else None
    settled = []
    for found in formats:
        key = "unit" if found.numeric else "order"
        value = getattr(found, key) or known.get(key)
        if found.doubt and value is None:
            raise InputError(found.doubt)
        if found.numeric:
            settled.append(replace(found, unit=value or "s", doubt=None))
        else:
            settled.append(replace(found, order=value, doubt=None))
    return settled


def _survey_order(table: Table, found: TimeFormat) -> TimeFormat:
    """Reads on until a date such as 13/1/07 leaves only one order."""
    column, possible, doubt = found.columns[0], set(dates.ORDERS), None
    if all("" in dates.day_readings(cell[:10]) for cell in table.sample(column)[:20]):
        return found
    for chunk in table.chunks([column]):
        text = chunk.text(column)
        spellings, codes = dates.distinct_days(text)
        for i, spelling in enumerate(spellings):
            readings = dates.day_readings(spelling)
            orders = possible & set(readings)
            if not orders:
                continue  # it shows its own order, or reading will point it out
            possible = orders & dates.usual_orders(spelling) or orders
            if len(possible) == 1:
                return replace(found, order=possible.pop())
            if doubt is None and len({readings[order] for order in possible}) > 1:
                row = int(np.argmax(codes == i))
                doubt = (
                    f"{chunk.where(row, column)}: {shown(text[row].as_py())} could have the day "
                    "or the month first, and no other date settles it. Pass "
                    + " or ".join(f"--date-order {order}" for order in sorted(possible))
                    + "."
                )
        if possible == set(dates.ORDERS):
            break
    return replace(found, doubt=doubt)


def _sample_numbers(table: Table, column: int) -> np.ndarray:
    numbers = []
    for cell in table.sample(column):
        if table.decimal(column) == ",":
            cell = cell.replace(".", "").replace(",", ".")
        try:
            numbers.append(float("".join(cell.replace(",", "").split())))
        except ValueError:
            continue
    return np.array(numbers)[np.isfinite(numbers)]


def _timestamps(values: Any) -> tuple[np.ndarray, int, np.ndarray, bool] | None:
    """A typed column's counts, their size in ns, which are missing, and whether it has a zone."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind != "M":
            return None
        unit = np.datetime_data(values.dtype)[0]
        unit = unit if unit in UNIX_FLOORS else "s"
        return values.astype(f"M8[{unit}]").view(np.int64), UNITS[unit], np.isnat(values), False
    if not pa.types.is_timestamp(values.type):
        return None
    absent = to_numpy(values.is_null())
    return to_numpy(values.view("int64")), UNITS[values.type.unit], absent, bool(values.type.tz)


def _integers(chunk: Chunk, column: int) -> np.ndarray | None:
    """Nanoseconds do not survive a float."""
    values = chunk.columns[column]
    if isinstance(values, np.ndarray) and values.dtype.kind in "if":
        return values.astype(np.int64) if values.dtype.kind == "i" else None
    try:
        whole = not isinstance(values, np.ndarray) and pa.types.is_integer(values.type)
        values = values if whole else chunk.text(column)
        values[:8].cast("int64")  # a failing cast goes through the whole array
        return None if values.null_count else to_numpy(values.cast("int64"))
    except ValueError:
        return None


def _scaled(chunk: Chunk, column: int, counts: np.ndarray, size: int) -> np.ndarray:
    outside = (counts > LATEST // size) | (counts < -LATEST // size)
    _refuse(chunk, column, outside, f"is not in {YEARS}. Correct it, or pass --time-unit.")
    if counts.dtype.kind == "i":
        return counts * size
    whole = np.floor(counts)
    grain = min(size, 10**6 if size == DAY else 1000)  # finer digits of a float are noise
    fraction = np.rint((counts - whole) * (size // grain)).astype(np.int64) * grain
    return whole.astype(np.int64) * size + fraction


def _refuse(chunk: Chunk, column: int, rows: np.ndarray, problem: str) -> None:
    if rows.any():
        row = int(np.argmax(rows))
        value = chunk.text(column)[row].as_py()
        raise InputError(f"{chunk.where(row, column)}: the time {shown(value)} {problem}")
