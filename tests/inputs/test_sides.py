"""Directions, two sets of ids, and lists of nodes."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from incspec_dask.errors import InputError
from incspec_dask.inputs.edges import edge_update
from incspec_dask.inputs.options import ReadOptions
from tests.edge_feeds import feed_of, later, read, rows_of, workspace

RATINGS = pd.DataFrame([[5.0, 0, 1], [0, 2, 0]], ["ann", "7"], ["7", "up", "heat"])
RATED = [("ann", "7", 5), ("ann", "heat", 1), ("7", "up", 2)]


def test_a_directed_graph_keeps_each_direction(tmp_path):
    matrix = sparse.coo_array([[0, 2.0], [3, 0]])
    assert read(matrix, directed=True) == [("0", "1", 2), ("1", "0", 3)]
    assert rows_of(later(feed_of(matrix, directed=True), matrix.T).add)[0] == ("0", "1", 3)
    assert read(nx.DiGraph([(2, 1)]), directed=True) == [("2", "1")]
    assert read(nx.Graph([(1, 2), (2, 2)]), directed=True) == [("1", "2"), ("2", "2"), ("2", "1")]
    for symmetry, count in (("general", 2), ("symmetric", 2)):
        io.mmwrite(tmp_path / "a.mtx", matrix + matrix.T, symmetry=symmetry)
        assert len(set(read(tmp_path / "a.mtx", directed=True))) == count


def test_named_ends_keep_their_direction_after_unnamed_ones():
    feed = feed_of(np.array([[1, 2]]), directed=True), feed_of([(1, 2)], bipartite=True)
    for first in feed:
        assert rows_of(later(first, pd.DataFrame({"target": [5], "source": [4]})).add) == [
            ("4", "5")
        ]


def test_a_rectangular_table_has_two_sides(write):
    gaps = RATINGS.replace(0, np.nan).rename_axis("user")
    for data in (RATINGS, gaps, write(RATINGS.to_csv())):
        batch = feed_of(data, bipartite=True).batch(0)
        assert rows_of(batch.add) == RATED
        assert batch.nodes.as_given().tolist() == ["ann", "7"]
        assert batch.right_nodes.as_given().tolist() == ["7", "up", "heat"]
    batch = feed_of(sparse.csr_array(RATINGS), bipartite=True).batch(0)
    assert (len(batch.nodes), len(batch.right_nodes), len(rows_of(batch.add))) == (2, 3, 3)
    with pytest.raises(InputError, match="--bipartite"):
        feed_of(sparse.csr_array(RATINGS))


def test_a_pivot_of_numbered_users_and_films():
    listed = pd.DataFrame({"u": [10, 10, 30], "f": [1, 3, 2], "stars": [5.0, 1, 2]})
    pivot = listed.pivot(index="u", columns="f", values="stars")
    assert read(pivot, bipartite=True) == read(listed, bipartite=True, weight="stars")
    assert read(listed[::-1], bipartite=True) == [("30", "2"), ("10", "3"), ("10", "1")]


def test_the_sides_of_a_networkx_graph():
    graph = nx.Graph([("film", "ann"), ("bo", "film")])
    with pytest.raises(InputError, match="bipartite=0 or 1"):
        feed_of(graph, bipartite=True)
    nx.set_node_attributes(graph, {"film": 1, "ann": 0, "bo": 0}, "bipartite")
    assert read(graph, bipartite=True) == [("ann", "film"), ("bo", "film")]


def test_the_largest_component_keeps_the_sides_apart():
    edges = [(7, 7), (1, 2), (2, 3), (1, 4)]
    assert read(edges, bipartite=True, largest_component=True) == [("1", "2"), ("1", "4")]


def leaving(feed, ids, **options):
    update = edge_update(
        workspace(), None, None, feed.reading, ReadOptions(), remove_nodes=ids, **options
    )
    batch = update.batch(0)
    sides = batch.remove_nodes, batch.remove_right_nodes
    return [side and side.text().to_pylist() for side in sides]


@pytest.mark.parametrize(
    "text",
    ["Ann Lee\n7\n", "id\nAnn Lee\n\n7", "# gone\nuser\nAnn Lee\n7\n", "why,id\nx,Ann Lee\ny,7\n"],
)
def test_files_and_objects_list_nodes(write, text):
    feed = feed_of([("Ann Lee", 7)])
    for ids in (write(text), [write(text)], ["Ann Lee", 7], pd.Series(["Ann Lee", "7"], [5, 9])):
        assert leaving(feed, ids) == [["Ann Lee", "7"], None]
    assert leaving(feed, np.array([7])) == leaving(feed, {7}) == [["7"], None]
    with pytest.raises(InputError, match="which of them lists the ids"):
        leaving(feed, write("1,2\n3,4\n"))


def test_the_side_of_nodes_that_leave(write):
    feed = feed_of(write("user,film\n7,7\n", "first.csv"), bipartite=True)
    assert leaving(feed, write("film\n7\n")) == leaving(feed, [7], side="right") == [None, ["7"]]
    assert leaving(feed, write("user\n7\n")) == leaving(feed, [7]) == [["7"], None]
