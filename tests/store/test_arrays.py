import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zarr

from incspec_dask.errors import StoreError
from incspec_dask.store.maintenance import prune, verify
from incspec_dask.store.opening import create_store, open_store
from incspec_dask.store.record import Record
from tests.store.steps import advance, build, embedding, listing

DTYPES = "? i1 i2 i4 i8 u1 u2 u4 u8 f2 f4 f8 >f8 >i4"


@pytest.mark.parametrize("dtype", DTYPES.split())
def test_zarr_reads_what_was_written(path, dtype):
    values = (np.random.default_rng(0).random((12, 6)) * 3).astype(int).astype(dtype)
    draft = create_store(path).draft(0)
    for array in (values, values.T, values[::2, 1], values[:0], values[:, :0], values[0, :0]):
        stored = draft.result("a", array)
        for found in (stored.read(), zarr.open(stored.path, mode="r")[...]):
            assert (found.shape, found.dtype.name) == (array.shape, array.dtype.name)
            np.testing.assert_array_equal(found, array)


def test_an_array_of_several_megabytes_with_odd_floats(location):
    array = np.random.default_rng(0).random((300_001, 3), np.float32)
    array[-1] = np.nan, np.inf, -0.0
    stored = create_store(location).draft(0).state("a", array)
    assert pickle.loads(pickle.dumps(stored)).read().tobytes() == array.tobytes()
    assert zarr.open(stored.path, mode="r")[...].tobytes() == array.tobytes()


@pytest.mark.filterwarnings("error::zarr.errors.ZarrUserWarning")
def test_zarr_walks_the_whole_store(location):
    store = advance(create_store(location), 3)
    store.draft(3).scratch("rows", np.ones(3))
    store.close()
    prune(store, {1})
    nodes = dict(zarr.open(location, mode="r").members(max_depth=None))
    assert len(nodes) + 1 == sum(name.endswith("zarr.json") for name in listing(location))
    reference = nodes["steps/00000002"].attrs["record"]["results"]["embedding"]
    np.testing.assert_array_equal(nodes[reference["$array"]][...], embedding(2))


@pytest.mark.parametrize("array", [np.array(["a"]), np.ones((1, 1, 1)), np.ones(2, complex)])
def test_other_arrays_are_refused(path, array):
    with pytest.raises(TypeError):
        create_store(path).draft(0).result("a", array)


@pytest.mark.parametrize("in_memory", [False, True])
def test_json_values_come_back_as_they_were(path, in_memory):
    tree = {"z": [1, 2**70, 0.1, -math.inf, None, True], "$array": {"$float": "é\n", "$$": ""}}
    store = create_store(None if in_memory else path)
    summary = {"nan": math.nan, "numpy": np.float32(0.5), "flag": np.True_}
    store.commit(store.draft(0), Record(0, tree, summary, {}, {}))
    record = store.record(0)
    assert repr(record.settings) == repr(tree)
    assert repr(record.summary) == "{'nan': nan, 'numpy': 0.5, 'flag': True}"


def test_a_repeated_task_cannot_change_a_committed_array(location):
    store = create_store(location)
    draft = store.draft(0)
    with ThreadPoolExecutor(4) as pool:
        (stored,) = set(pool.map(draft.result, ["a"] * 8, [np.ones(9)] * 8))
    store.commit(draft, Record(0, {}, {}, {"a": stored}, {}))
    draft.result("a", np.ones(9) + 1e-15)
    assert (store.record(0).results["a"].read() == 1).all()


@pytest.mark.parametrize("harm", ["delete", "truncate", "extend", "flip"])
def test_a_damaged_chunk_names_its_step(path, harm):
    store = build(path, 3)
    stored = store.record(1).results["embedding"]
    chunk = Path(stored.path, "c.0.0")
    data = chunk.read_bytes()
    chunk.unlink()
    if harm != "delete":
        flipped = data[:9] + bytes([data[9] ^ 1]) + data[10:]
        chunk.write_bytes({"truncate": data[:-8], "extend": data + b"\0", "flip": flipped}[harm])
    with pytest.raises(StoreError, match="step 1 is damaged"):
        stored.read()
    (fault,) = verify(store)
    assert "step 1 is damaged" in fault


def test_zeros_pass_and_are_missed_when_lost(path):
    store = create_store(path)
    draft = store.draft(0)
    zeros = draft.result("zeros", np.zeros(50))
    store.commit(draft, Record(0, {}, {}, {"zeros": zeros}, {}))
    assert verify(store) == []
    assert not zeros.read().any()
    Path(zeros.path, "c.0").unlink()
    with pytest.raises(StoreError, match="step 0 .* missing"):
        zeros.read()


def test_memory_keeps_a_copy_of_the_newest_step_only():
    store = advance(create_store(None), 2)
    assert [store.pruned(0), store.pruned(1)] == [True, False]
    assert [record.summary["step"] for record in store.records()] == [0, 1]
    with pytest.raises(StoreError, match="step 0"):
        store.record(0).results["embedding"].read()
    np.testing.assert_array_equal(store.record(1).results["ids"].read(), np.arange(20))

    array = np.ones(3)
    stored = store.draft(2).state("a", array)
    array[0] = 5
    assert pickle.loads(pickle.dumps(stored)).read()[0] == 1
    assert not stored.read().flags.writeable


def test_workers_write_a_step(client, path):
    store = create_store(path)
    draft = store.draft(0)
    parts = client.gather(client.map(draft.result, ["a/0", "a/1"], [embedding(0), embedding(1)]))
    store.commit(draft, Record(0, {}, {}, {"a": parts}, {}))
    found = client.submit(lambda part: part.read(), open_store(path).record(0).results["a"][1])
    np.testing.assert_array_equal(found.result(), embedding(1))


def test_a_local_store_needs_no_slow_import(path):
    build(path, 1)
    code = (
        "import sys; from incspec_dask.store.opening import open_store;"
        "open_store(sys.argv[1]).record(0).results['embedding'].read();"
        "assert not {'zarr', 'fsspec', 'pandas', 'numba', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True)
