import gzip

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import io, sparse

import incspec_dask as incspec
from incspec_dask.problems import blocks
from incspec_dask.tracking.driver import Driver
from tests.matrix_oracles import check_eigenvectors, check_singular_vectors, covariance, spiked_rows

ROWS = spiked_rows(np.random.default_rng(0), 900, 5)


def named(rows):
    return pd.DataFrame(rows, columns=list("abcdefg")[: rows.shape[1]])


def save_gzipped_npy(path, rows):
    with gzip.open(path, "wb") as file:
        np.save(file, rows)


def save_parts(path, rows):
    path.mkdir()
    named(rows)[:400].to_csv(path / "part-2.csv", index=False)
    named(rows)[400:].iloc[:, ::-1].to_csv(path / "part-10.csv", index=False)


FILES = {
    "plain.csv": lambda path, rows: np.savetxt(path, rows, delimiter=","),
    "indexed.csv": lambda path, rows: named(rows).to_csv(path),
    "german.csv.gz": lambda path, rows: named(rows).to_csv(path, sep=";", decimal=",", index=False),
    "rows.parquet": lambda path, rows: named(rows).to_parquet(path, row_group_size=200),
    "rows.npy": np.save,
    "fortran.npy": lambda path, rows: np.save(path, np.asfortranarray(rows, ">f8")),
    "rows.npy.gz": save_gzipped_npy,
    "dense.npz": np.savez_compressed,
    "sparse.npz": lambda path, rows: sparse.save_npz(path, sparse.csc_array(rows)),
    "dense.mtx": io.mmwrite,
    "sparse.mtx": lambda path, rows: io.mmwrite(path, sparse.coo_array(rows)),
    "rows.zarr": lambda path, rows: zarr.create_array(path, data=rows, chunks=(128, 2)),
    "parts": save_parts,
}
OBJECTS = {
    "list": np.ndarray.tolist,
    "objects": lambda rows: rows.astype(object),
    "frame": named,
    "coo_matrix": sparse.coo_matrix,
    "dask": lambda rows: da.from_array(rows, (250, 2)),
    "dask, heights unknown": lambda rows: (lazy := da.from_array(rows, 250))[lazy[:, 0] < 1e9],
    "dask, sparse": lambda rows: da.from_array(rows, 250).map_blocks(sparse.csr_matrix),
    "dask frame": lambda rows: dd.from_pandas(named(rows), npartitions=3),
    "zarr": lambda rows: zarr.create_array({}, data=rows, chunks=(128, 5)),
}


@pytest.fixture(params=[*FILES, *OBJECTS])
def given(request, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "LARGEST_PIECE", 20_000)

    def make(rows):
        if request.param in OBJECTS:
            return OBJECTS[request.param](rows)
        FILES[request.param](tmp_path / request.param, rows)
        return tmp_path / request.param

    return make


def test_every_form_gives_the_same_result(given):
    data = given(ROWS)
    with incspec.track_pca(data, rank=2) as tracker:
        check_eigenvectors(tracker.step, covariance(ROWS))
        check_eigenvectors(tracker.update(data, again=True), covariance([*ROWS, *ROWS]))
    check_singular_vectors(incspec.track_matrix(data, rank=2).step, ROWS)


def test_every_form_names_the_place_of_a_nan(given, tmp_path):
    rows = ROWS.copy()
    rows[700, 2] = np.nan
    place = r"NaN.*(row 701|line (701|702|302)|partition 3.*row 101), column [34]"
    with pytest.raises(incspec.InputError, match=place):
        incspec.track_pca(given(rows), tmp_path / "s", rank=2, batch=100)
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize("columns", ["d,a-b,b", ["d", 1, "b"], "4,1-2"])
def test_chosen_columns_hold_for_later_batches(columns, tmp_path):
    frame = named(ROWS).rename(columns={"a": "a-b"}).assign(label="x")
    frame[:300].to_csv(tmp_path / "first.csv", index=False)
    frame[300:600].iloc[:, ::-1].to_csv(tmp_path / "second.csv", index=False)
    incspec.track_pca(tmp_path / "first.csv", tmp_path / "s", rank=2, columns=columns).close()
    with incspec.resume(tmp_path / "s") as tracker:
        tracker.update(tmp_path / "second.csv")
        tracker.update(tmp_path / "second.csv")  # recognised, and skipped
        step = tracker.update(ROWS[600:, [3, 0, 1]])
    assert step.ids.tolist() == ["d", "a-b", "b"]
    check_eigenvectors(step, covariance(ROWS[:, [3, 0, 1]]))


