"""Edges from objects, from several files, and in later batches."""

import gzip
import io
import os
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from incspec_dask.errors import InputError
from incspec_dask.inputs import sources
from incspec_dask.inputs.edges import edge_update
from incspec_dask.inputs.options import ReadOptions
from tests.edge_feeds import feed_of, later, read, rows_of, steps_of, workspace
from tests.s3 import bucket, s3_endpoint  # noqa: F401

PAIRS = [(1, 2), (2, 3), (3, 1)]
TEXT = [("1", "2"), ("2", "3"), ("3", "1")]
FRAME = pd.DataFrame({"weight": [0.5, 2, 3], "from": [1, 2, 3], "to": [2, 3, 1]})
WEIGHTED = [(*pair, weight) for pair, weight in zip(TEXT, [0.5, 2, 3], strict=True)]
UPPER = np.array([[0, 2.0, 0, 0], [0, 5, 3, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
FULL = np.maximum(UPPER, UPPER.T)


@pytest.mark.parametrize(
    "make",
    [
        lambda: PAIRS,
        lambda: TEXT,
        lambda: iter(PAIRS),
        lambda: np.array(PAIRS, np.int8),
        lambda: np.array(PAIRS, np.uint64),
        lambda: np.array(PAIRS, float),
        lambda: np.array(TEXT),
        lambda: np.array(PAIRS, [("u", int), ("v", int)]),
        lambda: pd.DataFrame(PAIRS),
        lambda: FRAME,
        lambda: FRAME.convert_dtypes(),
        lambda: FRAME.astype(str),
        lambda: FRAME.astype("category"),
        lambda: FRAME.to_dict("list"),
        lambda: dd.from_pandas(FRAME, npartitions=2),
        lambda: nx.DiGraph(PAIRS),
        lambda: nx.DiGraph(PAIRS).edges,
    ],
)
def test_every_kind_of_object_gives_the_same_rows(make):
    assert read(make()) == TEXT
    assert rows_of(later(feed_of(PAIRS), make()).add) == TEXT


def test_weights_are_used_only_when_asked_for():
    graph = nx.DiGraph([(u, v, {"w": w}) for u, v, w in FRAME.to_numpy()[:, [1, 2, 0]]])
    triples = [(u, v, w) for (u, v), w in zip(PAIRS, FRAME.weight, strict=True)]
    for edges, name in ((FRAME, "weight"), (FRAME, True), (graph, "w"), (triples, 3)):
        feed = feed_of(edges, weight=name)
        assert feed.batch(0).weighted
        assert steps_of(feed)[0] == rows_of(later(feed, edges).add) == WEIGHTED
    assert not feed_of(graph).batch(0).weighted


def test_a_networkx_graph_keeps_its_nodes_and_their_order():
    graph = nx.Graph()
    graph.add_nodes_from([(0, 1), "alone", 2**70])
    graph.add_edge(2**70, (0, 1))
    assert feed_of(graph).batch(0).nodes.as_given().tolist() == list(graph)


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        ([(1, 2), (3,)], {}, r"Row 2 of the edges is \(3,\)"),
        ((1, 2), {}, "Row 1 of the edges is 1"),
        ([(1, None)], {}, "row 1, column 2: the id is missing"),
        (pd.DataFrame({"u": [1, 2], "v": [2, np.nan]}), {}, r"row 2, column 2 \(v\): the id is"),
        (pd.DataFrame({"u": ["a", None], "v": ["b", "c"]}), {}, "row 2, .* missing"),
        (np.array([[2.0**60, 1]]), {}, "too large to be exact"),
        ([(object(), 1)], {}, "turn the ids into strings"),
        (np.eye(2, 6), {}, r"shape \(m, 2\)"),
        ({1: [2, 3], 2: [3, 1]}, {}, "cannot be read from a dict"),
        (5, {}, "cannot be read from a int"),
        ([(1, 2, 0.5)], {}, "time or a weight"),
        ([(1, 2, -1)], {"weight": 3}, "row 1, column 3: the weight '-1' is negative"),
        ([(1, 2, np.nan)], {"weight": 3}, "NaN"),
        ([(1, 2, np.inf)], {"weight": 3}, "infinite"),
        (FRAME, {"weight": "w"}, "no column 'w' for --weight"),
        (FRAME, {"source": 2, "target": 2}, "serve twice"),
        (nx.path_graph(3), {"weight": "w"}, "no column 'w' for --weight"),
        (sp.csr_array((2, 3)), {}, "square"),
        (sp.csr_array(-FULL), {}, r"entry \(0, 1\): the weight -2 is negative"),
        (sp.csr_array([[0, 1], [2, 0]]), {}, r"not symmetric: entry \(0, 1\) is 1"),
        (sp.csr_array(FULL), {"time": 3}, "Leave out --time"),
        (PAIRS, {"window_ns": 5}, "--time"),
    ],
)
def test_bad_objects_are_refused(edges, options, message):
    with pytest.raises(InputError, match=message):
        read(edges, **options)


@pytest.mark.parametrize("dense", [FULL, UPPER, UPPER.T])
@pytest.mark.parametrize("form", [sp.csr_array, sp.coo_matrix, sp.lil_array, "int64"])
def test_each_edge_of_a_sparse_matrix_counts_once(dense, form):
    matrix = sp.csr_array(dense) if form == "int64" else form(dense)
    if form == "int64":
        matrix.indices, matrix.indptr = matrix.indices.astype(form), matrix.indptr.astype(form)
    batch = feed_of(matrix).batch(0)
    assert rows_of(batch.add) == [("0", "1", 2), ("1", "1", 5), ("1", "2", 3)]
    assert batch.nodes.as_given().tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("matrix", "symmetry"),
    [
        (sp.coo_array(FULL), "symmetric"),
        (sp.coo_array(FULL), "general"),
        (sp.coo_array(UPPER), "general"),
        (FULL, "symmetric"),
    ],
)
def test_each_edge_of_a_matrix_market_file_counts_once(tmp_path, matrix, symmetry):
    scipy.io.mmwrite(tmp_path / "a.mtx", matrix, symmetry=symmetry)
    batch = feed_of(tmp_path / "a.mtx").batch(0)
    rows = sorted((*sorted(row[:2]), row[2]) for row in rows_of(batch.add))
    assert rows == [("1", "2", 2), ("2", "2", 5), ("2", "3", 3)]
    assert batch.nodes.as_given().tolist() == [1, 2, 3, 4]
    assert not feed_of(tmp_path / "a.mtx", weight="none").batch(0).weighted


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("3 3 2\n2 1\n", "1 entries, where line 2 promises 2"),
        ("3 3 1\n4 1\n", "line 3, column 1: the index '4'"),
        ("3 3\n", "line 2"),
        ("2000000000 2000000000 1\n2 1\n", "needs about"),
    ],
)
def test_bad_matrix_market_files_are_refused(write, body, message):
    with pytest.raises(InputError, match=message):
        read(write("%%MatrixMarket matrix coordinate pattern symmetric\n" + body))


