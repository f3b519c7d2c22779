"""PCA as its users know it: named rows, and columns in different units."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.preprocessing import StandardScaler

import incspec_dask as incspec
from incspec_dask.cli.main import main
from incspec_dask.problems.pca import problem
from tests.matrix_oracles import check_eigenvectors, covariance, spiked_rows


def standardized(rows):
    return StandardScaler().fit_transform(rows) * np.sqrt(1 - 1 / len(rows))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("few_columns", [0, 100])
def test_standardized_columns_of_any_size_give_the_correlation_matrix(
    tmp_path, monkeypatch, few_columns, form
):
    monkeypatch.setattr(problem, "FEW_COLUMNS", few_columns)
    monkeypatch.setattr(problem, "MOST_SCATTER_COLUMNS", 0)
    rows = spiked_rows(np.random.default_rng(0), 300, 12, 5) * 10.0 ** np.arange(-12, 12, 2)
    rows[:, 3] = 0.1  # constant
    rows[20:, 4] = 7  # constant, once the window has moved on
    rows[5, 5] *= 1e9  # an outlier that leaves
    store = tmp_path / "s"
    incspec.track_pca(form(rows[:100]), store, rank=3, standardize=True, window=150).close()
    with incspec.resume(store) as tracker:
        for start in (100, 200):
            tracker.update(form(rows[start : start + 100]))
    for step, held in zip(tracker.run, (rows[:100], rows[50:200], rows[150:]), strict=True):
        scaled = standardized(held)
        check_eigenvectors(step, covariance(scaled))
        assert step.total_variance == (11 if step.index == 0 else 10)
        scores = scaled @ np.asarray(step.embedding)
        np.testing.assert_allclose(step.scores_to_pandas(), scores, atol=1e-9)
        np.testing.assert_allclose(
            step.transform(step.inverse_transform(scores)), scores, atol=1e-9
        )
    with pytest.raises(incspec.InputError, match="--standardize .* --no-center"):
        incspec.track_pca(rows, standardize=True, center=False)


def test_row_ids_reach_the_scores(tmp_path):
    names = [f"plant {number}" for number in range(90)]
    table = pd.DataFrame(spiked_rows(np.random.default_rng(0), 90, 5), names, list("abcde"))
    store, out = tmp_path / "s", tmp_path / "scores.parquet"
    incspec.track_pca(table[:80], store, rank=2, batch=10, window=70).close()
    with incspec.resume(store) as tracker:
        tracker.update(table[80:88], remove=[40], replace=([41], table[:1].to_numpy()))
        step = tracker.update(table[88:].to_numpy())
    table.iloc[41] = table.iloc[0]
    held = table.drop("plant 40").rename({"plant 88": 88, "plant 89": 89})[-70:]
    scores = step.scores_to_pandas()
    assert scores.index.tolist() == step.row_ids.tolist() == held.index.tolist()
    np.testing.assert_allclose(scores, step.transform(held), atol=1e-9)
    assert tracker.run[0].row_ids.tolist() == names[:10]
    assert main(["export", str(store), "--what", "scores", "-o", str(out)]) == 0
    assert pd.read_parquet(out)["id"].tolist() == list(map(str, held.index))

    table[list("edcba")].rename_axis("id")[:7].to_csv(new := tmp_path / "new.csv")
    assert main(["transform", str(store), str(new), "--step", "1", "-o", str(out)]) == 0
    found, first = pd.read_parquet(out), tracker.run[1]
    assert found["id"].tolist() == names[:7]
    np.testing.assert_allclose(found[["x1", "x2"]], (table[:7] - first.mean) @ first.embedding[:])


def test_progress_counts_samples_and_shows_the_date(tmp_path, capsys):
    table = pd.DataFrame(spiked_rows(np.random.default_rng(0), 40, 4), columns=list("abcd"))
    table["day"] = np.repeat(["2024-03-01", "2024-03-02"], 20)
    table.to_csv(tmp_path / "t.csv", index=False)
    flags = ["--store", str(tmp_path / "s"), "--time", "day", "--batch", "20", "--clusters", "2"]
    assert main(["pca", str(tmp_path / "t.csv"), *flags, "--rank", "2"]) == 0
    out, err = capsys.readouterr()
    assert "step 1 (2024-03-02): 40 samples, 4 columns" in err and "group the columns" in out
