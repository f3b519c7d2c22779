import csv
import errno
import io
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from incspec_dask import open_run, track_graph
from incspec_dask.results import tables
from tests.samples import HOSTILE_IDS, hostile_edges, wave

pytestmark = pytest.mark.usefixtures("stores")


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(tables, "PIECE_VALUES", 40)


def read(ended):
    return pd.read_csv(io.StringIO(ended.out), index_col=0)


@pytest.mark.parametrize("what", ["embedding", "aligned"])
def test_every_format_holds_the_step_with_its_ids(incspec, what):
    step = open_run("graph.zarr")[2]
    expected = step.to_pandas(aligned=what == "aligned")
    for name in ("out.csv", "out.parquet", "out.npz", "out.npy"):
        incspec(f"export graph.zarr --what {what} --step -4 -o {name}")
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet").set_index("id"), expected)
    found = pd.read_csv("out.csv", index_col="id")
    pd.testing.assert_frame_equal(found.astype(expected.dtypes), expected, rtol=1e-12, atol=0)
    with np.load("out.npz") as arrays:
        assert np.array_equal(arrays["id"], step.ids)
        assert np.array_equal(arrays["cluster"], step.labels)
        assert np.array_equal(arrays[what], getattr(step, what))
    assert np.array_equal(np.load("out.npy"), getattr(step, what))
    by_time = incspec(f"export graph.zarr --what {what} --at", step.time)
    assert by_time.out == Path("out.csv").read_text()


def test_labels_and_movement(incspec):
    step = open_run("graph.zarr")[-1]
    labels = read(incspec("export graph.zarr --what labels")).cluster
    assert labels.to_dict() == dict(zip(step.ids, step.labels, strict=True))
    movement = read(incspec("export graph.zarr --what movement")).movement
    assert movement.to_numpy() == pytest.approx(step.movement)
    assert read(incspec("export graph.zarr --what movement --step 0")).movement.isna().all()


def test_scores_are_the_centred_rows_in_the_components(incspec):
    rows = pd.read_csv("rows.csv").to_numpy()[:, :5]
    left, values, _ = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    scores = read(incspec("export pca.zarr --what scores"))
    assert scores.index.tolist() == list(range(120))
    assert np.abs(scores.to_numpy()) == pytest.approx(np.abs(left * values)[:, :2], abs=1e-2)
    assert read(incspec("export pca.zarr")).index.tolist() == list("abcde")


def test_right_vectors(incspec):
    right = np.linalg.svd(np.load("wide.npy"))[2][:2].T
    found = read(incspec("export matrix.zarr --what right-vectors")).to_numpy()
    assert np.abs(found) == pytest.approx(np.abs(right), abs=1e-3)


def test_reconstruction_and_forecast_keep_their_timestamps(incspec):
    table = read(incspec("export ssa.zarr --what reconstruction"))
    assert table.index[1] == "2024-03-01 01:00:00" and not table.filled.any()
    assert table.reconstruction.to_numpy() == pytest.approx(wave(range(240)), abs=1e-3)
    future = read(incspec("forecast ssa.zarr")).forecast
    assert future.to_numpy() == pytest.approx(wave(range(240, 264)), abs=1e-2)
    incspec("forecast ssa.zarr --horizon 3 --components 0-1 -o future.npz")
    incspec("forecast ssa.zarr --horizon 3 -o future --format parquet")
    hours = pd.date_range("2024-03-11", periods=3, freq="h")
    assert (np.load("future.npz")["time"] == hours).all()
    assert (pd.read_parquet("future").time == hours).all()


def test_ids_are_inert_in_csv_and_exact_elsewhere(incspec):
    with track_graph(hostile_edges(), "hostile.zarr", rank=2) as tracker:
        ids = tracker.step.ids.tolist()
    for name in ("out.csv", "out.parquet", "out.npz"):
        incspec(f"export hostile.zarr -o {name}")
    assert pd.read_parquet("out.parquet").id.tolist() == np.load("out.npz")["id"].tolist() == ids
    with open("out.csv", newline="", encoding="utf-8") as file:
        written = dict(zip(ids, (row["id"] for row in csv.DictReader(file)), strict=True))
    assert written == {name: "'" * (name in HOSTILE_IDS[:5]) + name for name in HOSTILE_IDS}


def test_a_pruned_step_is_refused(incspec):
    incspec("prune graph.zarr --keep 1")
    assert "pruned" in incspec("export graph.zarr --step 0", status=2).err


@pytest.mark.parametrize(
    "command", ["export graph.zarr -o old.csv", "report graph.zarr -o old.csv"]
)
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file(incspec, snapshot, monkeypatch, command, error):
    def fail(_):
        raise error

    Path("old.csv").write_text("precious")
    before = snapshot()
    monkeypatch.setattr(os, "fsync", fail)
    incspec(command, status=1)
    assert snapshot() == before
