import json

import pytest
import zarr

from incspec_dask.errors import InputError, StoreError
from incspec_dask.store.store import Store
from tests.store.steps import advance, build, listing, prepare


def test_a_store_is_not_created_over_another(location):
    assert not Store.holds_steps(location)
    build(location, 1)
    before = listing(location)
    assert Store.holds_steps(location)
    with pytest.raises(InputError, match="already a store"):
        Store.create(location)
    assert listing(location) == before


@pytest.mark.parametrize("name", ["notes.txt", "steps", "steps/one.txt", "zarr.json", ""])
def test_other_files_are_left_alone(path, name):
    (path / name).parent.mkdir(parents=True, exist_ok=True)
    (path / name).write_text("mine")
    assert not Store.holds_steps(path)
    for action in (Store.create, Store.open):
        with pytest.raises(InputError, match="not an incspec store"):
            action(path)
    assert (path / name).read_text() == "mine"


def test_another_zarr_group_is_no_store(location):
    zarr.create_group(location)
    for action in (Store.create, Store.open):
        with pytest.raises(InputError, match="not an incspec store"):
            action(location)


def test_a_store_without_a_step_counts_as_absent(location):
    prepare(Store.create(location), 0)
    with pytest.raises(InputError, match="no store at"):
        Store.open(location)
    assert build(location, 1).newest() == 0


def test_closing_without_a_step_leaves_what_was_there(tmp_path):
    for location in (tmp_path / "new" / "run.zarr", tmp_path):
        store = Store.create(location)
        draft, record = prepare(store, 0)
        draft.scratch("rows", record.results["ids"].read())
        store.close()
        assert list(tmp_path.iterdir()) == []


def test_giving_up_takes_nothing_from_a_rival(location):
    quitter, rival = Store.create(location), Store.create(location)
    prepare(quitter, 0)
    step = prepare(rival, 0)
    quitter.close()
    rival.commit(*step)
    assert Store.open(location).newest() == 0


def test_a_newer_format_is_refused_by_name(path):
    build(path, 1)
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["incspec_format"] = 2
    (path / "zarr.json").write_text(json.dumps(root))
    for action in (Store.create, Store.open, Store.holds_steps):
        with pytest.raises(InputError, match="format 2.*Upgrade"):
            action(path)


def test_a_store_that_lost_its_root_is_not_built_over(path):
    build(path, 1)
    (path / "zarr.json").unlink()
    for action in (Store.create, Store.open):
        with pytest.raises(StoreError, match="zarr.json is missing"):
            action(path)


def test_a_store_survives_a_change_of_folder_and_a_move(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store = Store.create("a b[1].zarr")
    monkeypatch.chdir(tmp_path.parent)
    advance(store).close()
    moved = (tmp_path / "a b[1].zarr").rename(tmp_path / "moved")
    assert advance(Store.open(f"file://{moved}/")).record(1).results["ids"].read()[-1] == 19


@pytest.mark.parametrize(
    ("location", "message"),
    [("", "path or a URL"), (3, "path or a URL"), ("memory://run", "conditional put")],
)
def test_unusable_locations(location, message):
    with pytest.raises(InputError, match=message):
        Store.create(location)


def test_a_path_below_a_file(path):
    path.write_text("")
    with pytest.raises(InputError, match="Cannot make a store"):
        Store.create(path / "run.zarr")


def test_a_missing_bucket_is_refused_before_any_work(bucket):
    with pytest.raises(InputError, match="bucket"):
        Store.create(f"{bucket}-absent/run")
