"""Dates and clock times in their usual spellings."""

import calendar
import re
from collections.abc import Callable
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from incspec_dask.errors import InputError
from incspec_dask.ids.column import text_array, texts_to_arrow, to_arrow, to_numpy
from incspec_dask.inputs.nanoseconds import DAY, LATEST, SECOND, YEARS

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9})\d*)?)?"
    "[ \u00a0\u202f]*(?:(?P<half>[AaPp])\\.?[Mm]\\.?)? *"
    r"(?P<zone>(?:UTC|GMT)? ?[+-]\d\d?(?::?\d\d)?|[A-Za-z][A-Za-z_/]*)?"
)
_STAMP = rf"^(?P<day>.*?)(?:[T ,_:]+{CLOCK}(?: (?P<year>\d{{4}})| ?[(\[].*[)\]])?)?$"
# Times of day without colons, and how to write them with some.
_COMPACT = {
    r"^(\d{8})[T ]?(\d\d)(\d\d)(\d\d)": r"\1 \2:\3:\4",
    r"^(\d{8})[T ]?(\d\d)(\d\d)(Z?)$": r"\1 \2:\3\4",
    r"^(\d{8})[T ]?(\d\d)$": r"\1 \2:00",
}
_PERIOD = r"(?P<kind>[qhmw])(?P<number>\d\d?)"  # a quarter, a half-year, a month or a week
_PERIODS = rf"(?P<year>\d{{4}})\W?{_PERIOD}", rf"{_PERIOD}\W(?P<year>\d{{4}})"
_MONTHS = "january february march april may june july august september october november december"
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|at|[年月日년월일]")
# Hours east of UTC. CST, IST and BST each name several zones, and are left out.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES |= {"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}


def looks_like_date(cell: str) -> bool:
    if len(cell) > 80:
        return False
    for compact, spelled in _COMPACT.items():
        cell = re.sub(compact, spelled, cell)
    stamp = re.match(_STAMP, cell)
    return stamp is not None and bool(day_readings(f"{stamp['day']} {stamp['year'] or ''}"))


def parse_one_date(text: str, order: str | None, zone: str | None) -> int | None:
    if not looks_like_date(text):
        return None
    remedy = "Write it like 2004-06-01."
    return int(parse_dates(texts_to_arrow([text]), order, zone, lambda _: "The time", remedy)[0])


