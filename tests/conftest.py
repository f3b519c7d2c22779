import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_file():
    def find(name):
        folder = os.environ.get("INCSPEC_DATA")
        if not folder or not Path(folder, name).exists():
            pytest.skip(f"needs {name} in the folder that INCSPEC_DATA names")
        return Path(folder, name)

    return find


@pytest.fixture(scope="session")
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as running:
        yield running


@pytest.fixture
def client(cluster):
    """A real two-worker cluster, which is the active Client for this test only."""
    from distributed import Client

    with Client(cluster) as active:
        yield active


@pytest.fixture
def dirty_memory(monkeypatch):
    """Every array comes from the arena, full of what no result may hold."""
    from incspec_dask.engine import arena

    plain = arena.Arena.empty

    def spoiled(self, shape, dtype):
        array = plain(self, shape, dtype)
        array.reshape(-1).view("u1")[:] = 0xFF
        return array

    monkeypatch.setattr(arena, "LEAST_BYTES", 1)
    monkeypatch.setattr(arena.Arena, "empty", spoiled)
