"""Finding the time of each row, and reading it."""

import logging
import re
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
from incspec_dask.inputs.nanoseconds import DAY, LATEST, YEARS
from incspec_dask.inputs.options import wants_none
from incspec_dask.inputs.reading import Reading
from incspec_dask.inputs.table import JUDGED_COLUMNS, Chunk, Table
from incspec_dask.inputs.times import EXCEL_EPOCH, UNITS, UNIX_FLOORS, USUAL_SECONDS, unix_unit

_MISSING = "is missing. Fill it in, or delete the row."
# Small numbers that look like something other than seconds.
_LOOKALIKES = {"excel": (20_000, 60_000), "year": (1700, 2200)}
_DESCRIPTIONS = {"excel": "spreadsheet day numbers", "year": "years", "d": "days since 1970"}
log = logging.getLogger("incspec")


@dataclass(frozen=True)
class TimeFormat:
    columns: tuple[int, ...]
    unit: str | None = None  # of numbers
    order: str | None = None  # of dates that do not show it
    zone: str | None = None
    own_zone: str | None = None  # that the values bring with them: its name, or an offset
    typed_zone: bool = False  # whether that is part of the column's type
    numeric: bool = False
    unix: bool = False  # whether the numbers have the size of unix times
    inferred: bool = False  # whether the unit was told from the size of the first values
    doubt: str | None = None  # the message, unless another file settles the unit or the order

    def stored(self) -> dict[str, Any]:
        return {"unit": self.unit, "order": self.order}

    def describe(self) -> str:
        if self.numeric:
            return _DESCRIPTIONS.get(str(self.unit), f"unix time in {self.unit}")
        return "dates" + (f", {dates.ORDERS[self.order]}" if self.order else "")

    def read(self, chunk: Chunk, after: int | None = None) -> np.ndarray:
        """Nanoseconds since 1970 in UTC. `after` is the time of the row before, if known."""
        column = self.columns[0]
        values = chunk.columns[column]
        if self.numeric:
            return self._read_numbers(chunk, column)
        if len(self.columns) == 1 and (stamps := _timestamps(values)) is not None:
            counts, size, absent, zoned = stamps
            chunk.refuse(column, absent, "time", _MISSING)
            times = _scaled(chunk, column, counts, size)
            return times if zoned else dates.in_zone(times, self.zone, after)
        text = chunk.text(column)
        chunk.refuse(column, matches(text, MISSING), "time", _MISSING)
        if len(self.columns) == 2:
            if _timestamps(values) is not None:
                text = pa.compute.utf8_slice_codeunits(text, 0, 10)
            text = dates.join_with_space(text, chunk.text(self.columns[1]))
        return dates.parse_dates(
            text, self.order, self.zone, lambda row: chunk.where(row, column), after=after
        )

    def _read_numbers(self, chunk: Chunk, column: int) -> np.ndarray:
        counts = _integers(chunk, column)
        if counts is None:
            counts = chunk.numbers(column)
            chunk.refuse(column, np.isnan(counts), "time", _MISSING)
        assert self.unit is not None
        if self.inferred:
            small = np.abs(counts) < UNIX_FLOORS[self.unit]
            problem = f"is too small for a {self.describe()}. Correct it, or pass --time-unit."
            chunk.refuse(column, small, "time", problem)
        if self.unit == "year":
            chunk.refuse(
                column, np.abs(counts - 1970) > 290, "time", f"is not in {YEARS}. Correct it."
            )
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
    free = [i for i in free if i < JUDGED_COLUMNS or i >= table.own - 1]
    kinds = {i: table.kind(i) for i in free}
    words = {i: plain(table.title(i)) for i in free if i < table.own} if table.has_names else {}
    named = [i for name in TIME_NAMES for i in words if words[i] == name]
    dated = [i for i in (*named, *free) if kinds[i] == "date"]
    if dated and not (named and dated[0] >= table.own and dated[0] not in table.index):
        clocks = [i for i in free if kinds[i] == "clock" and (i == dated[0] + 1 or i in named)]
        timeless = not any(":" in cell and "00:00" not in cell for cell in table.sample(dated[0]))
        return (dated[0], *clocks[:1]) if timeless else (dated[0],)
    if not table.has_names:
        numbers = [i for i in free if kinds[i] == "number" and i < table.own]
        named = [i for i in numbers if holds_unix_times(table, i)][-1:]
    # A header-only file has no values to go by.
    return tuple([i for i in named if kinds[i] in ("number", "empty")][:1])


def holds_unix_times(table: Table, column: int) -> bool:
    sizes = _sample_numbers(table, column)
    if not len(sizes):
        return False
    sizes = sizes[: max(len(sizes) - 1, 1)]  # a last line may be cut off
    seconds = sizes * (UNITS[unix_unit(sizes[0])] / 1e9)
    return bool(np.mean((USUAL_SECONDS[0] < seconds) & (seconds < USUAL_SECONDS[1])) >= 0.9)