@lru_cache(1 << 16)
def day_readings(text: str) -> dict[str, int]:
    """Days since 1970, under each order that makes the text a date; under "" if it names one."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text.strip().lower())
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)$", r"\1-\2", text)
    text = re.sub(r"^(\d\d?)[-/]((?:19|20)\d\d)$", lambda m: f"{m[2]}-{m[1]:0>2}", text)
    if period := re.fullmatch(_PERIODS[0], text) or re.fullmatch(_PERIODS[1], text):
        return _period_start(int(period["year"]), period["kind"], int(period["number"]))
    parts = [part for part in re.findall(r"[0-9]+|[^\W\d_]+", text) if not _FILLER.fullmatch(part)]
    words = [part for part in parts if not part.isascii() or not part.isdigit()]
    numbers = [part for part in parts if part not in words]
    if len(words) == 1 and len(words[0]) > 2 and len(numbers) in (1, 2):
        months = [i for i, name in enumerate(_MONTHS.split(), 1) if name.startswith(words[0])]
        year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        named = months and (day or len(year) == 4)
        spellings = {"": (year, str(months[0]), day[0] if day else "1")} if named else {}
    elif words or not re.fullmatch(r"\D*\d+([-/.年년] ?\d+)([-/.月월] ?\d+)?\D*", text):
        return {}
    elif len(numbers) == 2:
        month_only = len(numbers[0]) == 4 and len(numbers[1]) == 2 and "." not in text
        spellings = {"": (numbers[0], numbers[1], "1")} if month_only else {}
    elif len(numbers[0]) == 4:
        spellings = {"": (numbers[0], numbers[1], numbers[2])}
    else:
        a, b, c = numbers
        spellings = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    days = {order: _day_number(*spelling) for order, spelling in spellings.items()}
    return {order: day for order, day in days.items() if day is not None}


def usual_orders(text: str) -> set[str]:
    """The orders in which people write a date of this look."""
    if "." in text:
        return {"dmy"}
    return set(ORDERS) if re.fullmatch(r"\s*\d\d-\d\d-\d\d\s*", text) else {"dmy", "mdy"}


def distinct_days(text: Any) -> tuple[list[str], np.ndarray]:
    return _distinct(_days(_split(text)))


def parse_dates(
    text: Any,
    order: str | None,
    zone: str | None,
    where: Callable[[int], str],
    remedy: str = "Pass --date-order dmy, mdy or ymd.",
    after: int | None = None,
) -> np.ndarray:
    """Nanoseconds. Times that name no zone are in `zone`, else in UTC. `after` is for `in_zone`."""
    for zoned in (False, True):
        try:
            iso = pa.timestamp("ns", "UTC" if zoned else None)
            text[:8].cast(iso)  # a failing cast goes through the whole array
            times = to_numpy(text.cast(iso).view("int64"))
            return times if zoned else in_zone(times, zone, after)
        except ValueError:
            pass

    def refuse(rows: np.ndarray, problem: str) -> InputError:
        row = int(np.argmax(rows))
        return InputError(f"{where(row)}: {text[row].as_py()[:60]!r} {problem}")

    parts = _split(text)
    spellings, codes = _distinct(_days(parts))
    days = np.zeros(len(spellings), np.int64)
    for i, spelling in enumerate(spellings):
        readings = day_readings(spelling)
        allowed = {""} | ({order} if order else usual_orders(spelling))
        found = {day for key, day in readings.items() if key in allowed}
        if len(found) > 1:
            raise refuse(codes == i, f"could have the day or the month first. {remedy}")
        if not found and readings:
            raise refuse(codes == i, f"is no date with the {ORDERS[order or 'dmy']}. {remedy}")
        if not found:
            raise refuse(codes == i, "is not a date or a time. Write it like 2004-06-01 14:30.")
        days[i] = found.pop()
        if abs(int(days[i])) * DAY > LATEST:
            raise refuse(codes == i, f"is not in {YEARS}. Correct it.")

    clock, valid = _clock(parts)
    if not valid.all():
        raise refuse(~valid, "has no valid time of day. Correct it.")
    times = days[codes] * DAY + clock
    names, codes = _distinct(parts.field("zone"))
    for i, name in enumerate(names):
        rows = codes == i
        try:
            times[rows] = _to_utc(times[rows], name, zone, after)
        except ValueError as error:
            problem = "has a zone that is unknown or ambiguous. Name it with --time-zone."
            raise refuse(rows, problem) from error
    return times


def in_zone(times: np.ndarray, zone: str | None, after: int | None = None) -> np.ndarray:
    """Clock times of a zone as UTC. `after` is the moment of the row before these.

    An hour that the clocks repeat is taken the first time, unless the rows are in order of time
    and show it coming round again.
    """
    if zone is None:
        return times
    local = to_arrow(times).view(pa.timestamp("ns"))
    first, second = (
        to_numpy(pc.assume_timezone(local, zone, ambiguous=one, nonexistent="latest").view("int64"))
        for one in ("earliest", "latest")
    )
    if not (twice := first != second).any():
        return first
    moments, way = first.copy(), slice(None, None, -1 if first[0] > first[-1] else 1)
    way = slice(None) if twice.all() else way
    steps = np.diff(first[way][~twice[way]])
    for i in np.flatnonzero(twice[way]) if (steps >= 0).all() else ():
        before = moments[way][i - 1] if i else after
        # Where rows never share a time, an equal one has come round too.
        if before is not None and moments[way][i] < before + steps.all():
            moments[way][i] = second[way][i]
    return moments


def join_with_space(first: Any, second: Any) -> Any:
    spaces = text_array(np.arange(len(first) + 1), b" " * len(first))
    return pc.binary_join_element_wise(first, second, spaces)


def _split(text: Any) -> Any:
    text = pc.utf8_trim_whitespace(text)
    compacted = to_numpy(pc.match_substring_regex(text, r"^\d{8}")).any()
    for compact, spelled in _COMPACT.items() if compacted else ():
        text = pc.replace_substring_regex(text, compact, spelled)
    return pc.extract_regex(text, f"(?s){_STAMP}")


def _days(parts: Any) -> Any:
    return join_with_space(parts.field("day"), parts.field("year"))


def _distinct(text: Any) -> tuple[list[str], np.ndarray]:
    encoded = text.dictionary_encode()
    return encoded.dictionary.to_pylist(), to_numpy(encoded.indices)


def _period_start(year: int, kind: str, number: int) -> dict[str, int]:
    try:
        month = (number - 1) * {"q": 3, "h": 6}.get(kind, 1) + 1
        start = date.fromisocalendar(year, number, 1) if kind == "w" else date(year, month, 1)
    except ValueError:
        return {}
    return {"": (start - date(1970, 1, 1)).days}


def _day_number(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100  # as strptime does
    if not (full and 1 <= int(month) <= 12):
        return None
    if not 1 <= int(day) <= calendar.monthrange(full, int(month))[1]:
        return None
    return (date(full, int(month), int(day)) - date(1970, 1, 1)).days


def _clock(parts: Any) -> tuple[np.ndarray, np.ndarray]:
    """Nanoseconds since midnight, and which of them a clock can show."""
    hour, minute, second = (
        to_numpy(pc.utf8_lpad(parts.field(name), 1, "0").cast("int64"))
        for name in ("hour", "minute", "second")
    )
    fraction = to_numpy(pc.utf8_rpad(parts.field("fraction"), 9, "0").cast("int64"))
    morning, afternoon = (
        to_numpy(pc.match_substring(parts.field("half"), half, ignore_case=True)) for half in "ap"
    )
    valid = (minute < 60) & (second <= 60) & ~(morning & (hour > 12))
    hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour + 0)
    clock = ((hour * 60 + minute) * 60 + second) * SECOND + fraction
    return clock, valid & (clock <= DAY)


def _to_utc(times: np.ndarray, name: str, zone: str | None, after: int | None) -> np.ndarray:
    if offset := re.search(r"([+-])(\d\d??):?(\d\d)?$", name):
        minutes = int(offset[2]) * 60 + int(offset[3] or 0)
        return times - int(f"{offset[1]}{minutes}") * 60 * SECOND
    if name.upper() in _ZONES:
        return times - _ZONES[name.upper()] * 3600 * SECOND
    if name and "/" not in name and zone is None:
        raise ValueError(name)
    return in_zone(times, name if "/" in name else zone, after)
