"""Graphs through the public interface, against a dictionary of edges and dense LAPACK."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sparse

import incspec_dask as incspec
from incspec_dask.inputs.edges import pieces
from incspec_dask.problems.graph import adjacency, log, plan
from tests.oracles import check_graph_step, distance, graph_operator, leading, pair

each_solver = pytest.mark.parametrize("solver", ["chebyshev", "subspace", "krylov", "lobpcg"])


def ring(size):
    return [(i, (i + 1) % size) for i in range(size)]


def unit(edges):
    return {pair(u, v): 1.0 for u, v in edges if u != v}


def communities(rng, nodes, count, draws):
    first = rng.integers(nodes, size=draws)
    inside = (first + count * rng.integers(nodes // count, size=draws)) % (nodes // count * count)
    return np.c_[first, np.where(rng.random(draws) < 0.9, inside, rng.integers(nodes, size=draws))]


@each_solver
def test_new_community(solver):
    rng = np.random.default_rng(0)
    edges = ring(2000) + rng.integers(2000, size=(6000, 2)).tolist()
    clique = [(2000 + i, 2000 + j) for i in range(10) for j in range(i)]
    with incspec.track_graph(edges, rank=2, tau=0, solver=solver) as tracker:
        step = tracker.update(add=clique)
    np.testing.assert_allclose(step.eigenvalues[:2], 1, atol=1e-6)
    rows = np.asarray(step.embedding)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    assert step.status == "converged"
    assert np.abs(rows[:2000] @ rows[2000:].T).max() < 0.05


@each_solver
@pytest.mark.parametrize(
    ("edges", "expected"),
    [
        (ring(12), [1, 0.75**0.5, 0.75**0.5, 0.5, 0.5]),
        (ring(120), np.cos(np.pi / 60 * np.array([0, 1, 1, 2, 2]))),
        ([(3 * t + i, 3 * t + (i + 1) % 3) for t in range(3) for i in range(3)], [1, 1, 1]),
        ([(0, 1), (1, 2), (2, 3)], [1, 0.5]),
        ([(0, 1)], [1, -1]),
    ],
)
def test_known_spectra(solver, edges, expected):
    with incspec.track_graph(edges, rank=len(expected), tau=0, solver=solver) as tracker:
        np.testing.assert_allclose(tracker.step.eigenvalues[: len(expected)], expected, atol=1e-7)
        check_graph_step(tracker.step, unit(edges), 0)


@each_solver
@pytest.mark.parametrize(
    ("edges", "second"),
    [
        (ring(12), 0.75**0.5),
        ([(i, j) for i in range(70) for j in range(i)], -1 / 69),
        ([(0, i) for i in range(1, 100)], 0),
        ([(2 * i, 2 * i + 1) for i in range(60)], 1),
    ],
    ids=["ring", "clique", "star", "matching"],
)
def test_rank_inside_a_tie(solver, edges, second):
    with pytest.warns(incspec.ConvergenceWarning, match="tied"):
        steps = [incspec.track_graph(edges, rank=2, tau=0, solver=solver).step for _ in range(2)]
    vectors = np.asarray(steps[0].embedding)
    assert steps[0].status == "tied"
    np.testing.assert_allclose(steps[0].eigenvalues[:2], [1, second], atol=1e-7)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(2), atol=1e-9)
    np.testing.assert_array_equal(vectors, steps[1].embedding)


def test_a_tie_names_a_clear_rank_and_strict_refuses_it(tmp_path):
    with pytest.raises(incspec.ConvergenceError, match="Rank [13] has a clear gap"):
        incspec.track_graph(ring(12), tmp_path / "s", rank=2, tau=0, strict=True)
    assert not (tmp_path / "s").exists()


@each_solver
def test_isolated_and_returning_nodes_keep_their_rows(solver):
    with incspec.track_graph(
        list(zip("abc", "bcd", strict=True)), rank=1, tau=0, solver=solver
    ) as t:
        step = t.update(remove=[("c", "d")])
        assert list(step.ids) == list("abcd")
        np.testing.assert_allclose(np.asarray(step.embedding)[:, 0], [0.5, 0.5**0.5, 0.5, 0])
        assert step.eigenvalues[0] == pytest.approx(1)
        with pytest.warns(incspec.ConvergenceWarning):
            step = t.update(remove=[("a", "b"), ("c", "b")])
        assert not step.eigenvalues.any()
        step = t.update(add=[("d", "c")])
        assert list(step.ids) == list("abcd")
        check_graph_step(step, unit([("c", "d")]), 0)


def test_rank_too_large_gives_both_numbers():
    with pytest.raises(incspec.InputError, match="rank 5 is above 2"):
        incspec.track_graph([(0, 1)], rank=5)


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_index_type(index_type):
    rows, columns = np.array(ring(4), index_type).T
    matrix = sparse.csr_array((np.ones(4), (rows, columns)), shape=(4, 4))
    step = incspec.track_graph(matrix + matrix.T, rank=3, tau=0).step
    np.testing.assert_allclose(step.eigenvalues[:3], [1, 0, 0], atol=1e-12)


@each_solver
@pytest.mark.parametrize("seed", range(4))
def test_no_step_of_a_random_history_is_outside_its_bounds(solver, seed, tmp_path, monkeypatch):
    monkeypatch.setattr(log, "MERGED_PARTS", 3)
    monkeypatch.setattr(adjacency, "LEAST_LOGGED", 100)
    rng = np.random.default_rng(seed)
    nodes, tau, weighted = int(rng.integers(60, 200)), [0, 0.5, 3, 1][seed % 4], seed % 3 == 1
    rank, store, edges = int(rng.integers(2, 6)), tmp_path / "s", {}

    def batch(rows):
        weights = rng.exponential(size=len(rows)) if weighted else np.ones(len(rows))
        for (u, v), weight in zip(rows.tolist(), weights, strict=True):
            if u != v:
                edges[pair(u, v)] = weight + weighted * edges.get(pair(u, v), 0)
        return pd.DataFrame({"u": rows[:, 0], "v": rows[:, 1], "w": weights}) if weighted else rows

    options = {"rank": rank, "tau": tau, "solver": solver, "blocks": 1 + seed % 3}
    first = batch(communities(rng, nodes, rank, 5 * nodes))
    tracker = incspec.track_graph(first, store, weight="w" if weighted else None, **options)
    old = graph_operator(tracker.step.ids, edges, tau)
    for _ in range(10):
        known = list(edges)
        gone = [known[i] for i in rng.choice(len(known), rng.choice([0, 1, 30]), replace=False)]
        for edge in gone:
            del edges[edge]
        nodes += rng.choice([0, 0, 3])
        added = batch(communities(rng, nodes, rank, rng.choice([0, 1, 5, 60])))
        if rng.random() < 0.3:
            tracker.close()
            tracker = incspec.resume(store)
        with warnings.catch_warnings(action="ignore", category=incspec.ConvergenceWarning):
            step = tracker.update(add=added, remove=gone)
        assert step.status != "unconverged"
        new = check_graph_step(step, edges, tau)
        row, old = tracker.history().iloc[-1], np.pad(old, (0, len(new) - len(old)))
        assert row.edges == len(edges)
        assert np.linalg.norm(new - old, 2) <= row.perturbation_bound + 1e-12
        assert not np.linalg.norm(new - old, 2) > row.sparse_update_bound + 1e-12
        old = new
    tracker.run.verify(deep=True)
    tracker.close()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("streamed", [False, True])
def test_a_window_keeps_exactly_the_recent_rows(weighted, streamed, tmp_path, monkeypatch):
    if streamed:
        monkeypatch.setattr(plan.Plan, "resident", lambda _, entries: [False] * len(entries))
    rng, day, live = np.random.default_rng(1), 86_400, []

    def arrivals(days):
        rows = communities(rng, 60, 2, 300)
        times = 1_600_000_000 + day * days + rng.integers(day, size=300)
        frame = pd.DataFrame({"u": rows[:, 0], "v": rows[:, 1], "w": rng.random(300), "t": times})
        live.extend(frame.itertuples(index=False))
        return frame

    options = {"time": "t", "weight": "w" if weighted else None, "tau": 1, "rank": 2, "blocks": 2}
    incspec.track_graph(arrivals(0), tmp_path / "s", window="2d", **options).close()
    for days in range(1, 7):
        gone = {pair(row.u, row.v) for row in live[-20:]}
        live[:] = [row for row in live if pair(row.u, row.v) not in gone]
        with incspec.resume(tmp_path / "s") as tracker:
            step = tracker.update(add=arrivals(days), remove=list(gone))
        now, edges = max(row.t for row in live), {}
        for u, v, weight, time in live:
            if time > now - 2 * day and u != v:
                edges[pair(u, v)] = edges.get(pair(u, v), 0) + weight if weighted else 1
        check_graph_step(step, edges, 1)
        assert tracker.history().edges.iloc[-1] == len(edges)
    assert tracker.history().expired.sum() > 0


def test_oddities_are_counted_and_an_empty_batch_is_a_step(caplog):
    with incspec.track_graph([*ring(7), (1, 0), (3, 3)], rank=3) as tracker:
        tracker.update(remove=[(0, 3), (0, 99), (1, 0)])
        step = tracker.update()
        history = tracker.history()
    assert history[["edges", "self_loops", "absent", "removed"]].to_numpy().tolist() == [
        [7, 1, 0, 0],
        [6, 0, 2, 1],
        [6, 0, 0, 0],
    ]
    assert "2 of the edges to remove were absent" in caplog.text
    assert (step.index, history.solved.tolist()) == (2, [True, True, False])
    assert tracker.run.settings["tau"] == 2


@each_solver
def test_college_messages_stay_within_the_bound(solver, data_file, tmp_path):
    from scipy.sparse.linalg import eigsh

    path = data_file("CollegeMsg.txt.gz")
    options = {"largest_component": True, "tau": 1, "rank": 8, "initial": 0.995, "batch": 50}
    incspec.track_graph(path, tmp_path / "s", solver=solver, **options).close()
    run, rows = incspec.open_run(tmp_path / "s"), np.loadtxt(path, int)
    assert run.history()[["nodes", "edges"]].iloc[-1].tolist() == [1893, 13835]
    rows = rows[np.argsort(rows[:, 2], kind="stable"), :2]
    for step in run[::3]:
        seen = rows[: int(0.995 * len(rows)) + 50 * step.index]
        edges = unit(seen[np.isin(seen[:, 0], step.ids)].tolist())
        exact = eigsh(graph_operator(step.ids, edges, 1), 8, which="LA")[1]
        assert distance(step.embedding, exact) <= step.error_bound <= 1e-3


def test_a_cluster_gives_the_embedded_result(client, tmp_path, monkeypatch):
    monkeypatch.setattr(log, "MERGED_PARTS", 3)
    rng = np.random.default_rng(0)
    rows = communities(rng, 300, 3, 3000)
    with incspec.track_graph(rows, tmp_path / "s", rank=3, tau=1, blocks=3) as tracker:
        assert tracker._driver.runner.trip_seconds
        for size in (5, 5, 5, 2000):
            rows = np.vstack([rows, communities(rng, 330, 3, size)])
            check_graph_step(tracker.update(add=rows[-size:]), unit(rows.tolist()), 1)


def test_a_job_that_cannot_fit_is_refused_with_the_size_needed(tmp_path):
    with pytest.raises(incspec.InputError, match=r"needs \d+ MB in each process, and has 50 MB"):
        incspec.track_graph(ring(100), tmp_path / "s", rank=3, memory_limit="50MB")
    assert not (tmp_path / "s").exists()


def test_a_graph_beyond_the_memory_limit_is_spilled_and_streamed(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "PROCESS_BYTES", 0)
    monkeypatch.setattr(plan, "LEAST_ENTRIES", 1000)
    rows = communities(np.random.default_rng(0), 300, 3, 30_000)
    options = {"rank": 3, "tau": 1, "memory_limit": "500kB"}
    with incspec.track_graph(rows[:15_000], tmp_path / "s", **options) as tracker:
        assert not tracker._driver._problem.graph.resident
        assert any((tmp_path / "s/scratch").iterdir())
        for start, stop in ((15_000, 15_050), (15_050, 15_100), (15_100, 30_000)):
            check_graph_step(tracker.update(add=rows[start:stop]), unit(rows[:stop].tolist()), 1)


def test_the_automatic_rank_grows_and_shrinks_after_three_steps():
    rng = np.random.default_rng(0)
    old, new = communities(rng, 240, 3, 6000), 240 + communities(rng, 160, 2, 4000)
    bridges = rng.integers(400, size=(300, 2))
    with incspec.track_graph(old, tau=2) as tracker:
        tracker.update(add=np.vstack([new, bridges]))
        for _ in range(3):
            tracker.update(add=rng.integers(400, size=(5, 2)))
        tracker.update(remove=new)
        for _ in range(3):
            tracker.update(add=rng.integers(240, size=(5, 2)))
        assert tracker.history()["rank"].tolist() == [3, 3, 3, 5, 5, 5, 5, 3, 3]


@each_solver
def test_the_papers_predictions_hold_where_their_condition_does(solver, tmp_path):
    rng = np.random.default_rng(0)
    rows = communities(rng, 200, 2, 12_000)
    with incspec.track_graph(rows, tmp_path / "s", rank=2, tau=0, solver=solver) as tracker:
        spaces = [leading(graph_operator(tracker.step.ids, unit(rows.tolist()), 0), 2)[1]]
        for _ in range(5):
            rows = np.vstack([rows, rng.integers(200, size=(8, 2))])
            step = tracker.update(add=rows[-8:])
            spaces.append(leading(graph_operator(step.ids, unit(rows.tolist()), 0), 2)[1])
        history = tracker.history()[1:]
    moves = [distance(*pair_) for pair_ in zip(spaces, spaces[1:], strict=False)]
    assert np.all(moves <= history.distance_bound) and history.distance_bound.max() < 0.1
    assert np.all(history.iterations <= history.iteration_bound) and history.iterations.min() > 0
    assert np.all(history.iteration_bound < history.random_start_bound)


def test_rank_one_of_two_separate_communities_is_tied():
    rng = np.random.default_rng(0)
    edges = rng.integers(100, size=(1200, 2)) + 100 * rng.integers(2, size=(1200, 1))
    with (
        pytest.warns(incspec.ConvergenceWarning, match="tied"),
        incspec.track_graph(edges, rank=1, tau=0) as tracker,
    ):
        assert tracker.step.status == "tied"


@pytest.mark.parametrize("spilled", [False, True])
def test_each_file_of_an_update_is_a_step(spilled, tmp_path, monkeypatch):
    if spilled:
        monkeypatch.setattr(pieces, "MOST_HELD", 1)
    first, *later = np.split(communities(np.random.default_rng(0), 90, 3, 1200), [900, 1000, 1100])
    files = [tmp_path / f"{i}.txt" for i in range(3)]
    for file, edges in zip(files, later, strict=True):
        np.savetxt(file, edges, "%d")
    with incspec.track_graph(first, tmp_path / "store", rank=3, tau=1) as tracker:
        assert tracker.update(add=files[:2], remove=first[:20]).index == 2
        assert tracker.update(add=files).index == 3  # two were applied already
        weights = {e: 1.0 for e in unit(first) if e not in unit(first[:20])}
        for index, edges in enumerate(later, 1):
            weights |= unit(edges)
            check_graph_step(tracker.run[index], weights, 1)