def _survey(table: Table, columns: tuple[int, ...]) -> TimeFormat:
    """What one table shows of how its times are written."""
    options, column = table.options, columns[0]
    found = TimeFormat(columns, order=options.date_order)
    cells = [cell for cell in table.sample(column) if cell_kind(cell) != "empty"]
    if not cells:
        return found
    place = f"{table.name}, {table.label(column)}"
    if table.kind(column) == "clock":
        raise InputError(
            f"{place} holds times of day, without dates. Add those. Or name both columns, as in "
            "--time Date,Time, or pass --time none."
        )
    compact = all(
        re.fullmatch(r"(19|20)(\d\d){2,6}", cell) and dates.looks_like_date(cell)
        for cell in cells[:50]
    )
    if table.kind(column) != "number" or len(columns) == 2 or (compact and not options.time_unit):
        found = _with_own_zone(found, table, cells[0])
        return found if found.order else _survey_order(table, found)

    named = "year" if plain(table.title(column)) in ("year", "jahr") else None
    found = replace(found, numeric=True, order=None, unit=options.time_unit or named)
    sizes = _sample_numbers(table, column)
    typical = float(np.median(np.abs(sizes))) if len(sizes) else 0
    if typical > USUAL_SECONDS[0] and found.unit in (None, unit := unix_unit(typical)):
        return replace(found, unit=unit, unix=True, inferred=not found.unit)
    if found.unit or not len(sizes):
        return found
    for unit, (low, high) in _LOOKALIKES.items():
        if low < sizes.min() and sizes.max() < high:
            doubt = (
                f"{place}: times such as {cells[0]} could be seconds or {_DESCRIPTIONS[unit]}. "
                f"Pass --time-unit s or --time-unit {unit}."
            )
            return replace(found, doubt=doubt)
    return found


def time_formats(
    timed: Sequence[tuple[Table, tuple[int, ...]]], reading: Reading
) -> list[TimeFormat | None]:
    """For each table's time columns. What one leaves open, the others or the store settle."""
    formats = [_survey(table, columns) if columns else None for table, columns in timed]
    known, kept = reading.times, reading.settled.setdefault("times", {})
    for key in ("unit", "order"):
        if shown_here := {getattr(found, key) for found in formats if found} - {None}:
            known[key] = shown_here.pop() if len(shown_here) == 1 else None
    for i, ((table, _), found) in enumerate(zip(timed, formats, strict=True)):
        if found is None:
            continue
        value = (
            found.unit or known.get("unit") if found.numeric else found.order or known.get("order")
        )
        if found.doubt and value is None:
            raise InputError(found.doubt)
        settled: dict[str, Any] = {"unit": value or "s"} if found.numeric else {"order": value}
        formats[i] = found = replace(found, zone=known.get("zone"), doubt=None, **settled)
        if found.order and kept.get("order") not in (None, found.order):
            log.warning(
                f"{table.name} has the {dates.ORDERS[found.order]}, and earlier dates had the "
                f"{dates.ORDERS[kept['order']]}; --date-order says which holds"
            )
        if kept.get("offset") and not (found.numeric or found.own_zone or found.zone):
            log.warning(
                f"{table.name}: times without a zone are taken as UTC, though earlier ones were at "
                f"{kept['offset']}; --time-zone names theirs"
            )
        learned = settled | ({"unix": found.unix} if found.numeric else {})
        if found.own_zone not in (None, "UTC", "+00:00"):
            learned["zone" if "/" in str(found.own_zone) else "offset"] = found.own_zone
        kept |= {key: v for key, v in learned.items() if kept.get(key) is None and v is not None}
    return formats


def _with_own_zone(found: TimeFormat, table: Table, cell: str) -> TimeFormat:
    if not (offset := re.search(r":\d\d[\d.]* ?([+-]\d\d:?\d\d|Z|UTC|GMT)$", cell)):
        return found
    values = next(table.chunks(found.columns)).columns[found.columns[0]] if table.typed else None
    named = getattr(getattr(values, "type", None), "tz", None)
    own = named or (offset[1] if offset[1][0] in "+-" else "UTC")
    return replace(found, own_zone=own, typed_zone=bool(named))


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
    chunk.refuse(column, outside, "time", f"is not in {YEARS}. Correct it, or pass --time-unit.")
    if counts.dtype.kind == "i":
        return counts * size
    whole = np.floor(counts)
    grain = min(size, 10**6 if size == DAY else 1000)  # finer digits of a float are noise
    fraction = np.rint((counts - whole) * (size // grain)).astype(np.int64) * grain
    return whole.astype(np.int64) * size + fraction
