from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from incspec_dask.errors import StoreError
from incspec_dask.store.files import LocalFiles
from incspec_dask.store.maintenance import prune, verify
from incspec_dask.store.opening import create_store, open_store
from tests.store.steps import advance, build, embedding, listing, prepare


def test_prune_keeps_rows_the_newest_step_and_shared_arrays(location):
    store = build(location, 4)
    assert prune(store, {1}) > 2 * embedding(0).nbytes
    assert [store.pruned(index) for index in range(4)] == [True, False, True, False]
    assert [record.summary["step"] for record in store.records()] == [0, 1, 2, 3]
    np.testing.assert_array_equal(store.record(1).results["embedding"].read(), embedding(1))
    np.testing.assert_array_equal(store.record(1).results["ids"].read(), np.arange(20))
    with pytest.raises(StoreError, match="step 2 has been pruned"):
        store.record(2).results["embedding"].read()
    assert prune(store, {0, 1}) == 0
    assert verify(advance(store)) == []


def test_prune_tells_of_what_it_could_not_delete(path, monkeypatch):
    store = build(path, 3)
    with monkeypatch.context() as patch:
        patch.setattr(LocalFiles, "remove", lambda self, key: None)
        with pytest.raises(StoreError, match=r" 0 bytes were freed, but [\d,]+ could not"):
            prune(store, set())
    assert prune(store, set()) > 2 * embedding(0).nbytes


def test_prune_leaves_a_running_writer_alone(path):
    writer = build(path, 2)
    rows = writer.draft(2).scratch("rows", np.ones(2))
    advance(writer)
    step = prepare(writer, 3)
    prune(open_store(path), set())
    writer.commit(*step)
    assert (rows.read().sum(), verify(writer)) == (2, [])


def test_verify_sees_no_fault_beside_a_writer_and_a_prune(path):
    store = build(path, 1)
    with ThreadPoolExecutor(2) as pool:
        writing = pool.submit(advance, open_store(path), 30)

        def keep_pruning():
            while not writing.done():
                prune(open_store(path), set())

        pruning = pool.submit(keep_pruning)
        while not writing.done():
            assert verify(store) == []
        writing.result(), pruning.result()
    assert verify(store) == []


def test_verify_does_not_blame_state_that_is_half_freed(path, monkeypatch):
    store = build(path, 2)
    solver, read = store.record(1).state["solver"], LocalFiles.read

    def overtaken(files, key):
        if key.startswith(solver.key):
            monkeypatch.setattr(LocalFiles, "read", read)
            monkeypatch.setattr(LocalFiles, "remove", lambda *_: None)
            advance(open_store(path))
            Path(solver.path, "zarr.json").unlink()
        return read(files, key)

    monkeypatch.setattr(LocalFiles, "read", overtaken)
    assert (verify(store), store.newest()) == ([], 2)


def test_verify_misses_the_loss_of_no_file(path):
    store = build(path, 3)
    names = [name for name in listing(path) if name != "zarr.json"]
    for name in names:
        content = (path / name).read_bytes()
        (path / name).unlink()
        assert len(verify(store)) == 1, name
        (path / name).write_bytes(content[:-2])
        assert len(verify(store)) == 1, name
        (path / name).write_bytes(content)
    assert names and verify(store) == []


def test_an_edited_record_fails_its_checksum_and_stops_prune(path):
    store = build(path, 3)
    record = path / "steps" / "00000001" / "zarr.json"
    record.write_text(record.read_text().replace('"step":1', '"step":7'))
    assert ["step 1 is damaged" in fault for fault in verify(store)] == [True]
    before = listing(path)
    with pytest.raises(StoreError, match="step 1"):
        prune(store, set())
    assert listing(path) == before


def test_a_lost_array_of_a_pruned_step_that_is_still_needed_is_damage(path):
    store = build(path, 3)
    prune(store, set())
    Path(store.record(2).results["ids"].path, "c.0").unlink()
    (fault,) = verify(store)
    assert "is missing" in fault and "needed by step 2" in fault


def with_data(store, steps):
    """Each step has edges and a cache of its own."""
    for index in range(steps):
        draft, record = prepare(store, index)
        edges, cache = draft.state("edges", np.arange(index + 1)), draft.state("cache", np.ones(2))
        record.state["problem"] = {"blocks": [{"edges": edges, "cache": cache}]}
        store.commit(draft, record)
    return [record.state["problem"]["blocks"][0] for record in store.records()]


def present(arrays):
    return [Path(array.path).exists() for array in arrays]


def test_a_step_keeps_its_data_until_it_is_pruned(path):
    store = create_store(path)
    blocks = with_data(store, 4)
    assert present(block["cache"] for block in blocks) == [False, False, False, True]
    assert present(block["edges"] for block in blocks) == [True] * 4
    prune(store, {1})
    assert present(block["edges"] for block in blocks) == [False, True, False, True]
    assert verify(store) == []
    Path(blocks[1]["edges"].path, "c.0").unlink()
    assert ["step 1 is damaged" in fault for fault in verify(store)] == [True]
