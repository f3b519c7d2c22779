"""Input that could pass for something else is read rightly, or gets a warning or a refusal."""

import io
import re
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import incspec_dask as incspec
from incspec_dask.cli.parser import build_parser
from incspec_dask.errors import InputError
from tests.edge_feeds import feed_of, later, read, rows_of
from tests.inputs.tracking import VALUES, pca, ssa

PAIRS = np.c_[np.arange(8), np.arange(1, 9)]


@pytest.mark.parametrize("count", [3, 4, 8])
@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, pd.DataFrame])
def test_edges_on_their_side_are_refused(form, count):
    turned, feed = form(PAIRS[:count].T), feed_of(PAIRS)
    for enter in (feed_of, lambda X: later(feed, X), lambda X: later(feed, remove=X)):
        with pytest.raises(InputError, match=r"shape \(m, 2\)|time or a weight"):
            enter(turned)


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,0,2,0\nb,2,0,3\nc,0,3,0\n",
        "town;a;b;c\nc;;3;\na;;2;\nb;2;;3\n",
        '"a","b","c"\n"a",0,2,0\n"b",2,0,3\n"c",0,3,0\n',
        "a,b,c\n0,2,0\n2,0,3\n0,3,0\n",
        ",7,5,9\n7,0,2,0\n5,2,0,3\n9,0,3,0\n",
        "id,7,5,9\n7,0,2,0\n5,2,0,3\n9,0,3,0\n",
        "0 2 0\n2 0 3\n0 3 0\n",
    ],
)
def test_an_adjacency_table_is_no_edge_list(write, text):
    a, b, c = "abc" if "a" in text else "759" if "7" in text else "012"
    assert read(write(text)) == [(a, b, 2), (b, c, 3)]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("".join(f"e{i}\tr{i % 2}\te{i + 1}\n" for i in range(9)), "--target 3"),
        ("".join(f"{i},{i % 2 + 50},{i + 1},x\n" for i in range(9)), "time or a weight"),
        ("user,x,y,z\na,5,0,1\nb,0,2,0\n", "--bipartite"),
        (",x,y\na,15,10\nb,10,12\n", "--bipartite"),
        ("id,height\nP1,170.5\nP2,181.5\n", "fractions"),
        ("source,target\n1,2.0\n2,3.0\n", "as 2 and as 2.0"),
        ("".join(f"{i},{i + 1}\n" for i in range(500)) + "7.0,1\n", "as 2 and as 2.0"),
    ],
)
def test_doubtful_ends(write, caplog, text, warning):
    try:
        read(write(text))
    except InputError as error:
        assert warning in str(error)
    else:
        assert warning in caplog.text


@pytest.mark.parametrize(
    ("first", "then", "message"),
    [
        ("1,2\n", "1,2.0\n", "earlier ids were integers"),
        ("1.0,2.0\n", "1,2\n", "earlier ids were numbers like 2.0"),
        ("sender,recipient\nann,bo\n", "id,height,income\nP1,170,2500\n", "no columns named"),
        ("sender,recipient\nann,bo\n", "product,price\nP1,170\nP2,9\n", "no columns named"),
    ],
)
def test_a_batch_that_does_not_fit_is_refused(write, first, then, message):
    feed = feed_of(write(first, "first.csv"))
    for role in ("add", "remove"):
        with pytest.raises(InputError, match=message):
            later(feed, **{role: write(then)})


@pytest.mark.parametrize(
    ("first", "then", "warning"),
    [
        ("1,2\n", "001,002\n", "numbers like 007"),
        ("ann,bo\n", "1,2\n", "earlier ones were text"),
        ("ann,bo\n", "ANN,BO\n", "text in capitals"),
        ("Zoë,Bo\n", "Zoe\u0308,Bo\n", "separate accents"),
        ("1,2\n", "1,2,5\n", "column 3 is not used"),
        ("who,whom\n1,2\n", "wer,wen\n1,2\n", "taken for them"),
        ("from,to\na,b\n", "wer,wen\na,b\nb,c\nc,a\n", "--header"),
        ("a,b,13/1/2024\n", "a,b,1/13/2024\n", "--date-order"),
        ("a,b,2024-01-13 10:00+09:00\n", "a,b,2024-01-13 11:00\n", "--time-zone"),
    ],
)
def test_a_batch_that_may_not_fit_gets_a_warning(write, caplog, first, then, warning):
    feed = feed_of(write(first, "first.csv"))
    assert not caplog.text
    later(feed, write(then))
    assert warning in caplog.text


