"""Input that many tasks read, and input that a worker cannot see."""

import dask.array as da
import numpy as np
import pytest
import zarr

import incspec_dask as incspec
from incspec_dask.errors import InputError
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.reading import Reading
from incspec_dask.inputs.sources import Source
from incspec_dask.inputs.text import table
from tests.edge_feeds import read

ROWS = np.random.default_rng(0).normal(size=(60, 3)) * [9, 5, 1] + 3
LINES = [f"n{i},n{i * 7 % 300},x\n" for i in range(900)]
EDGES = [tuple(line.split(",")[:2]) for line in LINES]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(table, "HEAD_BYTES", 64)
    monkeypatch.setattr(table, "PART_BYTES", 2900)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("note", ["x", '"two\nlines,1,2\n' + "a,b,c\n" * 600 + '"', "é"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_one_text_file_in_many_parts(write, end, note, encoding):
    lines = ["source,target,note\n", *LINES[:500], LINES[500].replace("x", note), *LINES[501:]]
    path = write("".join(lines).replace("\n", end).encode(encoding))
    parts = table.TextTable(Source("input", str(path)), Reading(ReadOptions(), edges=True)).parts()
    assert len(parts) > 2 or encoding == "utf-16"
    assert read(path) == EDGES


def test_a_fault_in_a_late_part_has_its_line(write):
    with pytest.raises(InputError, match="line 801: 'odd' has 1 field"):
        read(write("".join([*LINES[:800], "odd\n", *LINES[800:]])))


def test_zarr_by_a_relative_path_is_found_or_refused_on_workers(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers stay where they are
    array = zarr.create_array("rows.zarr", data=ROWS, chunks=(20, 3))
    with incspec.track_pca(array, tmp_path / "s", rank=1) as tracker:
        assert tracker.step.mean == pytest.approx(ROWS.mean(axis=0))
        for lazy in (da.from_array(array) + 0, da.from_array(array, inline_array=True)):
            with pytest.raises(InputError, match="absolute path"):
                tracker.update(lazy)
    series = incspec.track_ssa(da.from_array(array)[:, 0], window=4, rank=1).step.series
    assert series.tolist() == ROWS[:, 0].tolist()


def test_a_zarr_array_that_is_gone_or_has_holes(tmp_path, caplog):
    array = zarr.create_array(tmp_path / "rows.zarr", data=ROWS, chunks=(20, 3))
    (tmp_path / "rows.zarr/c/1/0").unlink()
    incspec.track_pca(array, rank=1)
    assert "lacks 1 of its 3 chunks" in caplog.text
    (tmp_path / "rows.zarr").rename(tmp_path / "moved")
    for track in (incspec.track_pca, incspec.track_graph):
        with pytest.raises(InputError, match="absent"):
            track(array)
    zarr.create_array(tmp_path / "vast.zarr", shape=(10**9, 1000), dtype="f4")
    with pytest.raises(InputError, match="cut off"):
        incspec.track_pca(tmp_path / "vast.zarr")
