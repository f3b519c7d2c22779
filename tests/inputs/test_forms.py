"""An edge list, a matrix and a series, saved in every form, give the clean file's result."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import incspec_dask as incspec
from tests.edge_feeds import read

RANDOM = np.random.default_rng(0)
TIMES = pd.date_range("2024-03-09 08:30", periods=48, freq="6h", unit="ns")
NAMES = ["Zoë", "Ann Lee", "007", "7", "NA", "O'Neil", "12345678901234567890123"]
FRAMES = {
    "edges": pd.DataFrame(
        {
            "source": RANDOM.choice(NAMES, 48),
            "target": RANDOM.choice(NAMES, 48),
            "weight": RANDOM.uniform(0, 3000, 48).round(2),
            "time": TIMES,
        }
    ),
    "matrix": pd.DataFrame(
        (RANDOM.normal(size=(48, 3)) * [900, 30, 1]).round(2), columns=["größe", "b", "c"]
    ),
    "series": pd.DataFrame({"time": TIMES, "température": np.sin(np.arange(48)).round(2) * 64}),
}


def text(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def between_rows(frame, extra):
    lines = text(frame).splitlines(keepends=True)
    return "".join([*lines[:9], extra, *lines[9:], extra])


def zipped(frame):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/table.csv", text(frame))
    return buffer.getvalue()


FORMS = {
    "tabs": lambda f: text(f, sep="\t"),
    "semicolons": lambda f: text(f, sep=";"),
    "bars": lambda f: text(f, sep="|"),
    "spaces": lambda f: text(f, sep=" "),
    "padded": lambda f: text(f).replace(",", " , "),
    "no header": lambda f: text(f, header=False),
    "no header, spaces": lambda f: text(f, header=False, sep=" "),
    "row index": lambda f: f.to_csv(),
    "title": lambda f: "Export of 3 May 2024, final\n\n" + text(f),
    "title, no header": lambda f: "My data\n" + text(f, header=False),
    "padded title": lambda f: "My data" + "," * (f.shape[1] - 1) + "\n" + text(f),
    "comments": lambda f: "# made by hand; do not edit\n" + between_rows(f, "% a remark\n"),
    "empty rows": lambda f: "\n" + between_rows(f, "\n  \n" + "," * (f.shape[1] - 1) + "\n"),
    "quotes": lambda f: text(f, quoting=1),
    "trailing commas": lambda f: text(f).replace("\n", ",\n"),
    "crlf": lambda f: text(f).replace("\n", "\r\n"),
    "cr": lambda f: text(f).replace("\n", "\r"),
    "no last line end": lambda f: text(f).rstrip(),
    "bom": lambda f: text(f).encode("utf-8-sig"),
    "utf-16": lambda f: text(f, sep="\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda f: text(f).encode("utf-16-be"),
    "cp1252": lambda f: text(f).encode("cp1252"),
    "decimal commas": lambda f: text(f, sep=";", decimal=","),
    "decimal commas, no header": lambda f: text(f, sep=";", decimal=",", header=False),
    "decimal commas, spaces": lambda f: text(f, sep=" ", decimal=",", header=False),
    "decimal commas, quoted": lambda f: text(f, decimal=","),
    "thousands": lambda f: text(f, float_format="{:,.2f}".format),
    "gzip": lambda f: gzip.compress(text(f).encode()),
    "bz2": lambda f: bz2.compress(text(f).encode("utf-16")),
    "xz": lambda f: lzma.compress(text(f).encode()),
    "zstd": lambda f: pa.compress(text(f).encode(), "zstd", asbytes=True),
    "zip": zipped,
    "parquet": lambda f: f.to_parquet(row_group_size=20),
}
SPELLINGS = {
    **{unit: TIMES.as_unit(unit).astype("int64") for unit in ("s", "ms", "us", "ns")},
    "zones": TIMES.tz_localize("UTC").tz_convert("America/New_York"),
    "day first": TIMES.strftime("%d/%m/%Y %H:%M"),
    "month first": TIMES.strftime("%m/%d/%y %I:%M %p"),
    "dots": TIMES.strftime("%d.%m.%Y %H:%M"),
    "names": TIMES.strftime("%a, %d %b %Y %H:%M:%S GMT"),
}


def check(kind, path, weight="weight"):
    frame = FRAMES[kind]
    if kind == "edges":
        expected = frame.assign(time=SPELLINGS["s"]).itertuples(index=False, name=None)
        assert read(path, weight=weight) == list(expected)
    elif kind == "matrix":
        with incspec.track_pca(path, rank=1) as tracker:
            assert tracker.step.samples == len(frame)
            np.testing.assert_allclose(tracker.step.mean, frame.mean(), rtol=1e-12)
            assert tracker.step.total_variance == pytest.approx(frame.var().sum(), rel=1e-12)
    else:
        with incspec.track_ssa(path, window=8, rank=2) as tracker:
            series = tracker.step.series
            assert series.tolist() == frame["température"].tolist()
            assert series.index.as_unit("s").asi8.tolist() == SPELLINGS["s"].tolist()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", FRAMES)
def test_every_form(write, kind, form):
    check(kind, write(FORMS[form](FRAMES[kind])), weight=4 if form == "row index" else 3)


def test_truth_values_are_numbers(write):
    frame = pd.DataFrame({"a": [True, False, True, True], "b": [0.5, 1, 2, 4.5]})
    for data in (frame, frame.convert_dtypes(), write(text(frame))):
        with incspec.track_pca(data, rank=1) as tracker:
            assert tracker.step.mean.tolist() == pytest.approx([0.75, 2])


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("kind", ["edges", "series"])
def test_every_spelling_of_time(write, kind, spelling, header):
    frame = FRAMES[kind].assign(time=SPELLINGS[spelling])
    check(kind, write(text(frame, header=header)), weight=3)


@pytest.mark.parametrize("form", ["tabs", "gzip", "zip", "parquet"])
@pytest.mark.parametrize("kind", FRAMES)
def test_standard_input(write, monkeypatch, kind, form):
    with write(FORMS[form](FRAMES[kind])).open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        check(kind, "-")
