"""Sizes that are claimed, too large or slow to read."""

import gzip
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import incspec_dask as incspec
from incspec_dask.errors import InputError
from incspec_dask.inputs import table
from tests.edge_feeds import read
from tests.inputs.tracking import VALUES, pca, ssa


def npy_claiming(shape):
    np.lib.format.write_array_header_1_0(
        file := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("arr_0.npy", content)
    return file.getvalue()


MARKET = b"%%MatrixMarket matrix "
CLAIMS = {
    "entries": MARKET + b"coordinate real symmetric\n5 5 1000000000000\n2 1 1.0\n",
    "entries, gzip": gzip.compress(MARKET + b"coordinate real general\n5 5 99999999999\n2 1 1\n"),
    "dense": MARKET + b"array real general\n100000 100000\n1.0\n",
    "order": MARKET + b"coordinate real general\n2000000000 2000000000 1\n2 1 1.0\n",
    "npy": npy_claiming((10**7, 10**6)),
    "npz": zipped(npy_claiming((10**7, 10**6))),
}


@pytest.mark.parametrize("claim", CLAIMS)
def test_sizes_that_a_header_claims_are_not_believed(write, claim):
    for track in (incspec.track_graph, incspec.track_matrix, pca, ssa):
        with pytest.raises(InputError, match="claims|needs about|is whole"):
            track(write(CLAIMS[claim]))


def test_the_limits_on_points_and_columns(write, monkeypatch):
    with pytest.raises(InputError, match="more points than fit in memory.*--memory-limit"):
        ssa(write(gzip.compress(b"1\n" * 100_000)), memory_limit="1MB")
    monkeypatch.setattr(table, "MOST_COLUMNS", 3)
    with pytest.raises(InputError, match="4 columns, and the limit for a table is 3"):
        pca(pd.DataFrame(VALUES))


@pytest.mark.parametrize("quoted", [False, True])
def test_a_very_wide_table(write, quoted):
    frame = pd.DataFrame(np.random.default_rng(0).integers(0, 99, (3, 1200)) / 4).add_prefix("c")
    text = frame.rename(index="r{}".format).to_csv(quoting=int(quoted))
    assert pca(write(text)).step.mean == pytest.approx(frame.mean())
    with pytest.raises(InputError, match=r"line 4, column 1201 \(c1199\): '.*x' is not a number"):
        pca(write(re.sub(r'("?\n)$', r"x\1", text)))


def test_a_long_read_shows_progress(write, caplog, monkeypatch):
    monkeypatch.setattr(table, "PROGRESS_SECONDS", -1)
    caplog.set_level("INFO", "incspec")
    read(write("1,2\n2,3\n"))
    assert "2 rows read" in caplog.text
