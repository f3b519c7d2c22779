import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from incspec_dask import open_run, resume, track_graph
from incspec_dask.cli.main import main
from tests.samples import block_model

SOLVERS = ["chebyshev", "subspace", "krylov", "lobpcg"]


def clique(nodes):
    return [(a, b) for a in nodes for b in nodes if a < b]


@pytest.mark.parametrize("solver", SOLVERS)
def test_three_triangles_are_three_clusters(solver):
    edges = clique("abc") + clique("def") + clique("ghi")
    with track_graph(edges, rank=3, tau=0, clusters="auto", solver=solver) as tracker:
        assert adjusted_rand_score(tracker.step.labels, np.arange(9) // 3) == 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_path_of_four_splits_at_its_middle_edge(solver):
    edges = [(0, 1), (1, 2), (2, 3)]
    with track_graph(edges, rank=2, tau=0, clusters=2, solver=solver) as tracker:
        assert tracker.step.labels.tolist() in ([0, 0, 1, 1], [1, 1, 0, 0])


def test_a_new_separate_community_gets_a_cluster_of_its_own():
    edges, _ = block_model([1000, 1000], 12_000, mixing=0.2)
    with track_graph(edges, rank=2, tau=0, clusters=2) as tracker:
        step = tracker.update(add=clique(range(5000, 5010)))
    assert adjusted_rand_score(step.labels, step.ids >= 5000) == 1


def test_a_node_that_loses_its_edges_stays_in_its_cluster():
    edges = [*clique(range(5)), *clique(range(5, 9)), (0, 5), (8, 9)]
    with track_graph(edges, rank=2, tau=0, clusters=2) as tracker:
        before = tracker.step.labels
        assert np.array_equal(tracker.update(remove=[(8, 9)]).labels, before)
    assert before[9] == before[8] != before[0]


def test_numbers_and_coordinates_hold_still_over_100_batches(tmp_path):
    edges, community = block_model([60] * 4, 5000)  # equal sizes make the eigenvectors turn
    batches = np.array_split(edges[3000:], 100)
    with track_graph(edges[:3000], tmp_path / "s", rank=4, clusters=4) as tracker:
        for batch in batches[:50]:
            tracker.update(add=batch)
    with resume(tmp_path / "s") as tracker:
        for batch in batches[50:]:
            tracker.update(add=batch)
    first, *steps = open_run(tmp_path / "s")
    assert len(steps) == 100
    assert adjusted_rand_score(first.labels, community[first.ids]) == 1
    before = np.asarray(first.aligned)
    for step in steps:
        assert np.array_equal(step.labels, first.labels)
        aligned = np.asarray(step.aligned)
        # No rotation can bring two bases closer than the chords of their principal angles.
        sines = np.linalg.svd(aligned - before @ (before.T @ aligned), compute_uv=False)
        chords = 2 * np.sin(np.arcsin(sines) / 2)
        assert np.linalg.norm(aligned - before) <= np.linalg.norm(chords) + 1e-6
        assert step.movement == pytest.approx(np.linalg.norm(aligned - before, axis=1))
        before = aligned


def test_the_high_school_contacts_end_in_their_classes(data_file, tmp_path):
    path = data_file("High-School_data_2013.csv.gz")
    flags = "--time 1 --source 2 --target 3 --rank auto --clusters auto --every 6h"
    assert main(["graph", str(path), "--store", str(tmp_path / "s"), *flags.split()]) == 0
    rows = np.loadtxt(path, str)
    classes = dict(zip(rows[:, 1:3].ravel(), rows[:, 3:5].ravel(), strict=True))
    step = open_run(tmp_path / "s")[-1]
    assert step.rank == 9
    assert adjusted_rand_score([classes[str(node)] for node in step.ids], step.labels) >= 0.97
