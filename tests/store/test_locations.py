import json

import pytest
import zarr

from incspec_dask.errors import InputError, StoreError
from incspec_dask.store.layout import store_format
from incspec_dask.store.opening import create_store, holds_steps, open_store
from incspec_dask.store.record import Record
from tests.store.steps import advance, build, listing, prepare


def test_a_store_is_not_created_over_another(location):
    assert not holds_steps(location)
    build(location, 1)
    before = listing(location)
    assert holds_steps(location)
    with pytest.raises(InputError, match="already a store"):
        create_store(location)
    assert listing(location) == before


@pytest.mark.parametrize("name", ["notes.txt", "steps", "steps/one.txt", "zarr.json", ""])
def test_other_files_are_left_alone(path, name):
    (path / name).parent.mkdir(parents=True, exist_ok=True)
    (path / name).write_text("mine")
    assert not holds_steps(path)
    for action in (create_store, open_store):
        with pytest.raises(InputError, match="not an incspec store"):
            action(path)
    assert (path / name).read_text() == "mine"


def test_another_zarr_group_is_no_store(location):
    zarr.create_group(location)
    for action in (create_store, open_store):
        with pytest.raises(InputError, match="not an incspec store"):
            action(location)


def test_a_store_without_a_step_counts_as_absent(location):
    prepare(create_store(location), 0)
    with pytest.raises(InputError, match="no store at"):
        open_store(location)
    assert build(location, 1).newest() == 0


def test_closing_without_a_step_leaves_what_was_there(tmp_path):
    for location in (tmp_path / "new" / "run.zarr", tmp_path):
        store = create_store(location)
        draft, record = prepare(store, 0)
        draft.scratch("rows", record.results["ids"].read())
        store.close()
        assert list(tmp_path.iterdir()) == []


def test_giving_up_takes_nothing_from_a_rival(location):
    quitter, rival = create_store(location), create_store(location)
    prepare(quitter, 0)
    step = prepare(rival, 0)
    quitter.close()
    rival.commit(*step)
    assert open_store(location).newest() == 0


def test_a_newer_format_is_refused_by_name(path):
    build(path, 1)
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["incspec_format"] = 3
    (path / "zarr.json").write_text(json.dumps(root))
    for action in (create_store, open_store, holds_steps):
        with pytest.raises(InputError, match="format 3.*Upgrade"):
            action(path)


def test_a_commit_raises_the_format_and_never_lowers_it(location):
    store = create_store(location)
    for index, (asked, reached) in enumerate([(1, 1), (2, 2), (1, 2)]):
        store.commit(store.draft(index), Record(index, {}, {}, {}, {}, asked))
        assert store_format(store.files) == reached
        assert open_store(location).record(index).format == asked


def test_a_store_that_lost_its_root_is_not_built_over(path):
    build(path, 1)
    (path / "zarr.json").unlink()
    for action in (create_store, open_store):
        with pytest.raises(StoreError, match="zarr.json is missing"):
            action(path)


def test_a_store_survives_a_change_of_folder_and_a_move(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store = create_store("a b[1].zarr")
    monkeypatch.chdir(tmp_path.parent)
    advance(store).close()
    moved = (tmp_path / "a b[1].zarr").rename(tmp_path / "moved")
    assert advance(open_store(f"file://{moved}/")).record(1).results["ids"].read()[-1] == 19


@pytest.mark.parametrize(
    ("location", "message"),
    [("", "path or a URL"), (3, "path or a URL"), ("memory://run", "conditional put")],
)
def test_unusable_locations(location, message):
    with pytest.raises(InputError, match=message):
        create_store(location)


def test_a_path_below_a_file(path):
    path.write_text("")
    with pytest.raises(InputError, match="Cannot make a store"):
        create_store(path / "run.zarr")


def test_a_missing_bucket_is_refused_before_any_work(bucket):
    with pytest.raises(InputError, match="bucket"):
        create_store(f"{bucket}-absent/run")
