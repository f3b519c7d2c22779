"""Single times and durations, as nanoseconds. Times count from 1970 in UTC."""

import math
import re
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np

from incspec_dask.errors import InputError

SECOND = 10**9
DAY = 86_400 * SECOND
LATEST = 9_200_000_000 * SECOND  # a little inside what 64 bits hold, either side of 1970
YEARS = "the years 1679 to 2260"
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
    return length


def parse_time(value: Any) -> int:
    """From a datetime, a date as text, or a unix time in any unit."""
    time = _parse_time(value.strip() if isinstance(value, str) else value)
    if time is None or abs(time) > LATEST:
        raise InputError(
            f"{value!r} is not a time in {YEARS}. Write it like 2004-06-01 or "
            "2004-06-01T14:30:00+02:00, or give a unix time."
        )
    return time


def unix_unit(size: float) -> str:
    return next(unit for unit, floor in UNIX_FLOORS.items() if abs(size) >= floor)


def _parse_time(value: Any) -> int | None:
    if isinstance(value, np.datetime64):
        within = not np.isnat(value) and abs(int(value.astype("M8[s]").astype(int))) < 9.2e9
        return int(value.astype("M8[ns]").astype(np.int64)) if within else None
    if isinstance(value, datetime):
        if value != value:  # pandas' NaT
            return None
        aware = value if value.tzinfo else value.replace(tzinfo=UTC)
        return _nanoseconds(aware - _EPOCH) + getattr(value, "nanosecond", 0)
    if isinstance(value, date):
        return (value - _EPOCH.date()).days * DAY
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value) * UNITS[unix_unit(int(value))]
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return round(Fraction(repr(float(value))) * UNITS[unix_unit(float(value))])
    return _parse_text(value) if isinstance(value, str) else None


def _parse_text(text: str) -> int | None:
    if re.fullmatch(r"(1[789]|2[012])\d\d(-\d\d)?", text):
        text = f"{text}-01-01"[:10]
    try:
        if len(text) == 8 or not text.isdigit():
            return _parse_time(datetime.fromisoformat(text))
    except ValueError:
        pass
    if re.fullmatch(r"-?\d{1,20}(\.\d{1,20})?", text):
        return round(Fraction(text) * UNITS[unix_unit(float(text))])
    from incspec_dask.inputs.dates import parse_one_date

    return parse_one_date(text)


def _unit_size(name: str) -> int:
    if name == "M":  # months to some, minutes to others
        return 0
    name = name.lower()
    return UNITS.get(name) or (UNITS.get(name.removesuffix("s"), 0) if len(name) > 2 else 0)


def _nanoseconds(span: timedelta) -> int:
    return span.days * DAY + span.seconds * SECOND + span.microseconds * 1000
