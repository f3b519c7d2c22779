import shutil
import sys

import incspec_dask as incspec
from tests.processes import REPOSITORY, finished
from tests.reliability import inputs


def test_a_night_with_a_bad_file_and_its_retry(tmp_path):
    store, inbox = tmp_path / "run.zarr", tmp_path / "inbox"
    parts = inputs.batches("graph", 4)
    first, second, third, fourth = inputs.save(inbox, parts)
    incspec.track_graph(first, store, **inputs.options("graph")).close()
    first.rename(inbox / ".still-arriving.csv")
    good = third.read_text()
    third.write_text(good + "7,8,9,10,11\n" + good)
    job = sys.executable, REPOSITORY / "pipelines" / "scheduled_update.py", store, inbox

    assert third.name in finished(*job, status=1)
    assert len(incspec.open_run(store)) == 2 and fourth.exists()

    third.write_text(good)
    shutil.move(inbox / "applied" / second.name, second)  # as if killed before it was moved
    assert "already applied" in finished(*job, "--keep", "2")
    run = incspec.open_run(store)
    assert run.history()["pruned"].tolist() == [True, True, False, False]
    inputs.assert_right(run[-1], "graph", parts)
    assert sorted(path.name for path in inbox.iterdir()) == [".still-arriving.csv", "applied"]
