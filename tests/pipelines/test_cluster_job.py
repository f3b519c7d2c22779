import os
import sys

import psutil
import pytest

import incspec_dask as incspec
from tests.processes import REPOSITORY, finished
from tests.reliability import inputs

# In place of SLURM: each job script runs here and at once. Workers end with their scheduler.
SBATCH = """#!/bin/sh
cp "$1" "$JOBS/script"
bash -c "$(cat "$1")" > /dev/null 2>&1 &
echo $! | tee -a "$JOBS/ids"
"""
SCANCEL = """#!/bin/sh
echo "$1" >> "$JOBS/cancelled"
"""


def test_the_job_builds_a_store_on_the_workers_that_it_asks_for(tmp_path):
    pytest.importorskip("dask_jobqueue")
    for name, script in (("sbatch", SBATCH), ("scancel", SCANCEL)):
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    parts = inputs.batches("graph", 2)
    inputs.save(tmp_path / "edges", parts)
    loopback = next(name for name in psutil.net_if_addrs() if name.startswith("lo"))
    job = [sys.executable, REPOSITORY / "pipelines" / "cluster_job.py", "edges/*.csv"]
    job += ["--store", "run.zarr", "--rank", "3", "--tau", "1", "--interface", loopback]
    job += ["--jobs", "2", "--cores", "1", "--memory", "2GB"]
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "JOBS": str(tmp_path)}
    finished(*job, cwd=tmp_path, env=environment)

    assert "#SBATCH --cpus-per-task=1" in (tmp_path / "script").read_text()
    asked, cancelled = ((tmp_path / name).read_text().split() for name in ("ids", "cancelled"))
    assert len(asked) == 2 and set(cancelled) == set(asked)
    run = incspec.open_run(tmp_path / "run.zarr")
    run.verify()
    inputs.assert_right(run[-1], "graph", parts)
