from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from pipelines.paper import reddit
from pipelines.paper.__main__ import JOBS, main
from pipelines.paper.graphs import interpolation, normalised, perturbation

# For each job, pairs of columns of which the first is at most the second, and in how many steps
# both must be there. Where the paper's condition fails there is no `iteration_bound`.
CLAIMS = {
    "block-models": [("iterations", "iteration_bound", 16), ("distance", "error_bound", 4)],
    "rank-change": [],
    "sparse-updates": [
        ("iterations", "iteration_bound", 4),
        ("iterations", "a_priori_k_max", 4),
        ("norm", "perturbation_bound", 4),
        ("perturbation_bound", "sparse_update_bound", 4),
    ],
    "college-msg": [("iterations", "random_iterations", 6)],
    "reddit": [("iterations", "paper_k_max", 6)],
    "pca": [
        ("iterations", "iteration_bound", 4),
        ("iterations", "paper_k_max", 8),
        ("distance", "error_bound", 8),
        ("move", "distance_bound", 8),
    ],
    "household": [("iterations", "iteration_bound", 6), ("iterations", "random_iterations", 6)],
}


@pytest.mark.parametrize("name", JOBS)
def test_each_job_runs_small_and_stays_within_the_bounds(name, tmp_path, monkeypatch, capsys):
    # Without the data, as on a fresh clone.
    monkeypatch.setenv("INCSPEC_DATA", str(tmp_path))
    main(["--small", "--out", str(tmp_path), name])
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert "| Above k_max |" in (tmp_path / f"{name}.md").read_text("utf-8")

    steps = pd.read_csv(tmp_path / f"{name}.csv")
    assert set(steps["status"]) == {"converged"}
    for smaller, larger, least in CLAIMS[name]:
        both = steps[[smaller, larger]].dropna()
        assert len(both) >= least, (smaller, larger)
        assert (both[smaller] <= both[larger]).all(), both
    if name == "rank-change":
        assert steps["rank"].iloc[[0, -1]].tolist() == [5, 6]
    bounded = (steps["iteration_bound"].notna() & steps["same_rank"]).sum()
    assert f"| `history()` | {bounded} | 0 |" in capsys.readouterr().out


def test_the_sparse_perturbation_is_the_difference_of_the_dense_operators():
    before, after = islice(interpolation(40, 5), 2)
    change = perturbation(sparse.csr_array(before), sparse.csr_array(after), 2.0)
    expected = normalised(after, 2.0) - normalised(before, 2.0)
    np.testing.assert_allclose(change @ np.eye(40), expected, atol=1e-15)


def test_a_real_reddit_file_is_cut_to_its_first_users_in_time_order(tmp_path):
    rows = [(3, 4, 50), (1, 2, 10), (2, 9, 15), (2, 1, 20), (2, 3, 30), (5, 6, 35), (3, 3, 40)]
    np.savetxt(tmp_path / "reddit.txt", rows, "%d")
    sizes = [reddit.Size(3, 0, 0, 1), reddit.Size(6, 0, 0, 1)]
    small, large = reddit.graphs(tmp_path / "reddit.txt", sizes)
    assert small.tolist() == [[0, 1], [1, 2]]
    assert large.tolist() == [[0, 1], [1, 2], [2, 3]]
