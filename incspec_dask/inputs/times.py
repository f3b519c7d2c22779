"""Single times and durations, as nanoseconds. Times count from 1970 in UTC."""

import logging
import math
import re
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction
from numbers import Integral, Real
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.nanoseconds import DAY, LATEST, SECOND, YEARS

UNITS = {
    name: size
    for size, names in {
        1: "ns nanosecond",
        10**3: "us µs microsecond",
        10**6: "ms millisecond",
        SECOND: "s sec second",
        60 * SECOND: "m min minute",
        3600 * SECOND: "h hr hour",
        DAY: "d day",
        7 * DAY: "w week",
    }.items()
    for name in names.split()
}
# Since 1973, unix times in different units have differed in size. Each unit's least value:
UNIX_FLOORS = {"ns": 1e17, "us": 1e14, "ms": 1e11, "s": 0.0}
USUAL_SECONDS = 3e8, 4.2e9  # 1979 to 2103: numbers that all lie here are unix times
EXCEL_EPOCH = -25_569  # days from 1970

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TERM = re.compile(r"(\d{1,20}(?:\.\d{1,20})?)\s*([^\W\d]+)\s*")


def parse_duration(value: Any) -> int:
    """From a timedelta, or from text such as 7d, 90min or 1h30m."""
    length = 0
    if isinstance(value, timedelta):
        length = _nanoseconds(value) + getattr(value, "nanoseconds", 0)
    elif isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] not in "YM":
        length = int(value.astype("m8[ns]").astype(np.int64))
    elif isinstance(value, str) and not _TERM.sub("", value.strip()):
        sizes = [(Fraction(count), _unit_size(unit)) for count, unit in _TERM.findall(value)]
        if all(size for _, size in sizes):
            length = round(sum(count * size for count, size in sizes))
    if not 0 < length < LATEST:
        raise InputError(
            f"{value!r} is not a duration above zero and under 290 years. Write a number and "
            "a unit (ms, s, min, h, d, w), such as 7d or 90min; for a month write 30d."
        )
    if isinstance(value, str) and (count := re.fullmatch(r"\s*([\d.]+)\s*m\s*", value)):
        logging.getLogger("incspec").warning(
            f"{value} is read as minutes, not months. Write {count[1]}min, or 30d for each month"
        )
    return length


def parse_time(value: Any, form: dict[str, Any] | None = None) -> int:
    """From a datetime, a date as text, or a number. `form` is how a store's times are written."""
    time = _parse_time(value.strip() if isinstance(value, str) else value, form or {})
    if time is None or abs(time) > LATEST:
        raise InputError(
            f"{value!r} is not a time in {YEARS}. Write it like 2004-06-01 or "
            "2004-06-01T14:30:00+02:00, or give a unix time."
        )
    return time


def unix_unit(size: float) -> str:
    return next(unit for unit, floor in UNIX_FLOORS.items() if abs(size) >= floor)


def _parse_time(value: Any, form: dict[str, Any]) -> int | None:
    if isinstance(value, np.datetime64):
        if np.isnat(value) or abs(int(value.astype("M8[s]").astype(int))) > 9.2e9:
            return None
        return _from_clock(int(value.astype("M8[ns]").astype(np.int64)), form)
    if isinstance(value, datetime):
        if value != value:  # pandas' NaT
            return None
        aware = value if value.tzinfo else value.replace(tzinfo=UTC)
        time = _nanoseconds(aware - _EPOCH) + getattr(value, "nanosecond", 0)
        return time if value.tzinfo else _from_clock(time, form)
    if isinstance(value, date):
        return _from_clock((value - _EPOCH.date()).days * DAY, form)
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        exact = int(value) if isinstance(value, Integral) else repr(float(value))
        return _from_count(Fraction(exact), form)
    return _parse_text(value, form) if isinstance(value, str) else None


def _parse_text(text: str, form: dict[str, Any]) -> int | None:
    number = re.fullmatch(r"-?\d{1,20}(\.\d{1,20})?", text)
    if number and form.get("unit") and not form.get("unix", True):
        return _from_count(Fraction(text), form)
    if re.fullmatch(r"(1[789]|2[012])\d\d(-\d\d)?", text):
        text = f"{text}-01-01"[:10]
    try:
        if len(text) == 8 or not text.isdigit():
            return _parse_time(datetime.fromisoformat(text), form)
    except ValueError:
        pass
    if number and not re.fullmatch(r"(19|20)\d\d(0[1-9]|1[012])(\d{6}|\d{8})?", text):
        return _from_count(Fraction(text), form)
    from incspec_dask.inputs.dates import parse_one_date

    return parse_one_date(text, form.get("order"), form.get("zone"))


def _from_count(count: Fraction, form: dict[str, Any]) -> int | None:
    """A unix time shows its unit, unless the store's times are counts that are none."""
    unit = form.get("unit")
    if not unit or (
        count > USUAL_SECONDS[0] and (form.get("unix", True) or unit not in UNIX_FLOORS)
    ):
        unit = unix_unit(float(count))
    if unit == "excel":
        return _from_clock(round((count + EXCEL_EPOCH) * DAY), form)
    if unit == "year":
        if not 1 <= count < 9999:
            return None
        start, end = ((date(int(count) + i, 1, 1) - _EPOCH.date()).days for i in (0, 1))
        return round((start + count % 1 * (end - start)) * DAY)
    return round(count * UNITS[unit])


def _from_clock(time: int, form: dict[str, Any]) -> int:
    if not form.get("zone") or abs(time) > LATEST:
        return time
    clock = _EPOCH + timedelta(seconds=time // SECOND)
    return time - _nanoseconds(
        clock.replace(tzinfo=ZoneInfo(form["zone"])).utcoffset() or timedelta()
    )


def _unit_size(name: str) -> int:
    if name == "M":  # months to some, minutes to others
        return 0
    name = name.lower()
    return UNITS.get(name) or (UNITS.get(name.removesuffix("s"), 0) if len(name) > 2 else 0)


def _nanoseconds(span: timedelta) -> int:
    return span.days * DAY + span.seconds * SECOND + span.microseconds * 1000
