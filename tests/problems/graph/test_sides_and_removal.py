"""Two sides and nodes that leave, through the public interface, against dense LAPACK."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sparse

import incspec_dask as incspec
from incspec_dask.cli.main import main
from incspec_dask.store.opening import open_store
from incspec_dask.store.record import arrays_in
from tests.oracles import check_graph_step, distance, pair


def planted_pairs(rng, sources, targets, count):
    """Three groups on each side, with nine in ten edges inside one."""
    ends = np.c_[rng.integers(sources, size=count), rng.integers(targets // 3 * 3, size=count)]
    inside = rng.random(count) < 0.9
    ends[inside, 1] += ends[inside, 0] % 3 - ends[inside, 1] % 3
    return ends


def check_two_sides(step, weights, taus):
    rows, columns = pd.Index(step.ids), pd.Index(step.right_ids)
    matrix = np.zeros((len(rows), len(columns)))
    for (source, target), weight in weights.items():
        matrix[rows.get_loc(source), columns.get_loc(target)] = weight
    matrix /= np.sqrt(np.outer(matrix.sum(axis=1) + taus[0], matrix.sum(axis=0) + taus[1]))
    left, values, right = np.linalg.svd(matrix)
    assert step.status == "converged"
    assert distance(step.embedding, left[:, : step.rank]) <= step.error_bound + 1e-12
    assert distance(step.right_vectors, right[: step.rank].T) <= step.error_bound + 1e-12
    np.testing.assert_allclose(step.singular_values[: step.rank], values[: step.rank], atol=1e-5)


@pytest.mark.parametrize("kind", ["directed", "bipartite"])
def test_growth_removal_and_return_across_resumes(kind, tmp_path):
    rng, bipartite = np.random.default_rng(0), kind == "bipartite"
    sizes, edges = np.array([45, 150 if bipartite else 45]), {}

    def batch(count):
        frame = pd.DataFrame(planted_pairs(rng, *sizes, count), columns=["u", "v"])
        frame["w"] = rng.random(count) + 0.5
        for u, v, weight in frame.itertuples(index=False):
            if u != v or bipartite:
                edges[u, v] = edges.get((u, v), 0) + weight
        return frame

    with incspec.track_graph(batch(900), tmp_path, weight="w", rank=3, **{kind: True}) as tracker:
        step, taus = tracker.step, tracker.run.settings["tau"]
    total = sum(edges.values())
    assert taus == pytest.approx([total / len(step.ids), total / len(step.right_ids)])
    for index in range(4):
        sizes += 3
        side, before = index % 2 if bipartite else 0, [list(step.ids), list(step.right_ids)]
        gone, sides = [before[side][2], before[side][-1]], [side] if bipartite else [0, 1]
        for edge in [edge for edge in edges if any(edge[s] in gone for s in sides)]:
            del edges[edge]
        with incspec.resume(tmp_path) as tracker:
            step = tracker.update(remove_nodes=gone, side=("left", "right")[side])
            for s, ids in enumerate([step.ids, step.right_ids]):
                assert list(ids) == [i for i in before[s] if not (s in sides and i in gone)]
            check_two_sides(step, edges, taus)
            check_two_sides(step := tracker.update(add=batch(150)), edges, taus)
    tracker.run.verify(deep=True)


def test_a_rectangular_matrix_and_a_digraph():
    ends = planted_pairs(np.random.default_rng(1), 30, 60, 500)
    matrix = sparse.coo_array((np.ones(len(ends)), ends.T), shape=(31, 62)).tocsr()
    step = incspec.track_graph(matrix, bipartite=True, weight=True, rank=3, tau=1).step
    assert (list(step.ids), list(step.right_ids)) == (list(range(31)), list(range(62)))
    check_two_sides(step, dict(matrix.todok()), [1, 1])

    graph = nx.DiGraph(ends.tolist())
    step = incspec.track_graph(graph, directed=True, rank=3, tau=1).step
    assert list(step.ids) == list(step.right_ids) == list(graph)
    check_two_sides(step, {(u, v): 1 for u, v in graph.edges if u != v}, [1, 1])


def test_after_removal_a_step_is_a_fresh_run_and_pruning_leaves_no_trace(tmp_path):
    ends = planted_pairs(np.random.default_rng(2), 399, 399, 5000).tolist()
    edges = [(f"{'gone' if u < 100 else 'stay'}{u}", f"stay{v}") for u, v in ends if v >= 100]
    store, listed = tmp_path / "s", tmp_path / "ids.txt"
    incspec.track_graph(edges, store, rank=3, tau=2, clusters=3).close()
    listed.write_text("".join(f"gone{i}\n" for i in range(100)))
    assert main(["update", str(store), str(listed), "--remove-nodes"]) == 0

    run, rest = incspec.open_run(store), [edge for edge in edges if "gone" not in edge[0]]
    step, fresh = run[-1], incspec.track_graph(rest, rank=3, tau=2).step
    assert list(step.ids) == [node for node in run[0].ids if "gone" not in node]
    assert run.history().removed_nodes.tolist() == [0, 100]
    check_graph_step(step, {pair(u, v): 1 for u, v in rest if u != v}, 2)
    same_order = fresh.to_pandas().loc[step.ids]
    assert distance(step.embedding, same_order) <= step.error_bound + fresh.error_bound

    def names_them(folder):
        return any(b"gone42" in path.read_bytes() for path in folder.rglob("*") if path.is_file())

    (out := tmp_path / "out").mkdir()
    for what in ("embedding", "features", "labels", "movement"):
        assert main(["export", str(store), "--what", what, "-o", str(out / f"{what}.csv")]) == 0
    assert names_them(store) and not names_them(out)
    run.prune([])
    assert main(["report", str(store), "-o", str(out / "report.html")]) == 0
    assert not names_them(store) and not names_them(out)
    heights = {array.shape[0] for array in arrays_in(vars(open_store(store).record(1)))}
    assert len(step.ids) in heights and len(step.ids) + 100 not in heights
    run.verify(deep=True)


@pytest.mark.parametrize("kind", ["undirected", "directed", "bipartite"])
def test_a_windowed_replay_keeps_only_nodes_with_edges(kind, tmp_path):
    rng = np.random.default_rng(3)
    days = np.repeat(np.arange(8), 400)
    frame = pd.DataFrame(planted_pairs(rng, 45, 45, len(days)) + 9 * days[:, None], columns=[*"uv"])
    frame["time"] = pd.Timestamp("2024-01-01 12:00") + pd.to_timedelta(days, "D")
    options = {"window": "2d", "every": "1d", "drop_isolated": True, "rank": 3, "tau": 1}
    options |= {} if kind == "undirected" else {kind: True}
    with incspec.track_graph(frame, tmp_path, **options) as tracker:
        run = tracker.run
    assert len(run) == 8
    for day, step in enumerate(run):
        live = frame[
            (days <= day) & (days > day - 2) & ((frame.u != frame.v) | (kind == "bipartite"))
        ]
        assert set(step.ids) == {*live.u, *([] if kind == "bipartite" else live.v)}
        if kind == "undirected":
            check_graph_step(step, dict.fromkeys(map(pair, live.u, live.v), 1), 1)
        else:
            check_two_sides(step, dict.fromkeys(zip(live.u, live.v, strict=True), 1), [1, 1])


@pytest.mark.filterwarnings("ignore::incspec_dask.ConvergenceWarning")
def test_a_stream_outlives_a_quiet_spell():
    edges = planted_pairs(np.random.default_rng(4), 30, 30, 300)
    frame = pd.DataFrame({"u": edges[:, 0], "v": edges[:, 1], "time": pd.Timestamp("2024-01-01")})
    with incspec.track_graph(frame, window="1d", drop_isolated=True, rank=3, tau=1) as tracker:
        assert len(tracker.update(time="2024-01-05").ids) == 30
        assert list(tracker.update(add=[(40, 41)], time="2024-01-06").ids) == [40, 41]
        step = tracker.update(add=edges, time="2024-01-09")
    assert (step.rank, len(step.ids)) == (3, 30)
    check_graph_step(step, {pair(u, v): 1 for u, v in edges.tolist() if u != v}, 1)


def test_bad_requests_are_refused_and_change_nothing(tmp_path, caplog):
    edges = [(1, 1), (1, 2), (2, 2), (3, 2), (3, 4)]
    with pytest.raises(incspec.InputError, match="cannot be both"):
        incspec.track_graph(edges, directed=True, bipartite=True)
    with incspec.track_graph(edges, tmp_path / "s", bipartite=True, rank=1) as tracker:
        with pytest.raises(incspec.InputError, match="side of the graph without nodes"):
            tracker.update(remove_nodes=[1, 2, 4], side="right")
        with pytest.raises(incspec.InputError, match="nodes to remove"):
            tracker.update(add=edges, side="right")
        step = tracker.update(remove_nodes=[4, 1])
    assert (step.index, list(step.ids), list(step.right_ids)) == (1, [2, 3], [1, 2, 4])
    assert "1 of the nodes to remove were absent" in caplog.text

    (tmp_path / "ids").write_text("2\n")
    update = ["update", str(tmp_path / "s"), str(tmp_path / "ids")]
    assert main([*update, "--remove-nodes", "--remove"]) == main([*update, "--side", "left"]) == 2
    assert main([*update, "--remove-nodes", "--side", "right"]) == 0
    step = incspec.open_run(tmp_path / "s")[-1]
    assert (step.index, list(step.ids), list(step.right_ids)) == (2, [2, 3], [1, 4])
