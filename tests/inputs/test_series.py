"""Series as users have them: files, timestamps, gaps and resampling."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io

import incspec_dask as incspec
from tests.ssa_oracles import seasons, sine

VALUES = seasons(400).round(4)
TIMES = pd.date_range("2024-03-10", periods=400, freq="h", unit="ns", name="time")
SERIES = pd.Series(VALUES, TIMES, name="load")
FRAME = SERIES.reset_index()


def last_step(series, **options):
    with incspec.track_ssa(series, **{"window": 24, "rank": 1} | options) as tracker:
        return tracker.step


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("load.csv", FRAME.to_csv())


def two_columns(path):
    split = {"Date": TIMES.strftime("%d/%m/%Y"), "Time": TIMES.strftime("%H:%M"), "load": VALUES}
    pd.DataFrame(split).to_csv(path, sep=";", index=False)


def saved_by(save):
    def write(path):
        with path.open("wb") as file:
            save(file)

    return write


TIMED_FORMS = {
    "csv": lambda path: FRAME.to_csv(path, index=False),
    "no header": lambda path: FRAME.to_csv(path, index=False, header=False, sep="\t"),
    "spreadsheet": lambda path: FRAME.to_csv(
        path, index=False, sep=";", decimal=",", encoding="utf-16", lineterminator="\r\n"
    ),
    "title": lambda path: path.write_text("Load by hour\n\n" + SERIES.to_csv(), "utf-8-sig"),
    "newest first": lambda path: FRAME[::-1].to_csv(path, index=False),
    "unix": lambda path: FRAME.assign(time=TIMES.asi8 // 10**6).to_csv(path, header=False, index=0),
    "offsets": lambda path: SERIES.tz_localize("UTC").tz_convert("US/Eastern").to_csv(path),
    "gzip": lambda path: path.write_bytes(gzip.compress(SERIES.to_csv().encode())),
    "zip": zipped,
    "date and time": two_columns,
    "parquet": lambda path: SERIES.rename_axis(None).to_frame().to_parquet(path),
}
BARE_FORMS = {
    "text": lambda path: np.savetxt(path, VALUES),
    "decimal commas": lambda path: SERIES.to_csv(path, index=False, sep=";", decimal=","),
    "npy": saved_by(lambda file: np.save(file, VALUES)),
    "matrixmarket": saved_by(lambda file: scipy.io.mmwrite(file, VALUES[:, None])),
}


@pytest.mark.parametrize("form", [*TIMED_FORMS, *BARE_FORMS])
def test_every_form_of_a_file_gives_the_same_series(form, tmp_path):
    (TIMED_FORMS | BARE_FORMS)[form](tmp_path / "load")
    series = last_step(tmp_path / "load").series
    np.testing.assert_array_equal(series, VALUES)
    assert series.index.equals(TIMES if form in TIMED_FORMS else pd.RangeIndex(400))


def test_every_form_in_memory_gives_the_same_series():
    import dask.array
    import dask.dataframe

    lazy = dask.dataframe.from_pandas(SERIES, npartitions=3)
    for timed in (SERIES, FRAME, SERIES.to_frame(), SERIES.to_period(), lazy):
        assert last_step(timed).series.equals(SERIES)
    bare = VALUES.tolist(), VALUES[:, None], pd.Series(VALUES), dask.array.from_array(VALUES, 90)
    for untimed in bare:
        assert last_step(untimed).series.equals(pd.Series(VALUES))
    assert last_step(FRAME, time="none").series.equals(pd.Series(VALUES))


def test_every_way_to_say_missing_is_filled(tmp_path):
    truth, hidden = 5 + sine(400), np.arange(400) % 70 == 30
    series = pd.Series(truth, TIMES).mask(hidden)
    series.to_csv(tmp_path / "marked.csv", na_rep="?", header=False)
    listed = [None if gone else value for value, gone in zip(truth, hidden, strict=True)]
    masked = np.ma.array(np.where(hidden, 0, truth), mask=hidden)
    for form in (
        tmp_path / "marked.csv",
        series.astype("Float64"),
        series[~hidden],
        listed,
        masked,
    ):
        step = last_step(form, rank=3)
        np.testing.assert_array_equal(step.filled, hidden)
        np.testing.assert_allclose(step.series, truth, atol=1e-3)
    assert last_step(series[~hidden]).series.index.equals(TIMES)


@pytest.mark.parametrize(
    ("start", "frequency", "zone"),
    [
        ("2001-01-01", "250ms", None),
        ("2024-03-28", "h", "Europe/Paris"),
        ("2024-01-01", "D", "America/New_York"),
        ("2023-12-01 09:30", "D", "UTC+05:30"),
        ("2001-01-07", "W", None),
        ("1949-01-01", "MS", None),
        ("1949-01-31", "ME", "Asia/Tokyo"),
        ("1980-03-31", "QE", None),
        ("1850-01-01", "YS", None),
    ],
)
def test_gaps_and_forecasts_keep_the_calendar(start, frequency, zone, tmp_path):
    times = pd.date_range(start, periods=340, freq=frequency, tz=zone, unit="ns")
    series = pd.Series(VALUES[:100], times[:100])
    present = series.drop(times[[40, 69, 70, 90]])
    incspec.track_ssa(present.iloc[:87], tmp_path / "s", window=24, rank=1).close()
    with incspec.resume(tmp_path / "s") as tracker:
        tracker.update(add=present.iloc[87:])
        step = tracker.update(add=VALUES[100:103])
    assert step.series.index.equals(times[:103])
    assert step.time.value == times[102].value
    assert np.flatnonzero(step.filled).tolist() == [40, 69, 70, 90]
    assert step.reconstruct().index.equals(times[:103])
    assert step.forecast(237).index.equals(times[103:])


def test_a_jittering_clock_keeps_its_timestamps():
    times = TIMES + pd.to_timedelta(np.random.default_rng(0).integers(-120, 120, 400), "s")
    step = last_step(pd.Series(VALUES, times))
    assert step.series.index.equals(times)
    assert not step.filled.any()


@pytest.mark.parametrize("resample", ["30min/20min", "20min", "10min/25min"])
@pytest.mark.parametrize("regular", [True, False])
def test_resampling_does_not_depend_on_the_batches(resample, regular):
    generator = np.random.default_rng(0)
    seconds = 60 * np.arange(1500) if regular else np.sort(generator.integers(0, 90_000, 1500))
    series = pd.Series(5 + generator.normal(size=1500), pd.to_datetime(seconds + 420, unit="s"))
    series[generator.random(1500) < 0.05] = np.nan
    span, stride = (pd.Timedelta(resample.split("/")[i]) for i in (0, -1))

    with incspec.track_ssa(series.iloc[:1400], window=10, rank=1, resample=resample) as tracker:
        for row in range(1400, 1500, 2):
            found = tracker.update(add=series.iloc[row : row + 2]).series
    starts = pd.date_range("1970-01-01", series.index[-1], freq=stride)
    means = [series[(series.index >= t) & (series.index < t + span)].mean() for t in starts]
    assert len(found) >= np.sum(starts + span <= series.index[-1])
    assert found.index.equals(starts[: len(found)])
    known = ~np.isnan(means[: len(found)])
    np.testing.assert_allclose(found[known], np.array(means[: len(found)])[known], rtol=1e-12)


def test_rows_are_resampled_without_timestamps():
    found = last_step(VALUES, resample="6/4", initial=0.5, batch=7).series
    np.testing.assert_allclose(found, pd.Series(VALUES).rolling(6).mean()[5::4])


def test_later_files_are_read_like_the_first(tmp_path, caplog):
    table = pd.DataFrame({"when": TIMES.strftime("%d/%m/%Y %H:%M"), "load": VALUES, "volts": 230})
    table.loc[399, "load"] = np.nan
    paths = [tmp_path / f"{i}.csv" for i in range(4)]
    table[:300].to_csv(paths[0], index=False)
    table[300:350].iloc[:, ::-1].to_csv(paths[1], index=False)
    table[350:380].to_csv(paths[2], index=False, header=False)
    table[380:].drop(columns="load").to_csv(paths[3], index=False)
    with incspec.track_ssa(paths[0], column="load", window=24, rank=1) as tracker:
        assert tracker.update(add=paths[1:3]).series.equals(SERIES[:380])
        assert tracker.update(add=paths[2]).index == 2
        assert "already applied" in caplog.text
        with pytest.raises(incspec.InputError, match="no column 'load'"):
            tracker.update(add=paths[3])
        assert tracker.update(add=SERIES[380:].rename(None)).series.equals(SERIES)


def test_the_native_household_file(data_file):
    path = data_file("household_power_consumption.txt")
    step = last_step(path, column="Global_active_power", last_line="drop")
    assert (len(step.series), step.filled.sum()) == (40_963, 4)
    assert step.series.index[0] == pd.Timestamp("2006-12-16 17:24")


def spoiled(position, value):
    return [*VALUES[:position], value, *VALUES[position + 1 :]]


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (VALUES[:20], {}, "window of 24 is longer than the series, which starts with 20"),
        (VALUES, {"batch": 10}, "initial"),
        (VALUES, {"length": 10}, "window of 24 is longer"),
        (VALUES, {"window": 1}, "at least 2"),
        (VALUES, {"window": "7d"}, "whole number of points"),
        (VALUES, {"rank": 25}, "25 is above 24"),
        ([], {}, "starts with 0 points"),
        (spoiled(7, np.inf), {}, "row 8.*inf"),
        (spoiled(7, "n/k"), {}, "row 8.*n/k"),
        (1e-80 * VALUES, {}, "Scale it up"),
        (np.ones((9, 9, 9)), {}, "shape"),
        (np.full(50, np.nan), {}, "50 of the series' 50 points are missing"),
        (FRAME.assign(volts=230), {}, "load.*volts.*--column"),
        (FRAME, {"column": "lode"}, "no column 'lode'"),
        (pd.concat([SERIES, SERIES[5:6]]), {}, "2024-03-10 05:00:00 appears twice.*resample"),
        (SERIES.rename({TIMES[9]: TIMES[9] + pd.Timedelta("25min")}), {}, "followed by.*09:25"),
        (SERIES.rename({TIMES[399]: pd.Timestamp("2204-01-01")}), {}, "too many to fill"),
        (SERIES, {"resample": "6/4"}, "durations"),
        (SERIES, {"resample": "1ms"}, "resample more coarsely"),
        (VALUES, {"resample": "1h"}, "no timestamps"),
        (VALUES, {"resample": "1h/4"}, "a span and a stride"),
    ],
)
def test_a_bad_start_is_refused_and_leaves_no_store(series, options, message, tmp_path):
    with pytest.raises(incspec.InputError, match=message):
        incspec.track_ssa(series, tmp_path / "s", **{"window": 24} | options)
    assert not (tmp_path / "s").exists()


def test_a_bad_update_leaves_the_run_as_it_was(tmp_path):
    (tmp_path / "text.csv").write_text("time,load\n2024-04-01 00:00,1\n2024-04-01 01:00,high\n")
    refused = [
        (tmp_path / "text.csv", "line 3.*high"),
        (SERIES[290:], "already runs to 2024-03-22 11:00"),
        (SERIES[300:].shift(freq="300D"), "too many to fill"),
        (SERIES[300:].rename("volts"), "no column 'load'"),
        (np.ones((4, 3)), "Which column"),
    ]
    with incspec.track_ssa(SERIES[:300], tmp_path / "s", window=24, rank=1) as tracker:
        for batch, message in refused:
            with pytest.raises(incspec.InputError, match=message):
                tracker.update(add=batch)
        step = tracker.update(add=SERIES[300:])
    assert step.index == 1
    assert step.series.equals(SERIES)
