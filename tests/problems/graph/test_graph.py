"""A graph's data, without any solver, against a dictionary of edges."""

import subprocess
import sys
from collections import defaultdict
from contextlib import closing

import numpy as np
import pytest

import incspec_dask as incspec
from incspec_dask.engine.placement import choose_runner
from incspec_dask.engine.runner import LocalRunner
from incspec_dask.ids import table
from incspec_dask.ids.column import IdColumn
from incspec_dask.inputs.edges.pieces import hold
from incspec_dask.problems.graph import adjacency, expiry, graph, log, merge, plan
from incspec_dask.problems.graph.batch import EdgeBatch, EdgeRows
from incspec_dask.problems.graph.graph import Graph
from incspec_dask.problems.graph.numbering import Numbering
from incspec_dask.problems.graph.stored_graph import StoredGraph
from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.opening import create_store, open_store
from incspec_dask.store.record import arrays_in

KINDS = ["undirected", "directed", "bipartite"]
WINDOW = 40


class Model:
    """A row is (side, id, birth), so that a returning id is another row."""

    def __init__(self, kind, weighted, timed, drop_isolated):
        self.kind, self.weighted, self.timed, self.drop = kind, weighted, timed, drop_isolated
        self.tables = [{}, {}] if kind == "bipartite" else [{}] * 2  # id: birth
        self.arrivals, self.step = defaultdict(list), 0

    def row(self, side, node):
        return side * (self.kind != "undirected"), node, self.tables[side].get(node)

    def edge(self, u, v):
        return frozenset((self.row(0, u), self.row(1, v)))

    def apply(self, leaving, removed, added, now):
        self.step += 1
        for side, nodes in enumerate(leaving):
            for node in nodes:
                self.tables[side].pop(node, None)
        for u, v in removed:
            self.arrivals.pop(self.edge(u, v), None)
        for u, v, weight, time in added:
            loop = u == v and self.kind != "bipartite"
            if not (loop and self.drop):
                self.tables[0].setdefault(u, self.step), self.tables[1].setdefault(v, self.step)
            if not loop:
                self.arrivals[self.edge(u, v)].append((weight, time))
        rows = {self.row(side, node) for side in (0, 1) for node in self.tables[side]}
        self.weights = {}
        for edge, arrivals in self.arrivals.items():
            live = [w for w, time in arrivals if not self.timed or time >= now - WINDOW]
            if live and edge <= rows:
                self.weights[edge] = sum(live) if self.weighted else 1.0
        if self.drop and self.weights:
            linked = {row for edge in self.weights for row in edge}
            for side, nodes in enumerate(self.tables):
                sides = [side] if self.kind == "bipartite" else [0, 1]
                for node in [n for n in nodes if not {self.row(s, n) for s in sides} & linked]:
                    del nodes[node]

    def matrix(self, rows):
        place, matrix = {row: i for i, row in enumerate(rows)}, np.zeros((len(rows),) * 2)
        for (u, v), weight in self.weights.items():
            if u in place and v in place:
                matrix[place[u], place[v]] = matrix[place[v], place[u]] = weight
        return matrix


def pieces(ends, weights=None, times=None):
    return hold(EdgeRows(IdColumn(ends[:, 0]), IdColumn(ends[:, 1]), weights, times), 150)


def dense(indptr, indices, weights, width):
    matrix, rows = np.zeros((len(indptr) - 1, width)), np.arange(len(indptr) - 1)
    np.add.at(
        matrix, (np.repeat(rows, np.diff(indptr)), indices), 1 if weights is None else weights
    )
    return matrix


def named_rows(subject, model):
    rows, results = [None] * subject.rows, subject.results()
    listed = [side.rows for side in subject.sides] if subject.sides else [range(subject.rows)]
    for side, numbers in enumerate(listed):
        ids = table.IdTable.load(results[("ids", "right_ids")[side]]).values().tolist()
        assert ids == list(model.tables[side])
        for number, node in zip(numbers, ids, strict=True):
            rows[number] = model.row(side, node)
    return rows


def check_edit(edit, results, old_rows, old, rows, new):
    kept = [i for i, row in enumerate(old_rows) if row in rows]
    assert edit.old_rows == len(old_rows) and rows[: len(kept)] == [old_rows[i] for i in kept]
    assert (edit.kept is None) == (len(kept) == len(old_rows)) == ("kept" not in results)
    if edit.kept is not None:
        assert edit.kept.tolist() == kept
        for side, name in enumerate(("kept", "right_kept")):
            if own := [row in rows for row in old_rows if row[0] == side]:
                assert results[name].read().tolist() == np.flatnonzero(own).tolist()
    grown = (0, len(rows) - len(kept))
    change = new - np.pad(old[np.ix_(kept, kept)], grown)
    cut = np.pad(np.delete(old[kept], kept, axis=1).sum(axis=1), grown)
    gained, lost = np.zeros((2, len(rows)))
    gained[edit.rows], lost[edit.rows] = edit.gained, edit.lost
    np.testing.assert_allclose(gained, change.clip(0).sum(axis=1), atol=1e-12)
    np.testing.assert_allclose(lost, cut - change.clip(max=0).sum(axis=1), atol=1e-12)
    assert (np.diff(edit.rows) > 0).all()
    if edit.delta is not None:
        change[edit.delta[:2]] -= edit.delta[2]
        assert edit.kept is None and np.abs(change).max() < 1e-12