def test_values_cannot_join_a_graph_without_weights():
    feed = feed_of(PAIRS)
    assert rows_of(later(feed, sp.csr_array(np.eye(2)[::-1])).add) == [("0", "1")]
    with pytest.raises(InputError, match="without weights"):
        later(feed, sp.csr_array(FULL))


@pytest.mark.parametrize(
    "text",
    [
        "when,w,a,b\n1700000000,2,x,y\n",
        "b;a;W;When\ny;x;2;2023-11-14 22:13:20\n",
        "1700000000000 2 x y\n",
        "source,target,time,weight\nx,y,1700000000,2\n",
    ],
)
def test_later_files_are_read_like_the_first(write, text):
    first = write("when,w,a,b\n1600000000,1,p,q\n", "first.csv")
    feed = feed_of(first, source="a", target="b", weight="w", time="when")
    batch = later(feed, write(text))
    assert rows_of(batch.add) == [("x", "y", 2, 1700000000)]
    assert (batch.time, batch.until) == (17 * 10**17, 17 * 10**17 + 1)


def test_a_removal_needs_only_the_ends_but_an_addition_its_weights(write):
    feed = feed_of(write("0.5 1 2\n", "first.csv"), source=2, target=3, weight=1)
    for text in ("1 2\n", "-1 1 2\n"):
        assert rows_of(later(feed, remove=write(text)).remove) == [("1", "2")]
    with pytest.raises(InputError, match="weighted"):
        later(feed, write("1 2\n"))
    assert rows_of(later(feed, [(1, 2)]).add) == [("1", "2")]


def test_the_first_files_options_and_header_hold_for_later_ones(write):
    first = write("who:whom\nИван:b\n".encode("cp1251"), "first.csv")
    feed = feed_of(first, delimiter=":", encoding="cp1251", header=True)
    for encoding in ("cp1251", "utf-8", "utf-16"):
        path = write("who:whom\nИван:c\n".encode(encoding))
        assert rows_of(later(feed, path).add) == [("Иван", "c")]


