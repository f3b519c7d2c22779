from contextlib import closing

import numpy as np
import pytest

from incspec_dask.engine.runner import LocalRunner
from incspec_dask.ids import shards
from incspec_dask.ids.column import STRING, IdColumn, texts_to_arrow
from incspec_dask.ids.table import IdTable
from incspec_dask.store.opening import create_store


@pytest.mark.parametrize("some_text", [False, True])
def test_shards_number_ids_by_first_appearance(some_text, monkeypatch):
    monkeypatch.setattr(shards, "PART_IDS", 50)
    rng, draft = np.random.default_rng(0), create_store(None).draft(0)
    old, *lists = [rng.permutation(200)[:size].tolist() for size in (30, 40, 0, 90, 1, 70, 60)]
    adds, columns = [False, True, True, True, False, True], [np.array(a, int) for a in lists]
    columns = list(map(IdColumn, columns))
    if some_text:
        lists[2].append("ann")
        columns[2] = IdColumn(texts_to_arrow(list(map(str, lists[2]))), STRING)
    before = IdTable.empty().extend(np.array(old))[0].save(draft, None)
    stored = [column.save(draft.scratch, "ids") for column in columns]
    with closing(LocalRunner()) as runner:
        numbered = shards.number_in_shards(runner, before, stored, adds, draft)

    rows = {node: row for row, node in enumerate(old)}
    for ids, grows, found, count in zip(lists, adds, numbered.rows, numbered.counts, strict=True):
        expected = [rows.setdefault(i, len(rows)) if grows else rows.get(i, -1) for i in ids]
        assert (found.read().tolist(), count) == (expected, len(rows))
    assert list(map(str, IdTable.load(numbered.table).values())) == list(map(str, rows))
    assert len(numbered.table["parts"]) == 3
