"""A writer is stopped at every one of its calls to the file system, in turn."""

import errno
import itertools
import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from incspec_dask.errors import StoreError
from incspec_dask.store.maintenance import prune, verify
from incspec_dask.store.opening import create_store, holds_steps, open_store
from tests.store.steps import advance, build, embedding, files_for, listing, prepare

WRITES = ("mkdir", "fsync", "rename", "replace", "link")
DELETIONS = ("unlink", "rmdir")


@pytest.fixture(autouse=True)
def quick_flushes(monkeypatch):
    """Only a power cut shows whether data reached the disk."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@contextmanager
def stopping(moment, stop, names):
    """Run `stop` before call number `moment`. Gives a list that holds something if it came."""
    calls, came = itertools.count(), []

    def wrap(function):
        def wrapped(*arguments, **keywords):
            if next(calls) == moment:
                came.append(moment)
                stop()
            return function(*arguments, **keywords)

        return wrapped

    with mock.patch.multiple(os, **{name: wrap(getattr(os, name)) for name in names}):
        yield came


def write_up_to(path, steps):
    store = open_store(path) if holds_steps(path) else create_store(path)
    try:
        store.draft(store.newest() + 1).scratch("rows", np.ones(3))
        advance(store, steps - 1 - store.newest())
    finally:
        store.close()


def assert_recovers(path):
    if holds_steps(path):
        assert verify(open_store(path)) == []
    write_up_to(path, 3)
    store = open_store(path)
    assert verify(store) == []
    for record in store.records():
        np.testing.assert_array_equal(record.results["embedding"].read(), embedding(record.index))
    assert len(listing(path)) == files_for(3), listing(path)


@pytest.mark.parametrize(
    ("error", "expected", "names"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), StoreError, WRITES),
        (KeyboardInterrupt(), KeyboardInterrupt, WRITES + DELETIONS),
    ],
)
def test_a_failed_or_interrupted_write(tmp_path, error, expected, names):
    for moment in itertools.count():
        path = tmp_path / str(moment)
        path.mkdir()
        with stopping(moment, mock.Mock(side_effect=error), names) as came, suppress(expected):
            write_up_to(path, 2)
        assert_recovers(path)
        if not came:
            break
    assert moment > 40


def kill_at_every_moment(folder):
    """Run in a process of its own, since forking is safe only without threads."""
    os.fsync = lambda descriptor: None
    for moment in itertools.count():
        if not os.fork():
            with stopping(moment, lambda: os._exit(9), WRITES + DELETIONS):
                write_up_to(Path(folder, str(moment)), 2)
            os._exit(0)
        if os.waitstatus_to_exitcode(os.wait()[1]) != 9:
            return


def run_apart(call):
    code = f"from tests.store.test_faults import *; {call}"
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=True)


def test_a_killed_writer_leaves_nothing_to_clear(tmp_path):
    run_apart(f"kill_at_every_moment({str(tmp_path)!r})")
    stores = list(tmp_path.iterdir())
    assert len(stores) > 60
    for path in stores:
        assert_recovers(path)


def test_a_dead_writers_space_is_freed_before_more_is_taken(path):
    live = build(path, 1)
    step = prepare(live, 1)
    before = listing(path)
    run_apart(f"prepare(open_store({str(path)!r}), 1)")
    assert listing(path) != before
    open_store(path).draft(1)
    assert listing(path) == before
    live.commit(*step)


def test_an_interrupted_prune(tmp_path):
    for moment in itertools.count():
        store = build(tmp_path / str(moment), 3)
        stop = mock.Mock(side_effect=KeyboardInterrupt)
        with stopping(moment, stop, WRITES + DELETIONS) as came, suppress(KeyboardInterrupt):
            prune(store, set())
        assert verify(store) == []
        prune(store, set())
        assert sum(name.endswith("c.0.0") for name in listing(store.location)) == 2
        if not came:
            break
    assert moment > 10
