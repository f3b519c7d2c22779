import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from incspec_dask.cli.main import main
from tests.samples import block_model, low_rank_rows, wave

BUILDS = [
    "graph edges.csv --store graph.zarr --rank 3 --clusters 3 --initial 0.5 --every 1d",
    "pca rows.csv --store pca.zarr --rank 2 --batch 40 --columns a,b 3-5",
    "matrix wide.npy --store matrix.zarr --rank 2",
    "ssa series.csv --store ssa.zarr --column level --window 24 --rank 2 --initial 0.9 --batch 12",
]


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """A folder with an input and a store of each kind."""
    folder = tmp_path_factory.mktemp("built")
    pairs, _ = block_model([30, 25, 20], 1200)
    times = pd.Timestamp("2024-03-01") + pd.to_timedelta(10 * np.arange(len(pairs)), "min")
    edges = pd.DataFrame({"source": pairs[:, 0], "target": pairs[:, 1], "time": times})
    edges.to_csv(folder / "edges.csv", index=False)
    pd.DataFrame(low_rank_rows(120), columns=list("abcdef")).to_csv(
        folder / "rows.csv", index=False
    )
    np.save(folder / "wide.npy", low_rank_rows(9))
    hours = pd.date_range("2024-03-01", periods=240, freq="h", name="time")
    pd.Series(wave(range(240)), hours, name="level").to_csv(folder / "series.csv")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for build in BUILDS:
            assert main(build.split()) == 0
    return folder


@pytest.fixture
def stores(built, tmp_path):
    """A copy of that folder, where `incspec` runs."""
    shutil.copytree(built, tmp_path, dirs_exist_ok=True)


@pytest.fixture
def incspec(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(command, *more, status=0):
        capsys.readouterr()
        ended = main([*command.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert ended == status, err
        assert "Traceback" not in err
        assert err.count("incspec: error: ") == (status != 0)
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def snapshot():
    return lambda: {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
