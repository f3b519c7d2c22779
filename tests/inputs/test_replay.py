"""Replays, against a plain Python one, in memory, through scratch space and on a cluster."""

import pickle

import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from incspec_dask.engine.placement import choose_runner
from incspec_dask.errors import InputError
from incspec_dask.inputs import formats
from incspec_dask.inputs.edges import pieces
from incspec_dask.inputs.replay import Replay
from tests.edge_feeds import feed_of, rows_of, steps_of, workspace

SECOND = 10**9


def random_edges(seed, rows=400):
    random = np.random.default_rng(seed)
    ends = random.integers(0, 330, (rows, 2)).astype(str).astype(object)
    if seed % 2:
        ends[rows // 2 :: 9, 0] = "x"
    times = random.choice(random.integers(0, 300, 40), rows)
    times[random.random(rows) < seed % 3 / 3] = 150  # one time that most rows share
    columns = {"source": ends[:, 0], "target": ends[:, 1], "weight": np.arange(rows) + 1.0}
    return pd.DataFrame({**columns, "time": times})


def plain_replay(frame, initial, batch=None, every=None, window=None):
    """Each step's rows, and the exclusive end of its time in ns."""
    rows = sorted(frame.itertuples(index=False, name=None), key=lambda row: row[3])
    first = int(initial * len(rows)) if initial else 0
    groups = [rows[:first]] if first else []
    if batch:
        groups += [rows[i : i + batch] for i in range(first, len(rows), batch)]
    steps = [(group, group[-1][3] * SECOND + 1) for group in groups]
    for start in range(rows[first][3], rows[-1][3] + 1, every) if every else ():
        arriving = [row for row in rows[first:] if start <= row[3] < start + every]
        if arriving or (window and any(start <= r[3] + window < start + every for r in rows)):
            steps.append((arriving, (start + every) * SECOND))
    return steps


def in_largest_component(frame, rows):
    nodes = max(nx.connected_components(nx.from_pandas_edgelist(frame)), key=len)
    return [row for row in rows if row[0] in nodes]


@pytest.fixture
def tiny_pieces(monkeypatch):
    for name, value in {"MOST_HELD": 1, "LEAST_ROWS": 64, "MOST_ROWS": 64}.items():
        monkeypatch.setattr(pieces, name, value)


@pytest.mark.parametrize("spill", [False, True])
@pytest.mark.parametrize(
    ("seed", "cuts"),
    list(
        enumerate(
            [
                {"initial": 0.5, "batch": 30},
                {"initial": None, "batch": 70},
                {"initial": 0.25, "every": 7},
                {"initial": None, "every": 3},
                {"initial": 0.5, "every": 4, "window": 10},
                {"initial": None, "every": 2, "window": 31},
            ]
        )
    ),
)
def test_a_replay_is_that_of_a_stable_sort(tmp_path, request, seed, cuts, spill):
    if spill:
        request.getfixturevalue("tiny_pieces")
    frame = random_edges(seed)
    frame[:150].to_csv(tmp_path / "1.csv", index=False)
    frame[150:].to_parquet(tmp_path / "2.parquet")
    feed = feed_of(
        [tmp_path / "1.csv", tmp_path / "2.parquet"],
        workspace(tmp_path / "store"),
        weight="weight",
        largest_component=True,
        initial=cuts["initial"],
        batch=cuts.get("batch"),
        every="every" in cuts and f"{cuts['every']}s" or None,
        window_ns=cuts["window"] * SECOND if "window" in cuts else None,
    )
    expected = plain_replay(frame, **cuts)
    assert steps_of(feed) == [in_largest_component(frame, rows) for rows, _ in expected]
    assert [feed.batch(i).until for i in range(feed.count)] == [until for _, until in expected]
    assert any((tmp_path / "store").rglob("scratch.*")) == spill
    if spill:
        assert max(piece.rows for i in range(feed.count) for piece in feed.batch(i).add) <= 80


@pytest.mark.parametrize("form", ["parquet", "dask"])
def test_on_a_cluster_no_edge_comes_to_the_driver(client, tmp_path, monkeypatch, form):
    monkeypatch.setattr(pieces, "MOST_RETURNED", 0)
    monkeypatch.setattr(formats, "PART_BYTES", 1)
    frame = random_edges(1, rows=20_000)
    frame.to_parquet(tmp_path / "edges", row_group_size=5000)
    edges = tmp_path / "edges" if form == "parquet" else dd.from_pandas(frame, 4).persist()
    space = workspace(tmp_path / "store", choose_runner())
    feed = feed_of(edges, space, weight="weight", initial=0.5, batch=6000, largest_component=True)
    assert steps_of(feed) == [rows for rows, _ in plain_replay(frame, 0.5, 6000)]
    assert len(pickle.dumps([feed.batch(i) for i in range(feed.count)])) < 10_000


def test_a_workers_error_names_the_row_in_the_file(client, tmp_path):
    frame = random_edges(0)
    frame.loc[333, "weight"] = -1
    frame.to_parquet(tmp_path / "edges", row_group_size=100)
    with pytest.raises(InputError, match=r"row 334, column 3 \(weight\)"):
        feed_of(tmp_path / "edges", workspace(None, choose_runner()), weight="weight")


def test_a_periods_time_is_its_end_and_a_batchs_that_of_its_last_row():
    edges = [(1, 2, 10), (2, 3, 15), (3, 4, 16)]
    by_time, by_rows = feed_of(edges, time=3, every="5s"), feed_of(edges, time=3, batch=2)
    assert [by_time.batch(i).time // SECOND for i in range(by_time.count)] == [15, 20]
    assert [by_rows.batch(i).time // SECOND for i in range(by_rows.count)] == [15, 16]


def test_without_times_rows_keep_their_order_and_initial_alone_makes_two_steps():
    edges = np.arange(200)[::-1].reshape(100, 2)
    feed = feed_of(edges, initial=0.29)
    assert [len(rows) for rows in steps_of(feed)] == [29, 71]
    assert rows_of(feed.batch(1).add)[0] == ("141", "140")
    assert feed_of(edges, initial=1, batch=5).count == 1


def test_the_largest_component_is_that_of_all_files(write):
    paths = [write("1,2\n7,8\n8,9\n", "1.csv"), write("2,3\n3,4\n", "2.csv")]
    feed = feed_of(paths, largest_component=True)
    assert steps_of(feed) == [[("1", "2")], [("2", "3"), ("3", "4")]]


def test_the_fingerprint_follows_rows_and_cuts_but_not_pieces(tmp_path, request):
    def fingerprint(frame, batch=5):
        return feed_of(frame, workspace(tmp_path / "store"), batch=batch).fingerprint

    frame = random_edges(1)
    first = fingerprint(frame)
    assert len({first, fingerprint(frame, 6), fingerprint(frame[::-1])}) == 3
    request.getfixturevalue("tiny_pieces")
    assert fingerprint(frame) == first


def test_times_further_apart_than_an_int64_holds():
    steps = Replay(every="1w").cut(2, np.array([-9 * 10**18, 9 * 10**18]))
    assert steps.bounds == [0, 1, 2]
    assert 0 < steps.ends[1] - 9 * 10**18 <= 7 * 86400 * SECOND


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": 0}, "--initial"),
        ({"initial": 90}, "--initial"),
        ({"initial": 1e-7}, "leaves none"),
        ({"batch": 0}, "--batch"),
        ({"batch": 5, "every": "1d"}, "--batch or --every"),
        ({"every": "1d"}, "--time"),
        ({"batch": 1}, "1,000,001 steps"),
    ],
)
def test_bad_replays_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        feed_of(np.zeros((1_000_001, 2), np.int8), **options)
