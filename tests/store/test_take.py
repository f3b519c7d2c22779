from pathlib import Path

import numpy as np
import pytest

from incspec_dask.errors import StoreError
from incspec_dask.store import row_checksums
from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.maintenance import verify
from incspec_dask.store.opening import create_store
from incspec_dask.store.record import Record


@pytest.mark.parametrize("shape", [(4001, 144), (4001, 129), (100_003, 7), (600_001,)])
def test_rows_are_taken_without_reading_the_rest(location, shape, monkeypatch):
    random, count = np.random.default_rng(0), shape[0]
    array = random.random(shape, np.float32)
    stored = create_store(location).draft(0).result("a", array)
    monkeypatch.delattr(StoredArray, "read")
    for rows in ([], [count - 1], [0, 0, 1, count - 2], np.sort(random.integers(count, size=3000))):
        np.testing.assert_array_equal(stored.take(rows), array[rows], strict=True)
    assert stored.by_rows
    np.testing.assert_array_equal(stored.take(np.arange(5, count)), array[5:], strict=True)
    for rows in ([-1], [count], [2, 1]):
        with pytest.raises(IndexError):
            stored.take(rows)


@pytest.mark.parametrize("fault", ["bit", "zeros", "swap", "cut"])
def test_damage_in_the_rows_taken_is_found(path, fault):
    array = np.random.default_rng(0).random((4000, 64))
    stored = create_store(path).draft(0).result("a", array)
    if fault == "bit":
        array[7, 3] *= -1
    elif fault == "zeros":
        array[7] = 0
    elif fault == "swap":
        array[[7, 8]] = array[[8, 7]]
    Path(stored.path, "c.0.0").write_bytes(array[: 5 if fault == "cut" else None].tobytes())
    with pytest.raises(StoreError, match="does not match its checksum"):
        stored.take([2, 7])


def test_without_sound_row_checksums_the_whole_array_is_read(path):
    array, store = np.arange(200_000), create_store(path)
    stored = (draft := store.draft(0)).result("a", array)
    store.commit(draft, Record(0, {}, {}, {"a": stored}, {}))
    assert verify(store) == []
    sums = Path(stored.path, row_checksums.FILE)
    sums.write_bytes(bytes(sums.stat().st_size))
    assert stored.take([5, 9]).tolist() == [5, 9]
    assert "row-checksums is damaged" in verify(store)[0]
    sums.unlink()
    assert not stored.by_rows
    assert (stored.take([5, 9]).tolist(), verify(store)) == ([5, 9], [])
    assert create_store(None).draft(0).result("a", array).take([5, 9]).tolist() == [5, 9]
