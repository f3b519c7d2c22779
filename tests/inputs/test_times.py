from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from incspec_dask.errors import InputError
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.times import parse_duration, parse_time
from tests.edge_feeds import feed_of, later, read, rows_of

MOMENT = datetime(2004, 4, 15, 14, 56, tzinfo=UTC).timestamp()
MIDNIGHT = datetime(2004, 4, 15, tzinfo=UTC).timestamp()


def table(*times):
    return "source;target;time\n" + "".join(f"1;2;{time}\n" for time in times)


def seconds(path, **options):
    return [row[2] for row in read(path, **options)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2004-04-15T14:56:00Z", MOMENT),
        ("2004-04-15 16:56:00+02:00", MOMENT),
        ("2004-04-15 09:26 -0530", MOMENT),
        ("2004-04-15 14:56:00 UTC", MOMENT),
        ("2004-04-15 16:56 Europe/Paris", MOMENT),
        ("2004-04-15T16:56+02:00[Europe/Paris]", MOMENT),
        ("2004-04-15 14:56:00,25", MOMENT + 0.25),
        ("2004/4/15 14:56", MOMENT),
        ("4/15/04 2:56 PM", MOMENT),
        ("4/15/2004, 12:00:00\u202fa.m.", MIDNIGHT),
        ("15/04/2004 14:56", MOMENT),
        ("15.04.04 14:56", MOMENT),
        ("15-Apr-04", MIDNIGHT),
        ("April 15th, 2004 at 2:56pm", MOMENT),
        ("Thu, 15 Apr 2004 07:56:00 PDT", MOMENT),
        ("Thu Apr 15 14:56:00 +0000 2004", MOMENT),
        ("Thu Apr 15 2004 16:56:00 GMT+0200 (Central European Summer Time)", MOMENT),
        ("15/Apr/2004:07:56:00 -0700", MOMENT),
        ("2004年4月15日 14:56", MOMENT),
        ("20040415", MIDNIGHT),
        ("20040415145600", MOMENT),
        ("20040415T145600Z", MOMENT),
        ("1082040960", MOMENT),
        ("1082040960,5", MOMENT + 0.5),
        ("1.08204096e9", MOMENT),
        ("1082040960000", MOMENT),
        ("1082040960000000", MOMENT),
        ("1082040960000000000", MOMENT),
        ("17", 17),
    ],
)
def test_the_usual_spellings(write, text, expected):
    assert seconds(write(table(text))) == [expected]


def test_nanoseconds_are_kept(write):
    assert feed_of(write(table(1082040960000000001))).batch(0).time == 1082040960000000001


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("4/5/2004", {"date_order": "mdy"}, MIDNIGHT - 10 * 86400),
        ("5/4/2004", {"date_order": "dmy"}, MIDNIGHT - 10 * 86400),
        ("04-04-15", {"date_order": "ymd"}, MIDNIGHT),
        ("2004-04-15 10:56", {"time_zone": "America/New_York"}, MOMENT),
        ("15/4/2004 22:56 CST", {"time_zone": "Asia/Shanghai"}, MOMENT),
        ("2004-04-15 14:56Z", {"time_zone": "America/New_York"}, MOMENT),
        ("38092.622222222", {"time_unit": "excel"}, MOMENT),
        ("2004", {"time_unit": "year"}, datetime(2004, 1, 1, tzinfo=UTC).timestamp()),
        ("1500", {"time_unit": "ms"}, 1.5),
    ],
)
def test_options_settle_a_time(write, text, options, expected):
    assert seconds(write(table(text)), **options) == [expected]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["1/1/2004", "4/5/2004"], "line 3, .* --date-order dmy or --date-order mdy"),
        (["13/1/2004", "1/13/2004"], "line 3, .* no date with the day first"),
        (["2004-01-05", "2004-02-30"], "line 3, .* not a date"),
        (["2004-01-05", "2004-01-05 25:00"], "line 3, .* time of day"),
        (["2004-01-05", ""], "line 3, .* missing"),
        (["2004-01-05", "9999-12-31"], "line 3, .* not in the years"),
        (["2004-01-05 10:00 CST"], "--time-zone"),
        (["38092.5", "38093"], "--time-unit s or --time-unit excel"),
        (["1999", "2004"], "--time-unit year"),
        ([1082040960, 1082040961, 1082040960000], "line 4, .* --time-unit"),
        ([1082040960000, 1082040961000, 1082040960], "line 4, .* too small"),
        ([1082040960, 1082040961, "soon"], "line 4, .* not a number"),
    ],
)
def test_doubtful_times_are_refused(write, times, message):
    with pytest.raises(InputError, match=message):
        read(write(table(*times)))