@pytest.mark.parametrize("shown_by", [0, 1])
def test_the_decimal_mark_holds_once_it_is_shown(write, tmp_path, shown_by):
    days = ["1;1\n2;4\n3;2\n4;3\n", "5;7\n", "6;1.200\n", "7;2.5\n"]
    days[shown_by] = days[shown_by][:-1] + ",50\n"
    paths = [write("day;sales\n" + text, f"{i}.csv") for i, text in enumerate(days)]
    ssa(paths[0], store=tmp_path / "s", column="sales").close()
    rows, graph = (
        pca(paths[0]),
        incspec.track_graph(
            [write("a;b;1,5\n" if shown_by else "a;b;1.000,5\n"), write("b;c;1.200\n", "b")],
            rank=1,
            weight=3,
            tau=0,
        ),
    )
    for path in paths[1:]:
        with incspec.resume(tmp_path / "s") as tracker:
            series = tracker.update(path).series
        rows.update(path)
    assert series.tolist()[-2:] == [1200, 2.5]
    assert rows.step.mean[1] == pytest.approx(series.mean())
    shares = np.square(np.asarray(graph.step.embedding)[:, 0])  # of the degrees
    assert shares[2] / shares[0] == pytest.approx(1200 / (1.5 if shown_by else 1000.5), 1e-2)


def test_a_point_that_may_mark_thousands_gets_a_warning(write, caplog):
    assert pca(write("a;b\n1.200;1\n3.400;2\n950;4\n")).step.mean[0] == pytest.approx(318.2)
    assert "--decimal" in caplog.text


@pytest.mark.parametrize(
    ("first", "options", "at"),
    [
        ("2024-06-01 08:00", {"time_zone": "Asia/Tokyo"}, "2024-06-01 09:00"),
        ("2024-06-01 08:00", {"time_zone": "Asia/Tokyo"}, datetime(2024, 6, 1, 9)),
        ("2024-06-01 08:00", {"time_zone": "Asia/Tokyo"}, "2024-06-01T00:00Z"),
        (pd.Timestamp("2024-06-01 08:00", tz="Asia/Tokyo"), {}, "2024-06-01 09:00"),
        ("31/05/2024", {}, "01/06/2024"),
        ("05/31/2024", {}, "06/01/2024"),
        ("45443", {"time_unit": "excel"}, "45444"),
        ("19874", {"time_unit": "d"}, 19875),
        ("5", {"time_unit": "ms"}, 1717200000000),
        ("1717100000000", {}, 1717200000),
    ],
)
def test_the_time_of_an_update_is_read_like_the_first_times(first, options, at):
    feed = feed_of(pd.DataFrame({"source": [1], "target": [2], "time": [first]}), **options)
    assert later(feed, PAIRS, time=at).time == pd.Timestamp("2024-06-01").value


def test_steps_are_found_by_the_clock_of_their_input(tmp_path):
    edges = pd.DataFrame({"source": [1, 2], "target": [2, 3], "time": ["08:00", "10:00"]})
    edges["time"] = "2024-06-01 " + edges.time
    run = incspec.track_graph(edges[:1], tmp_path / "s", rank=1, time_zone="Asia/Tokyo")
    run.update(edges[1:])
    assert run.run.at("2024-06-01 09:00").index == 0
    assert [run.run.at(step.time).index for step in run.run] == [0, 1]


@pytest.mark.parametrize("frequency", ["h", "15min"])
@pytest.mark.parametrize("way", [1, -1])
def test_the_hour_that_clocks_repeat(frequency, way):
    times = pd.date_range("2024-10-26 20:00", periods=40, freq=frequency, tz="Europe/Paris")
    series = pd.Series(np.sin(np.arange(40)), times.tz_localize(None))
    cut = int(np.argmax(series.index.duplicated())) if way == 1 else 39
    for split in (cut, 39):
        tracker = ssa(series[:split][::way], time_zone="Europe/Paris")
        found = tracker.update(series[split:]).series
        assert found.tolist() == series.tolist()
        assert found.index.as_unit("s").equals(times.as_unit("s"))


@pytest.mark.parametrize(
    ("frequency", "spelling"),
    [
        ("Q", "%Y-Q%q"),
        ("Q", "%YQ%q"),
        ("Q", "Q%q %Y"),
        ("M", "%Y%m"),
        ("M", "%YM%m"),
        ("M", "%m/%Y"),
        ("W", "%G-W%V"),
        ("h", "%Y%m%d%H"),
        ("min", "%Y%m%d%H%M"),
    ],
)
def test_periods_are_times(write, frequency, spelling):
    periods = pd.period_range("2019-07-01", periods=30, freq=frequency)
    written = (periods if "%q" in spelling else periods.to_timestamp()).strftime(spelling)
    frame = pd.DataFrame({"date": written, "gdp": np.arange(30.0)})
    series = ssa(write(frame[::-1].to_csv(index=False))).step.series
    assert series.tolist() == frame.gdp.tolist()
    assert series.index.as_unit("s").equals(periods.to_timestamp().as_unit("s"))


