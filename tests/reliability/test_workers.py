"""Workers that all go at once, come late, or never come. They are threads here, to start fast."""

import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from distributed import Client, LocalCluster

import incspec_dask as incspec
from incspec_dask.engine import workforce
from incspec_dask.engine.placement import choose_runner
from incspec_dask.engine.runner import Runner
from tests.reliability import inputs

started, released = threading.Event(), threading.Event()


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setattr(workforce, "POLL_SECONDS", 0.1)
    quiet = {
        "silence_logs": logging.CRITICAL,
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(
            n_workers=0,
            protocol="tcp://",
            threads_per_worker=1,
            processes=False,
            host="127.0.0.1",
            **quiet,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield cluster, client


def replace_workers(cluster, client, count=1):
    for worker in list(cluster.workers.values()):
        cluster.sync(worker.close, executor_wait=False)
    while client.nthreads():
        time.sleep(0.01)
    cluster.scale(0)
    cluster.sync(cluster._correct_state)
    cluster.scale(count)
    if count:
        client.wait_for_workers(count, timeout=60)


def held_up(number):
    started.set()
    released.wait(60)
    return number


def test_tasks_outlive_the_loss_of_all_workers(site):
    replace_workers(*site)
    with closing(choose_runner()) as runner, ThreadPoolExecutor(1) as pool:
        result = pool.submit(runner.compute, held_up, [1, 2])
        assert started.wait(60)
        replace_workers(*site)
        released.set()
        assert result.result(60) == [1, 2]


@pytest.mark.parametrize("loss", ["between steps", "in a step", "restart"])
def test_a_step_outlives_the_loss_of_all_workers(site, tmp_path, monkeypatch, loss):
    replace_workers(*site)
    parts, fetch = inputs.batches("pca", 2), Runner.fetch

    def losing_workers(runner, handles):
        monkeypatch.undo()
        values = fetch(runner, handles)
        if loss == "restart":  # which cancels every future, and here leaves no worker
            site[1].restart(wait_for_workers=False)
        replace_workers(*site)
        return values

    with incspec.track_pca(parts[0], tmp_path / "store", **inputs.options("pca")) as tracker:
        if loss == "between steps":
            replace_workers(*site)
        else:
            monkeypatch.setattr(Runner, "fetch", losing_workers)
        inputs.assert_right(tracker.update(add=parts[1]), "pca", parts)
        assert Runner.fetch is fetch


def test_an_adaptive_cluster_starts_from_no_workers(site):
    site[0].adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
    with closing(choose_runner()) as runner:
        assert runner.compute(abs, [-1]) == [1]


def test_a_wait_for_workers_ends(site, monkeypatch):
    monkeypatch.setattr(workforce, "WAIT_FOR_WORKERS", 0.3)
    with pytest.raises(incspec.IncspecError, match="no worker that takes tasks"):
        choose_runner()
    replace_workers(*site)
    with closing(choose_runner()) as runner:
        replace_workers(*site, count=0)
        with pytest.raises(incspec.IncspecError, match="no worker that takes tasks"):
            runner.compute(abs, [-1])


def test_a_closed_client_is_named(site):
    replace_workers(*site)
    with closing(choose_runner()) as runner:
        site[1].close()
        with pytest.raises(incspec.IncspecError, match="scheduler is gone"):
            runner.compute(abs, [-1])