@pytest.mark.usefixtures("any_block_size")
def test_a_date_far_down_settles_the_order(write):
    found = seconds(write(table(*["5/4/2004"] * 300, "15/4/2004")))
    assert found == [MIDNIGHT - 10 * 86400] * 300 + [MIDNIGHT]


def test_files_settle_the_order_for_each_other(write):
    vague, clear = write(table("4/5/2004"), "1.csv"), write(table("4/15/2004"), "2.csv")
    feed = feed_of([vague, clear])
    expected = [("1", "2", MIDNIGHT - 10 * 86400)]
    assert rows_of(feed.batch(0).add) == rows_of(later(feed, vague).add) == expected


def test_a_date_and_a_clock_column_are_joined(write):
    assert seconds(write("1 2 2004-04-15 14:56:00\n")) == [MOMENT]
    path = write("source,target,at,on\n1,2,14:56,15/4/04\n")
    assert seconds(path, time="on,at") == seconds(path, time=["at", "on"]) == [MOMENT]


def test_typed_times(tmp_path):
    stamp = pd.Timestamp(MOMENT, unit="s")
    zoned = stamp.tz_localize("UTC").tz_convert("Asia/Tokyo")
    for columns in ({"t": [stamp]}, {"t": [zoned]}, {"d": [stamp.date()], "c": [stamp.time()]}):
        frame = pd.DataFrame({"source": [1], "target": [2], **columns})
        frame.to_parquet(tmp_path / "edges")
        assert seconds(frame) == seconds(tmp_path / "edges") == [MOMENT]
    with pytest.raises(InputError, match="row 2, .* missing"):
        read(pd.DataFrame({"source": 1, "target": 2, "t": [stamp, pd.NaT]}))


@pytest.mark.parametrize(
    "value",
    [
        "2004-04-15T14:56",
        "15 Apr 2004 14:56",
        "1082040960",
        1082040960,
        1082040960000.0,
        datetime(2004, 4, 15, 16, 56, tzinfo=timezone(timedelta(hours=2))),
        np.datetime64("2004-04-15T14:56"),
        pd.Timestamp("2004-04-15 14:56"),
    ],
)
def test_one_time(value):
    assert parse_time(value) == MOMENT * 10**9


def test_a_year_or_a_day_means_its_start():
    assert parse_time("2004") == parse_time("2004-01") == parse_time(date(2004, 1, 1))


@pytest.mark.parametrize("value", ["soon", "1/2/2004", "3000-01-01", None, pd.NaT, np.nan, True])
def test_what_is_no_time(value):
    with pytest.raises(InputError):
        parse_time(value)


@pytest.mark.parametrize(
    "value",
    ["90min", "1.5h", "1h 30m", "5400 seconds", timedelta(hours=1.5), np.timedelta64(90, "m")],
)
def test_one_duration(value):
    assert parse_duration(value) == 5400 * 10**9


@pytest.mark.parametrize("value", ["7", 7, "0d", "-1d", "1M", "1 month", "", "999999w"])
def test_what_is_no_duration(value):
    with pytest.raises(InputError, match="not a duration"):
        parse_duration(value)


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": "ab"},
        {"encoding": "hex"},
        {"time_zone": "Mars/Olympus"},
        {"skip_rows": -1},
        {"date_order": "first"},
        {"sep": ","},
    ],
)
def test_bad_read_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options)).replace("_", "-")):
        ReadOptions.of(options)
