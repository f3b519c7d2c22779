import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Barrier

import numpy as np
import pytest

from incspec_dask.errors import ConflictError, StoreError
from incspec_dask.store.files import LocalFiles
from incspec_dask.store.maintenance import verify
from incspec_dask.store.opening import create_store, open_store
from incspec_dask.store.remote import RemoteFiles
from tests.store.steps import advance, build, files_for, listing, prepare


def test_state_is_kept_for_the_newest_step_only(path):
    store = build(path, 3)
    assert len(listing(path)) == files_for(3)
    assert store.record(2).state["base"].read().sum() == 5
    assert verify(store) == []


def test_scratch_outlives_its_step_but_not_its_writer(location):
    store = create_store(location)
    rows = store.draft(0).scratch("rows", np.ones(4))
    advance(store, 2)
    assert rows.read().sum() == 4
    later = advance(open_store(location))
    with pytest.raises(ConflictError):
        rows.read()
    later.draft(3).scratch("rows", np.ones(4))
    later.close()
    assert len(listing(location)) == files_for(3)


def test_the_second_writer_gets_a_conflict_whatever_it_does_next(location):
    build(location, 1)
    first, second = open_store(location), open_store(location)
    old_state = second.record(0).state["solver"]
    draft, record = prepare(second, 1)
    advance(first)
    for action in (
        old_state.read,
        record.results["embedding"].read,
        lambda: second.commit(draft, record),
    ):
        with pytest.raises(ConflictError, match="step 1"):
            action()
    draft.result("late", np.ones(2))
    second.discard(draft)
    assert len(listing(location)) == files_for(2)
    assert verify(advance(second)) == []


def test_the_put_itself_decides_between_two_writers(location, monkeypatch):
    first, second = build(location, 1), open_store(location)
    step, rival_step = prepare(first, 1), prepare(second, 1)
    create = type(first.files).create

    def after_the_rival(*arguments):
        monkeypatch.setattr(type(first.files), "create", create)
        second.commit(*rival_step)
        return create(*arguments)

    monkeypatch.setattr(type(first.files), "create", after_the_rival)
    with pytest.raises(ConflictError):
        first.commit(*step)
    assert first.record(1) == rival_step[1]


def test_racing_writers_commit_each_step_once(path):
    start = Barrier(4)

    def race(store):
        won = []
        for index in range(25):
            start.wait(60)
            try:
                store.commit(*prepare(store, index))
                won.append(index)
            except ConflictError:
                pass
            except BaseException:
                start.abort()
                raise
        store.close()
        return won

    with ThreadPoolExecutor(4) as pool:
        wins = list(pool.map(race, [create_store(path) for _ in range(4)]))
    assert sorted(sum(wins, [])) == list(range(25))
    assert verify(open_store(path)) == []
    assert len(listing(path)) == files_for(25)


@pytest.mark.parametrize("answer", [False, StoreError("timed out")])
def test_a_put_whose_answer_is_lost_still_counts(path, monkeypatch, answer):
    store = build(path, 1)
    create = LocalFiles.create

    def unanswered(*arguments):
        create(*arguments)
        if answer:
            raise answer
        return answer

    monkeypatch.setattr(LocalFiles, "create", unanswered)
    advance(store).close()
    assert (store.newest(), verify(store)) == (1, [])


def test_a_put_that_arrives_after_an_interrupt_finds_its_arrays(bucket, monkeypatch):
    store = build(f"{bucket}/run", 1)
    create, in_flight = RemoteFiles.create, []

    def interrupted(*arguments):
        in_flight.extend(arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(RemoteFiles, "create", interrupted)
    with pytest.raises(KeyboardInterrupt):
        advance(store)
    store.close()
    create(*in_flight)
    assert (store.newest(), verify(store)) == (1, [])


@pytest.mark.parametrize("lost", [[3], [0], [2, 3, 4]])
@pytest.mark.parametrize("mark_lost", [False, True])
def test_lost_steps_do_not_fork_the_history(path, lost, mark_lost):
    stale = build(path, lost[0])
    step = prepare(stale, lost[0])
    advance(open_store(path) if lost[0] else create_store(path), 7 - lost[0])
    for index in lost:
        shutil.rmtree(path / "steps" / f"{index:08d}")
    if mark_lost:
        (path / "steps" / "zarr.json").unlink()
    with pytest.raises(ConflictError):
        stale.commit(*step)
    store = open_store(path)
    assert store.newest() == 6
    with pytest.raises(StoreError, match=f"step {lost[0]} is damaged"):
        list(store.records())
    assert f"step {lost[0]} is damaged" in verify(store)[mark_lost]


def test_a_lost_newest_record_is_noticed(path):
    build(path, 3)
    (path / "steps" / "00000002" / "zarr.json").unlink()
    with pytest.raises(StoreError, match="step 2 is damaged"):
        advance(open_store(path))


def test_a_record_never_refers_to_what_is_not_kept(path, tmp_path):
    store = build(path, 1)
    draft, record = prepare(store, 1)
    for short_lived in (draft.state, draft.scratch):
        with pytest.raises(ValueError, match="would be deleted"):
            store.commit(draft, replace(record, results={"a": short_lived("a", np.ones(1))}))
    elsewhere = create_store(tmp_path / "other").draft(1).result("a", np.ones(1))
    uncommitted = store.draft(1).result("a", np.ones(1))
    for array in (elsewhere, uncommitted):
        with pytest.raises(StoreError, match="was not stored"):
            store.commit(draft, replace(record, results={"a": array}))
    assert store.newest() == 0


def test_everything_is_flushed_before_the_record_appears(path, monkeypatch):
    store = build(path, 1)
    flushed, at_link = [], []
    link = os.link
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.append(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(os, "link", lambda *names: (at_link.extend(flushed), link(*names)))
    advance(store)
    step = path / "steps" / "00000001"
    assert {entry.stat().st_ino for entry in [step.parent, step, *step.rglob("*")]} <= set(at_link)
    assert step.stat().st_ino in flushed[len(at_link) :]


def test_the_work_of_a_step_does_not_grow_with_the_history(path, monkeypatch):
    def work():
        seen = []
        with monkeypatch.context() as patch:
            for name in ("read", "exists", "names"):

                def counted(files, key, method=getattr(LocalFiles, name)):  # noqa: B008
                    found = method(files, key)
                    seen.append(1 + (len(found) if isinstance(found, list) else 0))
                    return found

                patch.setattr(LocalFiles, name, counted)
            advance(open_store(path)).close()
        return sum(seen)

    store = build(path, 5)
    early = work()
    advance(store, 60)
    assert work() == early
