"""Numbering the ids of many columns by many tasks, none of which holds all ids.

Each id belongs to a shard, by its hash. A shard finds where each of its ids first appears, and an
id's row is the number of first appearances before its own. So the rows are those that
`IdTable.extend` would give, column after column. Tasks pass their arrays through scratch space.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.ids.column import IdColumn
from incspec_dask.ids.index import buckets_of
from incspec_dask.ids.table import IdTable, check_count, write_part
from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.draft import Draft

MOST_SHARDS = 16  # each costs three files for each column
PART_IDS = 1 << 21  # new ids are stored in parts of about this many

Tree = dict[str, Any]  # a stored IdColumn


@dataclass(frozen=True)
class Numbered:
    table: Tree  # as `IdTable.save` gives it
    rows: list[StoredArray]  # for each column: the row of each id, or -1
    counts: list[int]  # the length of the table after each column


@dataclass(frozen=True)
class _Share:
    """A shard's ids in one column."""

    ids: Tree
    places: StoredArray


def number_in_shards(
    runner: Runner, table: Tree | None, columns: list[Tree], adds: list[bool], draft: Draft
) -> Numbered:
    """The ids within a column are distinct. Those of one that `adds` nothing are only looked up."""
    old = table["parts"] if table else []
    sources, adds = [*old, *columns], [True] * len(old) + adds
    count = min(2 * runner.threads, MOST_SHARDS)
    as_text = any("text" in source for source in sources)
    shares = runner.compute(_split, sources, count=count, as_text=as_text, draft=draft)
    by_shard = [list(own) for own in zip(*shares, strict=True)]
    codes, firsts, new = zip(
        *runner.compute(_dedupe, by_shard, adds=adds, draft=draft), strict=True
    )
    counts = np.cumsum([0, *np.sum(new, axis=0)]).tolist()
    check_count(counts[-1])

    rows = runner.compute(_rank, firsts, everyone=list(firsts), draft=draft)
    by_column = [list(own) for own in zip(*codes, strict=True)]
    inputs = (items[len(old) :] for items in (sources, shares, by_column, counts[:-1]))
    numbered, fresh = zip(*runner.compute(_gather, *inputs, rows=rows, draft=draft), strict=True)

    counts = counts[len(old) :]
    groups: dict[int, list[Tree]] = {}
    for ids, before, after in zip(fresh, counts, counts[1:], strict=False):
        if before < after:
            groups.setdefault(before // PART_IDS, []).append(ids)
    parts = runner.compute(_join, list(groups.values()), draft=draft)
    return Numbered({"parts": [*old, *parts]}, list(numbered), counts[1:])


def _split(column: Tree, count: int, as_text: bool, draft: Draft) -> list[_Share]:
    ids = IdColumn.load(column)
    ids = IdColumn(ids.text() if as_text else ids.values)
    shards = buckets_of(ids, count).astype(np.uint8)
    order = np.argsort(shards, kind="stable").astype(np.int32)
    groups = np.split(order, np.cumsum(np.bincount(shards, minlength=count))[:-1])
    return [_Share(ids[g].save(draft.scratch, "share"), draft.scratch("places", g)) for g in groups]


def _dedupe(
    shares: list[_Share], adds: list[bool], draft: Draft
) -> tuple[list[StoredArray], StoredArray, list[int]]:
    """Each column's ids as rows of the shard's own table, and where those rows first appear."""
    table, codes, firsts = IdTable.empty(), [], []
    for column, (share, grows) in enumerate(zip(shares, adds, strict=True)):
        ids, known = IdColumn.load(share.ids), len(table)
        table, (own,) = table.extend(ids) if grows else (table, [table.find(ids)])
        codes.append(draft.scratch("codes", own))
        firsts.append(column << 32 | share.places.read()[own >= known].astype(np.int64))
    return codes, draft.scratch("firsts", np.concatenate(firsts)), list(map(len, firsts))


def _rank(firsts: StoredArray, everyone: list[StoredArray], draft: Draft) -> StoredArray:
    """The row of each of a shard's ids, and last the -1 of an unknown one."""
    own = firsts.read()
    rows = sum(np.searchsorted(other.read(), own) for other in everyone)
    return draft.scratch("rows", np.append(rows, -1).astype(np.int32))


def _gather(
    column: Tree,
    shares: list[_Share],
    codes: list[StoredArray],
    known: int,
    rows: list[StoredArray],
    draft: Draft,
) -> tuple[StoredArray, Tree]:
    """The rows of a column's ids, and the ids that it is the first to bring."""
    ids = IdColumn.load(column)
    numbers = np.empty(len(ids), np.int32)
    for share, own, shard_rows in zip(shares, codes, rows, strict=True):
        numbers[share.places.read()] = shard_rows.read()[own.read()]
    fresh = ids[np.flatnonzero(numbers >= known)]
    return draft.scratch("numbers", numbers), fresh.save(draft.scratch, "fresh")


def _join(columns: list[Tree], draft: Draft) -> Tree:
    return write_part(IdColumn.join(list(map(IdColumn.load, columns))).compact(), draft)