@pytest.mark.parametrize("label", ["{}", "Herbst {}", "FY{}"])
def test_rows_that_run_backwards_get_a_warning(write, caplog, label):
    rows = "".join(f"{label.format(year)},{year % 7}\n" for year in range(2020, 2010, -1))
    ssa(write("when,gdp\n" + rows), column="gdp")
    assert "runs backwards" in caplog.text


def test_rows_whose_order_cannot_be_told_get_a_warning(write, caplog):
    ssa(write("when,gdp\nApr-24,1\nMar-24,3\nFeb-24,2\nJan-24,5\n"))
    assert "is not read as times" in caplog.text


def test_the_default_labels_of_a_matrix_keep_their_meaning():
    frame = pd.DataFrame(VALUES)
    step = incspec.track_matrix(frame, rank=1).update(frame.iloc[::-1, ::-1])
    assert step.singular_values[0] == pytest.approx(2 * np.linalg.norm(VALUES, 2))
    assert np.abs(step.embedding)[:, 0] == pytest.approx(abs(np.linalg.svd(VALUES)[0][:, 0]), 1e-3)


def test_minutes_that_may_be_months_get_a_warning(caplog):
    edges = pd.DataFrame({"from": [1, 2], "to": [2, 3], "date": ["2024-01-05", "2024-01-12"]})
    assert incspec.track_graph(edges, rank=1, window="6m").run.settings["window_ns"] == 360e9
    assert "not months" in caplog.text


@pytest.mark.parametrize("names", [range(400, 440, 10), [2019, 2020, 2021, 2023], [1, 2, 3, 4]])
def test_a_header_of_numbers(write, caplog, names):
    frame = pd.DataFrame(VALUES, columns=names)
    assert pca(write(frame.to_csv())).step.samples == 12
    assert not caplog.text
    assert pca(write(frame.to_csv(index=False))).step.samples == 13
    assert "--header" in caplog.text


@pytest.mark.parametrize("name", ["id", "ID", "sample_id", "customerId", "city", ""])
def test_ids_of_rows_are_no_values(write, name):
    numbers = "id" in name.lower()
    ids = [1000 + 37 * i if numbers else f"P{i}" for i in range(12)]
    frame = pd.DataFrame(VALUES, pd.Index(ids, name=name or None), list("abcd"))
    for data in (frame, write(frame.to_csv()), write(frame.to_parquet(), "rows")):
        tracker = pca(data)
        assert tracker.step.ids.tolist() == list("abcd")
        bare = frame.to_csv(header=False, index="input.csv" in str(data))
        tracker.update(write(bare, "bare.csv"))
        tracker.update(VALUES)
        step = tracker.update(write(frame.rename(columns=str.upper).to_csv(), "upper.csv"))
        assert (step.samples, step.mean.tolist()) == (48, pytest.approx(VALUES.mean(axis=0)))


