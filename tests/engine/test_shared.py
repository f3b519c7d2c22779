"""Rows in shared memory are the right ones, or their reader is told."""

import os
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from incspec_dask.engine import cluster, shared
from incspec_dask.engine.placement import choose_runner
from incspec_dask.engine.runner import LocalRunner, LostWork
from incspec_dask.engine.shared import SharedPool, fill_block, join_blocks

pytestmark = pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="needs Linux")
BOUNDS = (0, 3000, 5000, 9000)


class Handle:
    pass


def put(out, value):
    out[:] = value
    return out.sum(axis=0)


def filled(matrix, value):
    parts = [fill_block(put, matrix, block, value + block) for block in range(3)]
    return join_blocks([part.open() for part in parts], matrix)


def test_blocks_make_up_the_whole():
    pool = SharedPool(1e6)
    whole, totals = filled(pool.take(BOUNDS, 2, np.float32), 1).open()
    np.testing.assert_array_equal(whole[:, 1], np.repeat([1, 2, 3], np.diff(BOUNDS)))
    np.testing.assert_array_equal(totals, [19_000, 19_000])


def test_a_repeated_task_writes_nothing_and_a_late_reader_is_told():
    pool = SharedPool(1e6)
    old = filled(pool.take(BOUNDS, 2, float), 1)
    old.check()
    with pytest.raises(LostWork):
        fill_block(put, old.matrix, 0, 99)
    pool.settle()
    new = filled(pool.take(BOUNDS, 2, float), 5)
    assert new.matrix.slot == old.matrix.slot
    with pytest.raises(LostWork):
        fill_block(put, old.matrix, 0, 99)
    with pytest.raises(LostWork):
        old.check()
    assert new.open()[0].max() == 7


def test_room_is_used_again_only_when_its_handles_and_tasks_are_gone():
    pool, handle = SharedPool(200_000), Handle()
    pool.lease(pool.take(BOUNDS, 2, float), [handle])
    pool.settle()
    assert pool.take(BOUNDS, 2, float) is None
    del handle
    assert pool.take(BOUNDS, 2, float) is None
    pool.settle()
    assert pool.take(BOUNDS, 2, float) is not None


def test_abandoned_room_is_freed_and_never_used_again():
    pool = SharedPool(200_000)
    old = filled(pool.take(BOUNDS, 2, float), 1)
    pool.abandon()
    assert not old.open()[0].any()
    assert pool.take(BOUNDS, 2, float).slot.inode != old.matrix.slot.inode


def test_a_file_that_has_taken_a_slots_number_is_left_alone(tmp_path):
    pool = SharedPool(1e6)
    matrix = pool.take(BOUNDS, 2, float)
    (other := tmp_path / "other").write_bytes(bytes(matrix.slot.size))
    with pytest.raises(LostWork):
        filled(replace(matrix, slot=replace(matrix.slot, path=str(other))), 1)
    assert not any(other.read_bytes())


def smoothed(out, current, before):
    out[:] = current[0][::-1][: len(out)] + 0.5 * before[0] + current[1] / 1e4
    return out.sum(axis=0)


def recurrence(runner, width):
    older = before = current = runner.fill(put, BOUNDS, width, float, [1, 2, 3])
    for step in range(8):
        spent = older if step > 1 else None
        inputs = current.wholes, before.parts
        following = runner.fill(smoothed, BOUNDS, width, float, *inputs, recycle=spent)
        older, before, current = before, current, following
    return runner.map(lambda whole: whole[0].copy(), current.wholes)


def shared_bytes():
    links = [link for link in Path("/proc/self/fd").iterdir() if link.exists()]
    return sum(link.stat().st_size for link in links if "memfd:incspec" in os.readlink(link))


def test_workers_agree_with_threads_within_and_beyond_the_budget(monkeypatch):
    shared._mapped.cache_clear()  # other tests played the worker in this process
    monkeypatch.setattr(cluster, "SHARED_SHARE", 1e-3)
    widths = [2], [2, 1], [1, 4, 2], [40], [2]
    with closing(choose_runner(2, "1GB")) as workers, closing(LocalRunner()) as threads:
        for together in widths:
            found, expected = (
                runner.fetch([h for width in together for h in recurrence(runner, width)])
                for runner in (workers, threads)
            )
            for ours, theirs in zip(found, expected, strict=True):
                np.testing.assert_array_equal(ours, theirs)
            assert 3 * 2 * 8 * BOUNDS[-1] < shared_bytes() <= 1e6
    assert shared_bytes() == 0


def test_workers_that_cannot_open_the_memory_send_their_rows(monkeypatch):
    take = SharedPool.take

    def misplaced(*arguments):
        matrix = take(*arguments)
        return matrix and replace(matrix, slot=shared.Slot("/missing", 0, matrix.slot.size))

    monkeypatch.setattr(SharedPool, "take", misplaced)
    monkeypatch.setattr(SharedPool, "lease", lambda *_: None)
    with closing(choose_runner(2)) as workers, closing(LocalRunner()) as threads:
        workers.tidy()
        np.testing.assert_array_equal(workers.fetch(recurrence(workers, 2)), recurrence(threads, 2))
