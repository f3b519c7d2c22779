import mmap
import os
from pathlib import Path

import numpy as np
import pytest

from incspec_dask.engine import huge_pages
from incspec_dask.engine.huge_pages import HUGE_PAGE, map_shared

pytestmark = pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="needs Linux")


@pytest.mark.parametrize("size", [mmap.PAGESIZE, HUGE_PAGE, 2 * HUGE_PAGE + mmap.PAGESIZE])
@pytest.mark.parametrize("refused", [None, "address", "huge pages"])
def test_a_mapping_is_the_file_and_goes_with_its_last_array(monkeypatch, size, refused):
    if refused == "address":
        monkeypatch.setattr(huge_pages, "_map_at", lambda *_: False)
    elif refused == "huge pages":
        monkeypatch.setattr(huge_pages, "_MADV_COLLAPSE", 9999)
    content = np.random.default_rng(0).integers(256, size=size, dtype=np.uint8)
    with open(os.memfd_create("mapped-in-a-test"), "r+b", buffering=0) as file:
        os.posix_fallocate(file.fileno(), 0, size)
        first, second = (np.asarray(map_shared(file.fileno(), size)) for _ in range(2))
        first[:] = content
        assert file.read() == second.tobytes() == content.tobytes()
    assert "mapped-in-a-test" in Path("/proc/self/maps").read_text()
    del first, second
    assert "mapped-in-a-test" not in Path("/proc/self/maps").read_text()