def test_a_later_file_without_the_header_loses_no_row(write):
    feed = feed_of(write("who,whom\na,b\n", "first.csv"), header=True)
    assert rows_of(later(feed, remove=write("a,b\n")).remove) == [("a", "b")]


def test_unnamed_triples_are_not_matched_with_named_columns_in_another_order():
    with pytest.raises(InputError, match="which is which"):
        later(feed_of(FRAME, weight="weight"), [(1, 2, 3)])


def test_a_later_row_of_words_is_not_taken_for_a_header(write):
    feed = feed_of(write("a,b\nb,c\n", "first.csv"))
    assert len(rows_of(later(feed, write("x,y\na,b\nb,c\nc,a\n")).add)) == 4


def test_empty_batches(write):
    feed = feed_of(write("who,whom\n1,2\n", "first.csv"))
    files = [write(text, f"{i}.csv") for i, text in enumerate(["", "\n# none\n", "who,whom\n"])]
    for empty in (None, [], np.zeros((0, 2)), np.array([]), pd.DataFrame(), nx.Graph(), *files):
        update = edge_update(workspace(), empty, empty, feed.reading, ReadOptions(), time=5)
        batch = update.batch(0)
        assert (batch.add, batch.remove, batch.time, update.files) == ([], [], 5 * 10**9, {0: []})


def test_each_item_is_a_step_and_a_pattern_or_folder_is_one_item(write, tmp_path):
    paths = [write(f"{i},0\n", f"parts/part-{i}.csv") for i in (1, 2, 10)]
    write("", "parts/_SUCCESS")
    rows = [("1", "0"), ("2", "0"), ("10", "0")]
    assert steps_of(feed_of(paths)) == [[row] for row in rows]
    assert read(tmp_path / "parts") == read(f"{tmp_path}/parts/*") == rows
    assert read(write("1,0\n", "a [copy].csv")) == rows[:1]
    for missing, message in (("none.csv", "does not exist"), ("*.tsv", "No file matches")):
        with pytest.raises(InputError, match=message):
            read(tmp_path / missing)


def test_a_digest_covers_the_content_and_the_action(write):
    reading = feed_of(PAIRS).reading

    def digests(add=None, remove=None):
        return edge_update(workspace(), add, remove, reading, ReadOptions()).files[0]

    plain, packed = write("1,2\n"), write(gzip.compress(b"1,2\n"), "other.gz")
    assert digests(plain) == digests(packed) == feed_of(plain).files[0]
    assert digests(plain) != digests(remove=plain)
    assert digests(plain) != digests(write("1,3\n", "third.csv"))


def test_long_standard_input_goes_through_scratch_space(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "STREAM_PART", 100)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FRAME.to_parquet())))
    assert steps_of(feed_of("-", workspace(tmp_path / "store"))) == [TEXT]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=("1 2\n2 3\n3 1\n",), daemon=True).start()
    assert read(pipe) == TEXT


def test_a_file_on_a_web_server(write, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    write(gzip.compress(b"1 2\n2 3\n3 1\n"), "edges.gz")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        root = f"http://127.0.0.1:{server.server_port}"
        assert read(f"{root}/edges.gz") == TEXT
        with pytest.raises(InputError, match="404"):
            read(f"{root}/none.gz")
        server.shutdown()


def test_files_on_object_storage(bucket):  # noqa: F811
    FRAME[:2].to_parquet(f"{bucket}/edges/0.parquet")
    FRAME[2:].to_csv(f"{bucket}/edges/1.csv.gz")
    assert read(f"{bucket}/edges") == read(f"{bucket}/edges/*") == TEXT
    with pytest.raises(InputError, match="does not exist"):
        read(f"{bucket}/none.csv")


def test_reading_a_file_does_not_import_pandas(write, tmp_path):
    text = write("source,target,weight,time\n" + '"é",2,"0,5",15/4/2004 2:56 PM\n' * 5000)
    FRAME.assign(time=pd.Timestamp("2004-01-01")).to_parquet(tmp_path / "edges.parquet")
    script = f"""
import sys
from tests.edge_feeds import feed_of
from incspec_dask.ids.table import IdTable
for path in {[str(text), str(tmp_path / "edges.parquet")]!r}:
    rows = feed_of(path, weight="weight").batch(0).add[0].load()
    IdTable.empty().extend(rows.source)[0].extend(rows.target)[0].values()
assert "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])
