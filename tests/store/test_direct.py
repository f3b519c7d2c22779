import errno
import mmap
import os

import numpy as np
import pytest
import zarr

from incspec_dask.engine.arena import Arena
from incspec_dask.errors import StoreError
from incspec_dask.store.direct import LEAST_BYTES, write_direct
from incspec_dask.store.opening import create_store

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.skipif(not hasattr(os, "O_DIRECT"), reason="no direct writes here")


def large(extra):
    array = Arena().empty((LEAST_BYTES + extra,), np.uint8)
    array[:] = np.random.default_rng(0).integers(256, size=len(array), dtype=np.uint8)
    return array


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def test_whole_pages_of_an_arena_array_go_straight_to_the_disk(tmp_path):
    try:
        os.close(os.open(tmp_path / "probe", os.O_WRONLY | os.O_CREAT | os.O_DIRECT))
    except OSError:
        pytest.skip("this file system has no direct writes")
    with open(tmp_path / "chunk", "wb", buffering=0) as file:
        assert write_direct(file.fileno(), large(100)[8:].data) == 0
        assert write_direct(file.fileno(), large(100).data) == LEAST_BYTES


@pytest.mark.parametrize("extra", [0, 1, mmap.PAGESIZE + 777])
@pytest.mark.parametrize("trouble", [None, "no flag", "no write", "short write"])
def test_a_large_chunk_is_whole_whatever_the_file_system_allows(path, monkeypatch, extra, trouble):
    array, draft, write = large(extra), create_store(path).draft(0), os.write
    with monkeypatch.context() as patch:
        if trouble == "no flag":
            control, refuse = fcntl.fcntl, failing(errno.EINVAL)
            patch.setattr(
                fcntl,
                "fcntl",
                lambda file, order, flags=0: (
                    refuse() if flags & os.O_DIRECT else control(file, order, flags)
                ),
            )
        elif trouble == "no write":
            patch.setattr(os, "write", failing(errno.EINVAL))
        elif trouble == "short write":
            patch.setattr(os, "write", lambda file, data: write(file, data[: mmap.PAGESIZE]))
        stored = draft.result("a", array)
    assert stored.read().tobytes() == array.tobytes()
    assert zarr.open(stored.path, mode="r")[...].tobytes() == array.tobytes()


def test_a_full_disk_in_a_direct_write_is_reported(path, monkeypatch):
    draft = create_store(path).draft(0)
    with monkeypatch.context() as patch:
        patch.setattr(fcntl, "fcntl", lambda *_: 0)  # so that any file system gets to the write
        patch.setattr(os, "write", failing(errno.ENOSPC))
        with pytest.raises(StoreError, match="No space"):
            draft.result("a", large(0))
    assert not list(path.rglob("c.0*"))
