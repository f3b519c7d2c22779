"""A command is stopped in some way, and then run again.

INCSPEC_KILLS=50 kills the replay at that many seeded moments.
"""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import incspec_dask as incspec
from tests.oracles import distance
from tests.processes import INCSPEC, finished, started, wait_until
from tests.reliability import inputs
from tests.store.steps import listing

KILLS = int(os.environ.get("INCSPEC_KILLS", 3))
STEPS = 18
REPLAY = ("--rank", "3", "--tau", "1", "--time", "3", "--initial", "0.5", "--every", "1d")
FACTS = ["step", "time", "rank", "status", "nodes", "edges", "added", "expired", "self_loops"]


def has_step(store, index):
    return Path(store, "steps", f"{index:08d}", "zarr.json").exists()


def assert_whole_and_tidy(store):
    run = incspec.open_run(store)
    run.verify(deep=True)
    before = listing(store)
    assert run.prune(range(len(run))) == 0
    assert listing(store) == before
    assert not [name for name in before if "scratch" in name or "unfinished" in name]
    return run


class Replay:
    def __init__(self, folder):
        (self.edges,) = inputs.save(folder, [inputs.timed_edges(200 * (STEPS - 1))])
        finished(*self.command(folder / "undisturbed.zarr"))
        self.undisturbed = incspec.open_run(folder / "undisturbed.zarr")
        assert len(self.undisturbed) == STEPS

    def command(self, store):
        return INCSPEC, "graph", self.edges, "--store", store, "--window", "20d", *REPLAY

    def assert_same(self, store):
        run = assert_whole_and_tidy(store)
        assert run.history()[FACTS].equals(self.undisturbed.history()[FACTS])
        for step, expected in zip(run, self.undisturbed, strict=True):
            np.testing.assert_array_equal(step.ids, expected.ids)
            slack = step.error_bound + expected.error_bound
            assert distance(step.embedding, expected.embedding) <= slack

    def assert_recovers(self, store):
        if has_step(store, 0):
            incspec.open_run(store).verify()
        finished(*self.command(store))
        self.assert_same(store)


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    return Replay(tmp_path_factory.mktemp("replay"))


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_replay_ends_in_the_same_steps(replay, store, seed):
    random = np.random.default_rng(seed)
    after = -1 if seed % 5 == 0 else random.integers(STEPS - 10)
    seconds = replay.undisturbed.history()["seconds"][after + 1]
    with started(*replay.command(store)) as process:
        wait_until(lambda: has_step(store, after) if after >= 0 else store.exists(), process)
        moment = time.monotonic() + random.uniform(0, 1.5) * seconds
        # The undisturbed step may have been far slower, if it compiled kernels.
        wait_until(lambda: time.monotonic() > moment or has_step(store, after + 2), process)
    assert process.returncode == -signal.SIGKILL
    replay.assert_recovers(store)


def test_ctrl_c(replay, store):
    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with started(*replay.command(store), preexec_fn=as_in_a_terminal) as process:
        wait_until(lambda: has_step(store, 3), process)
        process.send_signal(signal.SIGINT)
        message = process.communicate()[1]
    assert process.returncode != 0 and "Traceback" not in message, message
    assert len(incspec.open_run(store)) < STEPS
    replay.assert_recovers(store)


def test_a_failed_write(replay, store):
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs prlimit")
    with started(*replay.command(store)) as process:
        wait_until(lambda: has_step(store, 3), process)
        # The kernel now cuts writes short and then fails them, as it does on a full disk.
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1000, 1000))
        message = process.communicate()[1]
    assert process.returncode == 1
    assert "Could not write" in message and "Traceback" not in message, message
    replay.assert_recovers(store)


def test_of_two_writers_one_gets_a_clear_error(replay, store):
    with started(*replay.command(store)) as slow:
        wait_until(lambda: has_step(store, 3), slow)
        slow.send_signal(signal.SIGSTOP)
        finished(*replay.command(store))
        slow.send_signal(signal.SIGCONT)
        message = slow.communicate()[1]
    assert slow.returncode == 1
    assert "Another writer committed" in message and "Traceback" not in message, message
    replay.assert_same(store)


def test_a_reader_sees_whole_steps_only(replay, store):
    seen = set()
    with started(*replay.command(store)) as writer:
        wait_until(lambda: has_step(store, 0), writer)
        while writer.poll() is None:
            run = incspec.open_run(store)
            step = run[-1]
            assert len(step.ids) == len(step.embedding)
            assert distance(step.embedding, replay.undisturbed[step.index].embedding) <= 2e-3
            run.verify()
            seen.add(step.index)
    assert writer.returncode == 0 and len(seen) > 1


@pytest.mark.parametrize("kind", inputs.KINDS)
def test_a_killed_update_applies_each_file_once(kind, store, tmp_path):
    parts = inputs.batches(kind, 12)
    first, *later = inputs.save(tmp_path, parts)
    getattr(incspec, f"track_{kind}")(first, store, **inputs.options(kind)).close()
    command = INCSPEC, "update", store, *later
    with started(*command) as process:
        wait_until(lambda: has_step(store, 2), process)
    assert len(incspec.open_run(store)) < len(parts)

    assert "already applied" in finished(*command)
    run = assert_whole_and_tidy(store)
    assert len(run) == len(parts)
    for step in run:
        inputs.assert_right(step, kind, parts[: step.index + 1])
