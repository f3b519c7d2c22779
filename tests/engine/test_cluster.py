"""Tasks that are held back and fused give what they give one by one, and hold no more."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from uuid import uuid4

import numpy as np
import pytest
from distributed import get_task_stream

from incspec_dask.engine import events
from incspec_dask.engine.placement import choose_runner
from incspec_dask.engine.runner import LocalRunner, LostWork


@pytest.fixture
def runner(client):
    with closing(choose_runner()) as chosen:
        yield chosen


def mixed(own, others, salt):
    return (31 * own + sum(others["list"]) + salt) % 1_000_003


def random_program(runner, seed):
    rng, found = np.random.default_rng(seed), []
    live = [runner.map(int, [1, 2, 3])]
    for salt in range(40):
        first, second = (live[i] for i in rng.integers(len(live), size=2))
        others = [{"list": [h for h in second if rng.random() < 0.3]} for _ in first]
        live.append(runner.map(mixed, first, others, salt=salt))
        if rng.random() < 0.6:
            del live[rng.integers(len(live))]
        if rng.random() < 0.2:
            found.append(runner.start(abs, first))
        if rng.random() < 0.2:
            values = runner.fetch(second[::-1] + first[:1])
            found.append(lambda values=values: values)
        if rng.random() < 0.1:
            runner.tidy()
    return [wait() for wait in found] + [runner.fetch(handles) for handles in live]


@pytest.mark.parametrize("seed", range(4))
def test_random_programs_agree_with_threads(runner, seed):
    with closing(LocalRunner()) as threads:
        assert random_program(runner, seed) == random_program(threads, seed)


def test_a_blocks_tasks_run_as_one(runner, client):
    with get_task_stream(client) as stream:
        handles = runner.map(abs, [1, 2])
        for _ in range(10):
            handles = runner.map(np.add, handles, [1, 2])
        assert runner.fetch(handles) == [11, 22]
    assert len(stream.data) == 2


def test_a_result_that_is_let_go_is_not_kept_by_its_neighbours(runner, client):
    def held():
        return sum(client.run(lambda dask_worker: dask_worker.state.nbytes).values())

    large, small = runner.call(np.ones, 1_000_000), runner.call(np.ones, 1)
    runner.fetch([small])
    assert held() > 8e6
    del large
    runner.tidy()
    deadline = time.monotonic() + 60
    while held() > 1e6:
        assert time.monotonic() < deadline


def test_a_failure_reaches_only_the_work_that_needs_it(runner):
    failed, sound = runner.call(abs, runner.call(int, "x")), runner.call(abs, -1)
    assert runner.fetch([sound]) == [1]
    with pytest.raises(ValueError, match="invalid literal"):
        runner.fetch([failed])


def test_forgotten_tasks_do_not_run(runner, tmp_path):
    handle = runner.call(os.mkdir, tmp_path / "made")
    runner.forget()
    assert runner.compute(abs, [-1]) == [1]
    assert handle and not (tmp_path / "made").exists()


def test_the_failure_of_an_earlier_steps_task_is_lost_work(runner):
    earlier = runner.map(open, [str(uuid4())] * 2)[1]
    with pytest.raises(FileNotFoundError):
        runner.fetch([earlier])
    runner.refresh()
    with pytest.raises(LostWork):
        runner.compute(id, [earlier])


@pytest.mark.parametrize(("length", "tasks"), [(10, 1), (events.LARGEST, 2)])
def test_a_small_result_comes_as_an_event_and_a_large_one_is_picked(runner, client, length, tasks):
    with get_task_stream(client) as stream:
        neighbour, wanted = runner.call(np.ones, 5), runner.call(np.arange, length)
        np.testing.assert_array_equal(runner.fetch([wanted]), [np.arange(length)])
    assert neighbour and len(stream.data) == tasks


def test_results_arrive_when_events_are_lost(runner, client):
    client.unsubscribe_topic(events.TOPIC)
    assert runner.compute(abs, [-1, -2]) == [1, 2]


def test_a_result_that_plain_pickle_refuses_is_gathered(runner):
    (triple,) = runner.compute(lambda factor: lambda x: factor * x, [3])
    assert triple(2) == 6


def test_two_runners_on_one_client_get_their_own_results(runner):
    def count(sign):
        with closing(choose_runner()) as own:
            return [own.compute(int, [sign * i])[0] for i in range(20)]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(count, (1, -1))) == [list(range(20)), list(range(0, -20, -1))]


def test_own_workers_get_their_variables_and_this_process_keeps_its_own(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    before = dict(os.environ)
    with closing(choose_runner(workers=1)) as own:
        assert own.compute(os.getenv, ["MALLOC_ARENA_MAX"]) == ["1"]
        assert dict(os.environ) == before
