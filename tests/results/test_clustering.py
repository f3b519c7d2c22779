from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from incspec_dask.engine.placement import choose_runner
from incspec_dask.engine.runner import LocalRunner
from incspec_dask.engine.tall import Tall, even_bounds
from incspec_dask.results.clustering import SAMPLE_ROWS, Clusters, cluster


def planted(sizes, noise=0.1, seed=0):
    """An orthonormal embedding of shuffled communities, in a random basis."""
    generator = np.random.default_rng(seed)
    truth = generator.permutation(np.repeat(np.arange(len(sizes)), sizes))
    rows = np.eye(len(sizes))[truth]
    rows += noise * generator.standard_normal(rows.shape) / np.sqrt(len(sizes))
    rows *= generator.uniform(0.5, 2, (len(truth), 1)) / np.sqrt(np.array(sizes)[truth, None])
    turn = np.linalg.qr(generator.standard_normal((len(sizes),) * 2))[0]
    return (np.linalg.qr(rows)[0] @ turn).astype(np.float32), truth


def run(rows, count, before=None, next_number=None, blocks=1, runner=None):
    runner = runner or LocalRunner()
    bounds = even_bounds(len(rows), blocks)
    if before is not None:
        labels = Tall.from_array(runner, (0, len(before)), before.astype(np.int32)[:, None])
        before = Clusters(labels.reblock(bounds), next_number or before.max() + 1, len(before))
    found = cluster(Tall.from_array(runner, bounds, rows), count, before, seed=0)
    assert (found.labels.dtype, found.labels.width, found.rows) == (np.int32, 1, len(rows))
    return replace(found, labels=found.labels.to_array()[:, 0])


@pytest.mark.parametrize("seed", range(3))
def test_a_cold_start_finds_many_uneven_clusters_and_numbers_them_by_size(seed):
    sizes = 12 + 5 * np.arange(30)[::-1]
    rows, truth = planted(sizes, noise=0.3, seed=seed)
    found = run(rows, 30)
    assert np.array_equal(found.labels, truth)
    assert found.next_number == 30


def test_blocks_do_not_matter_even_where_there_are_no_true_clusters():
    rows = np.linalg.qr(np.random.default_rng(0).standard_normal((2 * SAMPLE_ROWS, 3)))[0]
    assert np.array_equal(run(rows, 4).labels, run(rows, 4, blocks=7).labels)


def test_a_tiny_cluster_is_not_missed_by_the_sample():
    rows, truth = planted([60_000, 40_000, 4], noise=0.001)
    assert np.array_equal(run(rows, 3).labels, truth)


def test_numbers_persist_through_a_rotation_and_new_rows():
    rows, truth = planted([50, 40, 30, 20])
    numbers = np.array([7, 0, 3, 5])
    found = run(rows, 4, before=numbers[truth[:100]], next_number=9, blocks=3)
    assert np.array_equal(found.labels, numbers[truth])
    assert found.next_number == 9


def test_a_cluster_that_splits_off_gets_a_number_never_used():
    rows, truth = planted([50, 40, 30])
    found = run(rows, 3, before=np.array([2, 0, 2])[truth], next_number=6)
    assert np.array_equal(found.labels, np.array([2, 0, 6])[truth])
    assert found.next_number == 7


def test_when_clusters_merge_the_larger_keeps_its_number():
    rows, truth = planted([80, 60])
    before = np.array([4, 1])[truth]
    before[np.flatnonzero(truth == 0)[:20]] = 0
    assert np.array_equal(run(rows, 2, before=before).labels, np.array([4, 1])[truth])


def test_a_poor_optimum_is_left_and_sound_clusters_keep_their_numbers():
    rows, truth = planted([60, 50, 40, 30, 20])
    before = np.array([3, 1, 1, 0, 2])[truth]  # two clusters share a centre,
    before[np.flatnonzero(truth == 0)[:15]] = 4  # and one has two
    assert np.array_equal(run(rows, 5, before=before).labels, np.array([3, 1, 4, 0, 2])[truth])


def test_zero_rows_take_no_centre_and_stay_where_they_were():
    rows, truth = planted([30, 20])
    rows = np.vstack([rows, np.zeros((200, 2), np.float32)])
    assert np.array_equal(run(rows, 2).labels, np.r_[truth, np.zeros(200)])
    before = np.r_[truth, np.arange(200) % 2]
    assert np.array_equal(run(rows, 2, before=before, blocks=4).labels, before)


def test_rows_that_coincide_give_fewer_clusters():
    rows = np.repeat(np.eye(2), [3, 2], axis=0) / np.sqrt([3, 2])
    first = run(rows, 7)
    assert first.labels.tolist() == [0, 0, 0, 1, 1]
    assert run(rows, 7, before=first.labels).labels.tolist() == [0, 0, 0, 1, 1]
    assert run(np.ones((1, 1)), 3).labels.tolist() == [0]


@pytest.mark.parametrize("where", ["cluster", "beyond memory"])
def test_dask_ml_agrees_with_scikit_learn(where, request, monkeypatch):
    from dask_ml.cluster import KMeans

    rows, truth = planted([9000, 6000, 3000], noise=0.5)
    rows[:6000] = 0  # all of the first block
    if where == "cluster":
        request.getfixturevalue("client")
    runner = choose_runner(memory_limit=None if where == "cluster" else "100kB")
    fits, fit = [], KMeans.fit
    monkeypatch.setattr(KMeans, "fit", lambda model, x: fits.append(x.shape) or fit(model, x))
    labels = run(rows, 3, blocks=3, runner=runner).labels
    assert fits == [(12_000, 3)]
    assert np.mean(labels == run(rows, 3).labels) > 0.999
    assert adjusted_rand_score(truth[6000:], labels[6000:]) > 0.9
