"""The same data, in every form, means the same to creation, update, transform and estimators."""

import json
from collections import namedtuple

import dask.array as da
import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import sparse

import incspec_dask as incspec
from tests.oracles import graph_operator, leading


def saved(write):
    def make(frame, path):
        write(frame, path)
        return path

    return make


def partitioned(frame, path):
    frame.assign(part=np.arange(len(frame)) // 7).to_parquet(path, partition_cols=["part"])


TABLES = {
    "pandas": lambda f, _: f,
    "pandas, nullable": lambda f, _: f.convert_dtypes(),
    "pandas, filtered": lambda f, _: f.set_axis(3 * np.arange(len(f))),
    "dask": lambda f, _: dd.from_pandas(f, npartitions=2),
    "arrow": lambda f, _: pa.table(f),
    "polars": lambda f, _: pl.from_arrow(pa.table(f)),
    "polars, lazy": lambda f, _: pl.from_arrow(pa.table(f)).lazy(),
    "xarray dataset": lambda f, _: xr.Dataset({name: ("row", f[name].to_numpy()) for name in f}),
    "dict of lists": lambda f, _: f.to_dict("list"),
    "list of dicts": lambda f, _: f.to_dict("records"),
    "named tuples": lambda f, _: [namedtuple("Row", f.columns)(*row) for row in f.to_numpy(object)],
    "records": lambda f, _: f.to_records(index=False),
    "csv": saved(lambda f, path: f.to_csv(path, index=False)),
    "csv, german": saved(lambda f, path: f.to_csv(path, sep=";", decimal=",")),
    "parquet": saved(lambda f, path: f.to_parquet(path)),
    "parquet, partitioned": saved(partitioned),
    "feather": saved(lambda f, path: f.to_feather(path)),
    "json lines": saved(lambda f, path: f.to_json(path, orient="records", lines=True)),
    "json": saved(lambda f, path: f.to_json(path, orient="records", indent=1)),
    "xlsx": saved(lambda f, path: f.to_excel(path.open("wb"), index=False, engine="openpyxl")),
}

# Rows

ROWS = pd.DataFrame(
    (np.random.default_rng(0).normal(size=(30, 4)) * [8, 4, 1, 0.5]).round(4), columns=list("pqrs")
)
NAMED_ROWS = TABLES | {
    "xarray": lambda f, _: xr.DataArray(f.to_numpy(), {"kind": f.columns}, ("row", "kind")),
    "integer names": lambda f, _: f.rename(columns=dict(zip("pqrs", range(4), strict=True))),
    "with ids": lambda f, _: f.assign(id=1000 + 7 * np.arange(len(f))),
}
BARE_ROWS = {
    "numpy": lambda f, _: f.to_numpy(),
    "masked": lambda f, _: np.ma.masked_equal(f.fillna(-9999).to_numpy(), -9999),
    "lists": lambda f, _: f.to_numpy().tolist(),
    "sparse": lambda f, _: sparse.csr_array(f.to_numpy()),
    "dask array": lambda f, _: da.from_array(f.to_numpy(), 8),
    "vectors": lambda f, _: pd.Series(list(f.to_numpy())),
    "parquet of vectors": saved(lambda f, path: pd.DataFrame({"v": [*f.values]}).to_parquet(path)),
    "npy": saved(lambda f, path: np.save(path.open("wb"), f.to_numpy())),
}


@pytest.mark.parametrize("form", [*NAMED_ROWS, *BARE_ROWS])
def test_rows(form, tmp_path):
    paths = (tmp_path / str(i) for i in range(99))

    def given(frame):
        return (NAMED_ROWS | BARE_ROWS)[form](frame.reset_index(drop=True), next(paths))

    variances, vectors = np.linalg.eigh(ROWS.cov())
    scores = np.abs((ROWS - ROWS.mean()).to_numpy() @ vectors[:, :-3:-1])
    reordered = ROWS[list("sprq")] if form in NAMED_ROWS else ROWS
    tracker = incspec.track_pca(given(ROWS[:18]), rank=2, eps=1e-8)
    step = tracker.update(given(reordered[18:]))
    model = incspec.PCA(2, eps=1e-8).fit(given(ROWS[:18])).partial_fit(given(ROWS[18:]))
    for found in (step.explained_variance, model.explained_variance_):
        assert found == pytest.approx(variances[:-3:-1])
    for found in (step.transform(given(reordered)), model.transform(given(ROWS))):
        assert np.abs(np.asarray(found)) == pytest.approx(scores, abs=1e-5)

    spoiled = ROWS.copy()
    spoiled.iloc[20, 2] = np.nan
    entries = [incspec.track_pca, tracker.update, incspec.PCA(2).fit, model.partial_fit]
    for enter in (*entries, lambda X: np.asarray(step.transform(X)), model.transform):
        with pytest.raises(ValueError, match="NaN"):
            enter(given(spoiled))
    assert tracker.step.index == 1


# Edges

NODES = [f"n{i}" for i in range(9)]
EDGES = pd.DataFrame(
    [(NODES[i], NODES[(i + k) % 9], 1.5 + i * k) for k in (1, 3) for i in range(9)],
    columns=["source", "target", "weight"],
)


def graph_of(frame):
    return nx.from_pandas_edgelist(frame, edge_attr="weight")


def labelled(frame):
    return nx.to_pandas_adjacency(graph_of(frame), nodelist=NODES)


LISTS = TABLES | {
    "groupby": lambda f, _: f.groupby(["source", "target"], sort=False).sum(),
    "networkx": lambda f, _: graph_of(f),
    "networkx edges": lambda f, _: list(graph_of(f).edges(data=True)),
    "networkx edge list": saved(lambda f, path: nx.write_edgelist(graph_of(f), path)),
    "gml": saved(lambda f, path: nx.write_gml(graph_of(f), path)),
    "graphml": saved(lambda f, path: nx.write_graphml(graph_of(f), path)),
    "gexf": saved(lambda f, path: nx.write_gexf(graph_of(f), path)),
    "pajek": saved(lambda f, path: nx.write_pajek(graph_of(f), path)),
    "node-link": saved(lambda f, path: path.write_text(json.dumps(nx.node_link_data(graph_of(f))))),
}
MATRICES = {
    "labelled": lambda f, _: labelled(f),
    "labelled, rows reversed": lambda f, _: labelled(f)[::-1],
    "labelled, xarray": lambda f, _: xr.DataArray(labelled(f)),
    "labelled, polars": lambda f, _: pl.from_arrow(pa.table(labelled(f).reset_index())),
    "labelled, csv": saved(lambda f, path: labelled(f).to_csv(path)),
    "labelled, parquet": saved(lambda f, path: labelled(f).to_parquet(path)),
    "header alone, csv": saved(lambda f, path: labelled(f).to_csv(path, index=False)),
}


@pytest.mark.parametrize("form", [*LISTS, *MATRICES])
def test_edges(form, tmp_path):
    paths = (tmp_path / str(i) for i in range(99))

    def given(frame):
        return (LISTS | MATRICES)[form](frame.reset_index(drop=True), next(paths))

    weights = {(source, target): weight for source, target, weight in EDGES.to_numpy()}
    values = leading(graph_operator(NODES, weights, 1), 3)[0]
    options = {"tau": 1, "eps": 1e-8, "weight": "weight" if form in LISTS else None}
    tracker = incspec.track_graph(given(EDGES[:9]), rank=2, **options)
    step = tracker.update(given(EDGES[9:]))
    model = incspec.GraphEmbedding(2, **options).fit(given(EDGES[:9]))
    model.partial_fit(given(EDGES[9:]))
    assert sorted(step.ids) == sorted(model.ids_) == NODES
    assert step.eigenvalues[:2] == pytest.approx(values[:2]) == model.eigenvalues_
    rows = model.transform(given(EDGES))
    assert np.sort(rows, axis=0) == pytest.approx(np.sort(model.embedding_, axis=0), abs=1e-6)

    spoiled = EDGES.assign(weight=-EDGES.weight)
    entries = [tracker.update, incspec.GraphEmbedding(2, **options).fit, model.partial_fit]
    for enter in (lambda X: incspec.track_graph(X, **options), *entries):
        with pytest.raises(ValueError, match="(?i)negative"):
            enter(given(spoiled))
    assert tracker.step.index == 1


# A series

TIMES = pd.date_range("2024-03-10", periods=40, freq="h", unit="ns")
SERIES = pd.DataFrame({"time": TIMES, "load": np.sin(np.arange(40)).round(3)})
TIMED = TABLES | {
    "pandas series": lambda f, _: f.set_index("time").load,
    "xarray": lambda f, _: xr.DataArray(f.load.to_numpy(), {"time": f.time.to_numpy()}, "time"),
}


@pytest.mark.filterwarnings("ignore:The default formatting of datetime")
@pytest.mark.parametrize("form", TIMED)
def test_a_series(form, tmp_path):
    first, later = (part[::-1].reset_index(drop=True) for part in (SERIES[:30], SERIES[30:]))
    with incspec.track_ssa(TIMED[form](first, tmp_path / "0"), window=8, rank=2) as tracker:
        series = tracker.update(TIMED[form](later, tmp_path / "1")).series
    assert series.tolist() == SERIES.load.tolist()
    assert series.index.equals(TIMES)