@pytest.mark.parametrize("name", ["user_id", "timestamp", "n", "Total"])
def test_columns_that_may_be_no_values_get_a_warning(caplog, name):
    frame = pd.DataFrame(VALUES, columns=list("abcd"))
    frame.insert(4 * (name == "Total"), name, np.arange(12) // (1 + (name == "user_id")))
    assert len(pca(frame).step.ids) == 5
    assert f"({name}) is taken as values" in caplog.text


@pytest.mark.parametrize("word", ["Total", "SUMME", "Grand total:", "Average"])
def test_a_last_line_of_totals_is_left_out(write, caplog, word):
    path = write(f"id,a,b\nP1,1,9\nP2,2,7\nP3,3,8\nP4,4,6\n{word},10,30\n")
    assert pca(path, columns="a,b").step.explained_variance == pytest.approx([3])
    assert ssa(path, column="a").step.series.tolist() == [1, 2, 3, 4]
    assert "--last-line keep" in caplog.text
    assert pca(path, last_line="keep").step.samples == 5


def test_totals_in_any_table_get_a_warning(write, caplog):
    frame = pd.DataFrame([*VALUES, VALUES.sum(axis=0)], columns=list("abcd"))
    for data in (write(frame.to_csv(index=False)), frame.rename(index={12: "All"}) + 1):
        caplog.clear()
        pca(data)
        assert "looks like a total" in caplog.text


def test_a_title_above_the_header_and_units_below_it(write):
    rows = "".join(f"2024-01-0{day},{day}\n" for day in range(1, 6))
    for head in ("Day,Values\ndate,sales\n", "date,sales\nday,EUR\n", "date,sales\n,-\n"):
        assert ssa(write(head + rows), column="sales").step.series.tolist() == [1, 2, 3, 4, 5]
        assert ssa(write(head + rows)).step.series.tolist() == [1, 2, 3, 4, 5]


def test_notes_in_a_folder_are_no_data(write, tmp_path, caplog):
    write("sender,recipient\nann,bo\n", "in/edges.csv")
    write("Exported from CRM\n", "in/README.txt")
    assert read(tmp_path / "in") == read(f"{tmp_path}/in/*") == [("ann", "bo")]
    assert "README.txt" in caplog.text
    for text in ("Two words\n", "id,name\n1,Ann\n2,Bo\n"):
        write(text, "in/other.txt")
        with pytest.raises(InputError, match="other.txt is not laid out like"):
            read(tmp_path / "in")


def test_the_folders_of_a_partitioned_table_are_columns(tmp_path):
    days = ["2024-03-01"] * 4 + ["2024-03-02"] * 4
    frame = pd.DataFrame({"source": PAIRS[:, 0], "target": PAIRS[:, 1], "date": days})
    frame.to_parquet(tmp_path / "edges", partition_cols=["date"])
    feed = feed_of(tmp_path / "edges", time="date", every="1d")
    assert [len(rows_of(feed.batch(i).add)) for i in range(feed.count)] == [4, 4]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("[1, 2]\n[2, 3]\n", [("1", "2"), ("2", "3")]),
        ("[[1, 2], [2, 3]]", [("1", "2"), ("2", "3")]),
        (
            '{"to": "2024-01-01", "from": 12345678901234567891}',
            [("12345678901234567891", "2024-01-01")],
        ),
        ("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]", [("1", "2")]),
        ("*Vertices 3\n*Edges\n1 2\n", [("1", "2")]),
        ("[1, 2]\n[2, 3\n", "line 2 is not valid JSON"),
        ("graph [ node [", "not valid GML"),
        ("digraph G {\n a -> b\n}\n", "is Graphviz"),
        ("<!DOCTYPE html>\n<html>", "is XML or HTML"),
    ],
)
def test_formats_are_told_from_their_content(write, content, expected):
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read(write(content))
    else:
        assert read(write(content)) == expected


def test_one_sheet_of_a_workbook(write, caplog):
    with pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl") as book:
        for name, rows in (("May", PAIRS[:1]), ("June", PAIRS[1:2])):
            pd.DataFrame(rows, columns=["from", "to"]).to_excel(book, sheet_name=name, startrow=2)
    assert read(write(content.getvalue())) == [("0", "1")]
    assert "--sheet" in caplog.text
    assert read(write(content.getvalue()), sheet="June") == [("1", "2")]


@pytest.mark.parametrize(
    ("track", "first", "then"),
    [
        (lambda f: incspec.track_graph(f, rank=1, weight=3), "1,2,1\n", "1,2,-1\n"),
        (
            lambda f: incspec.track_graph(f, rank=1),
            "from,to\n1,2\n",
            "weight,date,to\n1,2024-01-01,2\n",
        ),
        (lambda f: incspec.track_graph(f, rank=1), "1,2,2024-01-01\n", "1,2,10:00\n1,2,x\n3\n"),
        (pca, "a,b\n1,2\n3,5\n", "a,b,c\n1,2,x\n3,4,x\n"),
        (lambda f: pca(f, columns="a"), "a,b\n1,2\n3,5\n", "c,b\n1,2\n"),
        (ssa, "1\n2\n4\n3\n", "1,2,3\n4,5,6\n"),
    ],
)
def test_advice_to_an_update_names_only_its_flags(write, track, first, then):
    with pytest.raises(InputError) as refusal:
        track(write(first, "first.csv")).update(write(then))
    usage = build_parser()._subparsers._group_actions[0].choices["update"].format_help()
    assert set(re.findall(r"--[a-z-]+", str(refusal.value))) <= set(re.findall(r"--[a-z-]+", usage))
    assert re.search(r"[.?] [A-Z]", str(refusal.value))  # a remedy is left


def test_the_same_command_twice_changes_nothing(write, tmp_path):
    for _ in range(2):
        with incspec.track_graph(write("1,2\n"), tmp_path / "s", rank=1) as tracker:
            assert len(tracker.run) == 1
    with pytest.raises(InputError, match="already exists"):
        incspec.track_graph(write("1,3\n"), tmp_path / "s", rank=1)
