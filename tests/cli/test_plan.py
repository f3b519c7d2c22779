import json

import numpy as np
import pytest

import incspec_dask as incspec
from incspec_dask.cli.main import main
from incspec_dask.problems.graph import plan

LARGE = "--nodes 4000000 --edges 30000000 --dim 128"


def planned(capsys, flags):
    assert main(["plan", *flags.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_more_workers_need_less_each_and_a_small_limit_streams(capsys):
    two, eight = (planned(capsys, f"{LARGE} --workers {count}") for count in (2, 8))
    assert two["least"]["limit"] < 2e9 < 4 * 128 * 4e6 < two["roomy"]["peak"]
    assert eight["roomy"]["peak"] < two["roomy"]["peak"] / 2
    assert main(["plan", *LARGE.split(), "--workers", "2", "--memory-limit", "2GB"]) == 0
    assert "under a limit of 2.0 GB; the vectors" in capsys.readouterr().out


def test_the_plan_and_the_job_agree_on_what_fits(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "NODE_BYTES", 100_000)
    edges = np.c_[np.arange(999), np.arange(1, 1000)]
    least = planned(capsys, "--nodes 1000 --edges 999 --rank 1")["least"]["limit"]
    with pytest.raises(incspec.InputError, match="needs .* MB in each process"):
        incspec.track_graph(edges, tmp_path / "store", rank=1, memory_limit=int(0.95 * least))
    assert not (tmp_path / "store").exists()
    with incspec.track_graph(edges, tmp_path / "store", rank=1, memory_limit=int(least)) as tracker:
        assert tracker.step.status == "converged"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{LARGE} --memory-limit 500MB", "MB in each process"),
        (f"{LARGE} --rank 3", "cannot go together"),
        (f"{LARGE} --workers 0", "at least 1"),
        ("--nodes 0 --edges 5", "at least 1"),
    ],
)
def test_what_cannot_run_is_refused(capsys, flags, message):
    assert main(["plan", *flags.split()]) == 2
    assert message in capsys.readouterr().err
