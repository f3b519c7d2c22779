import math
import pickle
import uuid

import numpy as np
import pytest

from incspec_dask.ids.column import IdColumn, texts_to_arrow
from incspec_dask.ids.index import buckets_of
from incspec_dask.ids.table import IdTable
from incspec_dask.inputs.columns import as_ids
from incspec_dask.store.opening import create_store


def from_python(items):
    return as_ids(np.fromiter(items, object), True, str)


def from_file(texts):
    return as_ids(texts_to_arrow(texts), False, str)


def through_a_store(table):
    return IdTable.load(table.save(create_store(None).draft(0), None))


def test_new_ids_get_rows_as_they_appear_row_by_row():
    table, (source, target) = IdTable.empty().extend(np.array([5, 7, 5]), np.array([9, 5, -2]))
    assert table.values().tolist() == [5, 9, 7, -2]
    assert (source.tolist(), target.tolist()) == ([0, 2, 0], [1, 0, 3])


def test_a_table_does_not_change_when_it_is_extended():
    table, _ = IdTable.empty().extend(np.array([1, 2]))
    table.extend(np.array([3]))
    assert table.find(np.array([3, 2])).tolist() == [-1, 1]


def test_an_id_is_its_text():
    table, _ = IdTable.empty().extend(from_python([7]))
    texts = ["7", "007", "+7", "7.0", "0x7", "-0", "0"]
    table, (codes,) = table.extend(from_file(texts))
    assert codes.tolist() == list(range(7))
    assert table.find(from_python(["7", 7.0, np.uint8(7)])).tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    "ids",
    [
        ["NA", "", "nan", "Zoë", "Zoe\u0308", "名", " a", "a\0", "a\nb"],
        ["7", "8"],
        [2**70, -(2**63), 3],
        [(0, 1), (1, (2, "x")), 1, "2", 2.5, b"\xff", True, uuid.UUID(int=5)],
    ],
)
def test_python_ids_come_back_as_given(ids):
    table, _ = IdTable.empty().extend(from_python(ids))
    for copy in (table, through_a_store(table), pickle.loads(pickle.dumps(table))):
        assert [(type(i), i) for i in copy.values()] == [(type(i), i) for i in ids]


def test_values_are_int64_only_if_every_id_is_a_plain_integer():
    table, _ = IdTable.empty().extend(from_file(["1", "-2"]), from_python([3, 2**63 - 1]))
    assert through_a_store(table).values().dtype == np.int64
    table, _ = table.extend(from_file(["01"]))
    assert through_a_store(table).values().tolist() == ["1", 3, "-2", 2**63 - 1, "01"]


@pytest.mark.parametrize("seed", range(12))
def test_rows_are_those_of_a_dict_however_the_ids_are_cut(seed):
    random = np.random.default_rng(seed)
    pools = [
        [str(i) for i in range(-50, 400)],
        [str(i) for i in (*random.integers(-(2**63), 2**63 - 1, 400), -(2**63), 2**63 - 1)],
        [*map(str, range(400)), "a", "007", "é"],
    ]
    texts = random.choice(pools[seed % 3], (1500, 2))
    expected = {text: row for row, text in enumerate(dict.fromkeys(texts.ravel().tolist()))}
    table, tree, draft = IdTable.empty(), None, create_store(None).draft(0)
    for piece in np.split(texts, np.sort(random.integers(0, len(texts), 100))):
        table, codes = table.extend(*(from_file(column.tolist()) for column in piece.T))
        assert np.column_stack(codes).ravel().tolist() == [expected[t] for t in piece.ravel()]
        tree = table.save(draft, tree)
        assert len(tree["parts"]) <= math.log(len(table) + 1, 4) + 1
        if random.random() < 0.1:
            table = IdTable.load(tree)
    whole, _ = IdTable.empty().extend(from_file(texts.ravel().tolist()))
    assert IdTable.load(tree).values().tolist() == whole.values().tolist()
    assert [str(i) for i in whole.values()] == list(expected)


def test_saving_a_few_new_ids_leaves_the_old_array_alone():
    draft = create_store(None).draft(0)
    table, _ = IdTable.empty().extend(np.arange(1000))
    before = table.save(draft, None)
    after = table.extend(np.array([5, 2000]))[0].save(draft, before)
    assert after["parts"][0] is before["parts"][0]
    assert after["parts"][1]["numbers"].read().tolist() == [2000]


def test_a_slice_of_text_ids_is_pickled_without_the_rest():
    ids = IdColumn(texts_to_arrow([f"node {i}" for i in range(10_000)]))
    assert len(pickle.dumps(ids[5:8])) < 1000


@pytest.mark.parametrize(
    "names",
    [
        [str(7 * i - 50) for i in range(300)],
        [f"node {i}" for i in range(290)] + ["7", "Zoë", "ab", "ba", "x" * 500],
    ],
    ids=["numbers", "texts"],
)
def test_a_few_ids_are_found_and_taken_through_the_index(names, monkeypatch):
    monkeypatch.setattr("incspec_dask.ids.table.LEAST_INDEXED", 100)
    table = through_a_store(IdTable.empty().extend(from_file(names))[0])
    monkeypatch.delattr(IdColumn, "load")
    strangers = ["013", "+6", "٦", " 6", "node", "node 1 ", str(2**64 + 6)]
    for first in range(0, len(names), 10):
        rows = np.arange(first, min(first + 10, len(names)))[::-1]
        asked = from_file([names[row] for row in rows] + strangers)
        assert table.find(asked).tolist() == [*rows, *[-1] * len(strangers)]
        assert list(map(str, table.take(rows))) == [names[row] for row in rows]
    expected = [names.index(text) if text in names else -1 for text in ("6", "7")]
    assert table.find(np.array([6, 7])).tolist() == expected
    assert table.find(from_file(["stranger"])).tolist() == [-1]


def test_taken_ids_have_the_types_of_all_ids():
    table, _ = IdTable.empty().extend(from_file(list("123456789")))
    assert table.take(np.array([8, 0])).tolist() == [9, 1]
    table, _ = table.extend(from_file(["ann"]))
    assert table.take(np.array([8, 0, 8])).tolist() == ["9", "1", "9"]
    assert table.without(np.array([0, 5])).values().tolist() == [*"2345789", "ann"]


def test_the_hash_spreads_similar_ids_and_never_changes():
    for ids in (
        from_file([f"user_{i}@example.org" for i in range(4000)]),
        from_python(range(4000)),
    ):
        assert np.bincount(buckets_of(ids, 1000)).max() < 16
    # Stored indexes rest on these.
    assert buckets_of(from_file(["a", "a longer id, Zoë"]), 10**6).tolist() == [712050, 190168]
    assert buckets_of(from_python([7, -(2**40)]), 10**6).tolist() == [334434, 83242]