def test_columns_of_an_array_are_counted_from_one():
    with incspec.track_pca(ROWS[:500], rank=2, columns=["2-4"]) as tracker:
        check_eigenvectors(tracker.update(sparse.csr_array(ROWS[500:])), covariance(ROWS[:, 1:4]))
    with pytest.raises(incspec.InputError, match="numbered from 1 to 5"):
        incspec.track_pca(ROWS, columns=[0, 1])


def test_rows_are_replayed_in_time_order():
    frame = named(ROWS[:96]).assign(when=pd.date_range("2024-03-01", periods=96, freq="h"))
    shuffled = frame.sample(frac=1, random_state=0)
    with incspec.track_pca(shuffled, rank=2, time="when", every="1d", window=30) as tracker:
        assert tracker.history()["added"].tolist() == [24] * 4
        assert tracker.step.time == pd.Timestamp("2024-03-04 23:00")
        check_eigenvectors(tracker.step, covariance(ROWS[66:96]))


def test_an_interrupted_replay_goes_on_under_another_memory_limit(tmp_path, monkeypatch):
    advance = Driver.advance

    def interrupted(driver, *arguments):
        if driver.next_index == 2:
            raise KeyboardInterrupt
        advance(driver, *arguments)

    options = {"rank": 2, "initial": 0.5, "batch": 150}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Driver, "advance", interrupted)
        incspec.track_pca(ROWS, tmp_path / "s", **options)
    with pytest.raises(incspec.InputError, match="other input"):
        incspec.track_pca(ROWS[::-1], tmp_path / "s", **options)
    with incspec.track_pca(ROWS, tmp_path / "s", memory_limit="500kB", **options) as tracker:
        assert tracker.history()["samples"].tolist() == [450, 600, 750, 900]
        check_eigenvectors(tracker.step, covariance(ROWS))


def test_the_labels_of_a_matrix_become_its_ids_and_guard_its_updates(tmp_path):
    matrix = named(ROWS).cov()
    matrix.to_csv(tmp_path / "cov.csv")
    with incspec.track_matrix(tmp_path / "cov.csv", rank=2) as tracker:
        assert tracker.update(matrix).ids.tolist() == list("abcde")
        check_eigenvectors(tracker.step, 2 * covariance(ROWS))
        with pytest.raises(incspec.InputError, match="not in its order"):
            tracker.update(matrix.iloc[::-1, ::-1])


BAD_FILES = {
    r"column 2 \(kind\) holds text.*--columns": b"x,kind\n1,cat\n2,dog\n",
    "line 3": b"1,2\n3,4\n5\n6,7\n",
    "two columns named 'x'": b"x,x\n1,2\n3,4\n",
    "no rows": b"",
    "Line 3": b"%%MatrixMarket matrix coordinate real general\n2 2 1\n3 1 1.0\n",
    "Truncated": b"%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1.0\n",
    "complex": b"%%MatrixMarket matrix coordinate complex general\n2 2 1\n1 1 1.0 1.0\n",
    "cannot be read as a matrix": b"\x93NUMPY\x01\x00",
}


@pytest.mark.parametrize("message", BAD_FILES)
@pytest.mark.parametrize("track", ["track_pca", "track_matrix"])
def test_a_bad_file_is_refused_with_its_fault(message, track, tmp_path):
    (tmp_path / "bad").write_bytes(BAD_FILES[message])
    message = message if track == "track_pca" else message.removesuffix(".*--columns")
    with pytest.raises(incspec.InputError, match=message):
        getattr(incspec, track)(tmp_path / "bad", tmp_path / "s", rank=1)
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    "data", [np.ones(4), np.ones((2, 2, 2)), [[1, 2], [3]], np.ones((3, 0)), None, np.eye(2) * 1j]
)
def test_what_is_no_matrix_is_refused(data):
    with pytest.raises(incspec.InputError, match="shape|length|complex|NoneType"):
        incspec.track_pca(data, rank=1)


@pytest.mark.parametrize(("track", "scale"), [("track_pca", 1e-82), ("track_matrix", 1e-170)])
def test_values_too_small_to_square_are_refused(track, scale):
    with pytest.raises(incspec.InputError, match="Scale the data up"):
        getattr(incspec, track)(scale * ROWS, rank=1)


def test_indicator_columns_are_numbers():
    frame = pd.get_dummies(pd.Series(list("aaaabbc")))
    check_eigenvectors(incspec.track_pca(frame, rank=1).step, covariance(frame))