def run_history(runner, store, kind, weighted, timed, drop, seed, steps):
    rng, model = np.random.default_rng(seed), Model(kind, weighted, timed, drop)
    options = {"tau": "auto", "window_ns": WINDOW if timed else None, "drop_isolated": drop}
    options |= {kind: True}
    subject, rows, matrix, deltas = Graph(runner, options, None, 4), [], None, 0
    for index in range(steps):
        now, span = 100 + 3 * index, 60 + 2 * index
        ends = rng.integers(span, size=(rng.choice([0, 2, 9, 9, 120]) if index else 200, 2))
        weights, times = rng.random(len(ends)), now - rng.integers(1, 45, size=len(ends))
        known = [sorted(edge) for edge in model.weights] if index else []
        removed = [(u[1], v[1]) for u, v in known if rng.random() < 0.01] + [(1, 999), (2, 3)]
        leaving = rng.integers(span, size=(1 + (kind == "bipartite"), 2 * (rng.random() < 0.2)))
        batch = EdgeBatch(
            pieces(ends, weights if weighted else None, times),
            pieces(np.array(removed)),
            now,
            now,
            weighted,
            **dict(
                zip(("remove_nodes", "remove_right_nodes"), map(IdColumn, leaving), strict=False)
            ),
        )
        draft = store.draft(index)
        edit, state = subject.apply(batch, draft), subject.save(draft)
        model.apply(
            leaving.tolist(), removed, zip(*ends.T.tolist(), weights, times, strict=True), now
        )

        old_rows, old, rows = rows, matrix, named_rows(subject, model)
        matrix, sides = model.matrix(rows), np.array([row[0] for row in rows])
        if index:
            check_edit(edit, subject.results(), old_rows, old, rows, matrix)
            deltas += edit.delta is not None
        else:
            means = [matrix[sides == side].sum(axis=1).mean() for side in np.unique(sides)]
            np.testing.assert_allclose(options["tau"], means)
        assert subject.summary["edges"] == len(model.weights)
        loops = np.count_nonzero(ends[:, 0] == ends[:, 1]) * (kind != "bipartite")
        assert subject.summary["self_loops"] == loops and subject.summary["absent"] >= 1
        masses = matrix.sum(axis=1) + np.take(means, sides)

        reader = StoredGraph(options, state)
        for side in np.unique(sides):
            own, other = sides == side, sides == (1 - side) * (kind != "undirected")
            np.testing.assert_allclose(reader.masses(side, [1, 0]), masses[own][[1, 0]])
            np.testing.assert_allclose(reader.masses(side), masses[own])
            assert reader.linked(3, side).tolist() == np.flatnonzero(matrix[own][3, other]).tolist()
        if rng.random() < 0.3:
            subject = Graph(runner, options, state, 4)
        some = np.flatnonzero(rng.random(len(rows)) < rng.choice([0.02, 0.5]))
        np.testing.assert_allclose(dense(*subject.entries(some), len(rows)), matrix[some])
        np.testing.assert_allclose(subject.masses(some[::-1]), masses[some[::-1]])
        assert subject.volume == pytest.approx(masses.sum())
        assert (
            subject.mass_range[0] - 1e-9
            <= masses.min()
            <= masses.max()
            <= subject.mass_range[1] + 1e-9
        )
        if rng.random() < 0.3:
            blocks = [block.load() for block in runner.fetch(subject.blocks)]
            parts = [dense(b["indptr"], b["indices"], b.get("weights"), len(rows)) for b in blocks]
            np.testing.assert_allclose(np.vstack(parts), matrix)
            assert subject.entry_count == sum(len(block["indices"]) for block in blocks)
    return deltas


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(adjacency, "LEAST_LOGGED", 100)
    monkeypatch.setattr(log, "MERGED_PARTS", 3)
    monkeypatch.setattr(merge, "MERGED_TOGETHER", 70)
    monkeypatch.setattr(expiry, "FIRST_READ", 2)
    monkeypatch.setattr(table, "LEAST_INDEXED", 20)
    monkeypatch.setattr(table, "FEW", 1)
    monkeypatch.setattr(graph, "MOST_DELTA", 1)


