"""`dask scheduler` and two `dask worker` processes, as a site would run them."""

import os
import signal
import subprocess
from contextlib import ExitStack

import fsspec
import numpy as np
import pytest
from distributed import Client, WorkerPlugin

import incspec_dask as incspec
from tests.oracles import distance
from tests.processes import INCSPEC, PROGRAMS, REPOSITORY, finished, started, wait_until
from tests.reliability import inputs
from tests.s3 import free_port, listens

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def site(bucket, tmp_path):
    """The scheduler's address, and a client of the test's own that incspec does not see."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    worker = ("worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)
    quiet = {"stderr": subprocess.DEVNULL, "env": os.environ | {"PYTHONPATH": str(REPOSITORY)}}
    with ExitStack() as running:
        scheduler, *_ = (
            running.enter_context(started(PROGRAMS / "dask", *command, *LOOPBACK, **quiet))
            for command in [("scheduler", "--port", str(port)), worker, worker]
        )
        wait_until(lambda: listens(port), scheduler)
        client = running.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=300)
        yield address, client


def test_college_messages_on_s3_give_the_embedded_result(data_file, site, bucket):
    (address, client), local = site, data_file("CollegeMsg.txt.gz")
    edges, store = f"{bucket}/{local.name}", f"{bucket}/college.zarr"
    fsspec.filesystem("s3").put_file(str(local), edges)
    replay = ["--largest-component", "--tau", "1", "--rank", "8", "--initial", "0.999"]
    replay += ["--batch", "60", "--scheduler", address, "--blocks", "4"]
    finished(INCSPEC, "graph", edges, "--store", store, *replay)
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    run = incspec.open_run(store)
    run.verify()
    options = {"largest_component": True, "tau": 1, "rank": 8, "initial": 0.999, "batch": 60}
    with incspec.track_graph(local, **options) as embedded:
        facts = ["time", "status", "nodes", "edges"]
        assert run.history()[facts].equals(embedded.history()[facts])
        step, expected = run[-1], embedded.step
    assert len(step.embedding.parts) == 4 and len(step.embedding) == 1893
    np.testing.assert_array_equal(step.ids, expected.ids)
    assert distance(step.embedding, expected.embedding) <= 1e-3


class DiesInAProduct(WorkerPlugin):
    def __init__(self, task, count):
        self.task, self.left = task, count

    def transition(self, key, start, finish, **_):
        self.left -= finish == "executing" and key.startswith(self.task)
        if not self.left:
            os.kill(os.getpid(), signal.SIGKILL)


async def doom(dask_worker, task="incspec_", count=2):
    await dask_worker.plugin_add(DiesInAProduct(task, count), name="doom")


def test_a_worker_killed_during_a_solve_costs_no_step(site, tmp_path):
    address, client = site
    parts = {kind: inputs.batches(kind, 5) for kind in inputs.KINDS}
    with ExitStack() as running:
        trackers = {}
        for kind, (first, *later) in parts.items():
            options = inputs.options(kind) | {"scheduler": address, "blocks": 2}
            track = getattr(incspec, f"track_{kind}")
            trackers[kind] = running.enter_context(track(first, tmp_path / kind, **options))
            for part in later[:2]:  # so that state which the workers once read has been freed
                trackers[kind].update(add=part)

        client.run(doom, workers=sorted(client.nthreads())[:1])
        for kind, tracker in trackers.items():
            step = tracker.update(add=parts[kind][3])
            assert len(client.nthreads()) == 1
            inputs.assert_right(step, kind, parts[kind][:4])
            inputs.assert_right(tracker.update(add=parts[kind][4]), kind, parts[kind])
            tracker.run.verify(deep=True)