@pytest.mark.parametrize("drop", [False, True])
@pytest.mark.parametrize(("weighted", "timed"), [(0, 0), (0, 1), (1, 0), (1, 1)])
@pytest.mark.parametrize("kind", KINDS)
def test_random_histories(kind, weighted, timed, drop, small_limits, monkeypatch):
    seed = KINDS.index(kind) * 8 + 4 * weighted + 2 * timed + drop
    if seed % 3 == 0:
        monkeypatch.setattr(plan.Plan, "resident", lambda _, entries: [False] * len(entries))
    if seed % 3 == 1:
        monkeypatch.setattr("incspec_dask.problems.graph.rows.MOST_HELD", 0)
    with closing(LocalRunner(blocks=1 + seed % 5)) as runner:
        deltas = run_history(runner, create_store(None), kind, weighted, timed, drop, seed, 20)
    assert deltas or drop


@pytest.mark.parametrize("kind", KINDS)
def test_large_batches_are_numbered_in_shards(kind, small_limits, tmp_path, monkeypatch):
    monkeypatch.setattr(graph, "SPILL_COPIES", np.inf)
    monkeypatch.delattr(Numbering, "number_piece")
    monkeypatch.setattr(adjacency, "MOST_LOGGED", 0)
    with closing(LocalRunner()) as runner, closing(create_store(tmp_path)) as store:
        runner.workers = 2
        run_history(runner, store, kind, True, False, kind == "directed", 3, 4)


def test_a_random_history_on_a_cluster(client, small_limits, tmp_path, monkeypatch):
    monkeypatch.setattr(graph, "SPILL_COPIES", np.inf)
    with closing(choose_runner(blocks=3)) as runner, closing(create_store(tmp_path)) as store:
        assert runner.trip_seconds
        run_history(runner, store, "bipartite", True, True, True, 0, 4)


def test_a_heavy_edge_leaves_no_rounding_behind():
    def batch(add, remove):
        weights = np.array([weight for *_, weight in add], float)
        ends = np.array([edge[:2] for edge in add], int).reshape(-1, 2)
        removed = np.array(remove, int).reshape(-1, 2)
        return EdgeBatch(pieces(ends, weights), pieces(removed), None, None, True)

    store = create_store(None)
    with closing(LocalRunner()) as runner:
        subject = Graph(runner, {"tau": "dim", "window_ns": None}, None, 4)
        for index, rows in enumerate(
            [([(0, 1, 0.25), (1, 2, 0.5)], []), ([(0, 2, 1e30)], []), ([], [(0, 2)])]
        ):
            subject.apply(batch(*rows), store.draft(index))
    assert subject.options["tau"] == 0.75
    assert (subject.masses(np.arange(3)).tolist(), subject.volume) == ([1, 1.5, 1.25], 3.75)


def test_a_small_batch_reads_and_writes_no_large_array_whole(tmp_path, monkeypatch):
    size, rng, store = 1_200_000, np.random.default_rng(0), create_store(tmp_path)
    ends = np.c_[np.arange(size), np.arange(1, size + 1)] * 1_000_003
    options = {"tau": 1.0, "window_ns": None}

    def batch(ends):
        rows = EdgeRows(IdColumn(ends[:, 0]), IdColumn(ends[:, 1]))
        return EdgeBatch(hold(rows, size), [], None, None, False)

    with closing(LocalRunner()) as runner, closing(store):
        runner.threads = 1
        subject, draft = Graph(runner, options, None, 4), store.draft(0)
        subject.apply(batch(ends), draft)
        state, read, whole = subject.save(draft), StoredArray.read, []
        first = {array.key for array in arrays_in(state)}
        monkeypatch.setattr(StoredArray, "read", lambda a: whole.append(a.nbytes) or read(a))
        for index in (1, 2):
            subject, draft = Graph(runner, options, state, 4), store.draft(index)
            edit = subject.apply(batch(np.c_[rng.choice(ends[:, 0], 20), -np.arange(1, 21)]), draft)
            state, (_, neighbours, _) = subject.save(draft), subject.entries(edit.rows)
            assert subject.masses(neighbours).min() == 1 + index
    assert subject.rows == size + 21 and sum(whole) < 5000
    assert sum(array.nbytes for array in arrays_in(state) if array.key not in first) < 5000


def test_the_graph_of_an_earlier_release_is_read_without_heavy_imports(request):
    store = request.config.rootpath / "storage/frozen/format-1/graph.zarr"
    record = open_store(store).record(len(incspec.open_run(store)) - 1)
    masses = StoredGraph(record.settings, record.state["problem"]).masses()
    first = np.asarray(incspec.open_run(store)[-1].embedding)[:, 0]
    np.testing.assert_allclose(first**2, masses / masses.sum())

    script = (
        "import sys, incspec_dask.problems.graph.stored_graph, incspec_dask.problems.graph.graph;"
        "sys.exit(bool({'numba', 'distributed', 'pandas', 'pyarrow', 'scipy'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
