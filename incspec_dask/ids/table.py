"""Which row of the embedding each node has."""

from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import INTEGER, IdColumn, to_numpy
from incspec_dask.ids.index import Index, write_index
from incspec_dask.store.draft import Draft

MOST_NODES = 2**31 - 1
GROWTH = 4  # each part is this many times longer than the next, so there are few
DENSE = 8  # integers that fill one in this many places of their range are looked up directly
LEAST_INDEXED = 1 << 15  # ids in a stored part; a shorter one is read whole
FEW = 16  # a part's index is used for up to one in this many of its ids


class _Part:
    """Consecutive ids, in memory or as stored, and the indexes that lookups have needed so far."""

    def __init__(self, source: IdColumn | dict[str, Any]) -> None:
        self.source = source
        self._index = Index(source) if isinstance(source, dict) and "index" in source else None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Part, (self.source,)

    def __len__(self) -> int:
        return self.source["count"] if isinstance(self.source, dict) else len(self.source)

    @cached_property
    def ids(self) -> IdColumn:
        return IdColumn.load(self.source) if isinstance(self.source, dict) else self.source

    @cached_property
    def all_integers(self) -> bool:
        if isinstance(self.source, IdColumn):
            return self.source.all_integers
        kinds = self.source["kinds"]
        highest = kinds if isinstance(kinds, int) else kinds.read().max()
        return "numbers" in self.source and highest <= INTEGER

    def take(self, rows: np.ndarray) -> IdColumn:
        if self._index is not None and FEW * len(rows) < len(self):
            return self._index.take(rows)
        return self.ids[rows]

    def find(self, ids: IdColumn) -> np.ndarray:
        if self._index is not None and FEW * len(ids) < len(self):
            return self._index.find(ids)
        if self.ids.numeric and ids.numeric:
            return self._find_numbers(ids.values.astype(np.int64, copy=False))
        import pyarrow.compute as pc

        return np.array(to_numpy(pc.index_in(ids.text(), value_set=self.ids.text()), null=-1))

    def _find_numbers(self, numbers: np.ndarray) -> np.ndarray:
        if self._direct is not None:
            least, rows = self._direct
            # Whatever is out of range, on either side, lands on the last place, which holds -1.
            places = (numbers - least).view(np.uint64)
            return rows[np.minimum(places, len(rows) - 1, out=places).view(np.int64)]
        keys, rows = self._sorted
        order = np.argsort(numbers)  # searching in order stays in the cache
        places = np.empty(len(numbers), np.intp)
        places[order] = np.searchsorted(keys[:-1], numbers[order])
        return np.where(keys[places] == numbers, rows[places], np.int32(-1))

    @cached_property
    def _direct(self) -> tuple[int, np.ndarray] | None:
        numbers = self.ids.values.astype(np.int64, copy=False)
        least, span = _range(numbers)
        if span > DENSE * len(numbers) + (1 << 16):
            return None
        rows = np.full(span + 1, -1, np.int32)
        rows[numbers - least] = np.arange(len(numbers), dtype=np.int32)
        return least, rows

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        rows = np.argsort(self.ids.values).astype(np.int32)
        return self.ids.values[rows].astype(np.int64, copy=False), rows


@dataclass(frozen=True)
class IdTable:
    """Immutable. A longer table shares the parts of the one it grew from, and their indexes."""

    parts: tuple[_Part, ...]

    @classmethod
    def empty(cls) -> "IdTable":
        return cls(())

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def __sizeof__(self) -> int:
        """What dask's workers count against their memory limit."""
        return sum(3 * part.ids.values.nbytes for part in self.parts if "ids" in vars(part))

    def find(self, column: Any) -> np.ndarray:
        """The row of each id, or -1."""
        ids = IdColumn.of(column)
        if not self.parts or not len(ids):
            return np.full(len(ids), -1, np.int32)
        codes, first = self.parts[0].find(ids), len(self.parts[0])
        for part in self.parts[1:]:
            unknown = np.flatnonzero(codes < 0)
            if not len(unknown):
                break
            found = part.find(ids[unknown])
            codes[unknown] = np.where(found < 0, -1, found + first)
            first += len(part)
        return codes

    def extend(self, *columns: Any) -> tuple["IdTable", list[np.ndarray]]:
        """Give new ids rows at the end, in the order they appear when read row by row."""
        ids = _interleave([IdColumn.of(column) for column in columns])
        table, codes = self, self.find(ids)
        unknown = codes < 0
        if unknown.any():
            places = slice(None) if unknown.all() else np.flatnonzero(unknown)
            new, numbers = _distinct(ids[places])
            check_count(len(self) + len(new))
            codes[places] = numbers + len(self)
            table = self._followed_by(new)
        return table, [codes[i :: len(columns)] for i in range(len(columns))]

    def without(self, rows: np.ndarray) -> "IdTable":
        """The other ids, in their order. Save it with nothing `before`."""
        kept = np.delete(np.arange(len(self)), rows)
        return IdTable((_Part(self.column()[kept].compact()),) if len(kept) else ())

    def column(self) -> IdColumn:
        return self._since(0) if self.parts else IdColumn(np.zeros(0, np.int64))

    def values(self) -> np.ndarray:
        return self.column().as_given()

    def take(self, rows: np.ndarray) -> np.ndarray:
        """`values()[rows]`, without reading the others."""
        order = np.argsort(rows)
        firsts = np.cumsum([0, *map(len, self.parts)])
        groups = np.split(rows[order], np.searchsorted(rows[order], firsts[1:-1]))
        columns = list(map(_Part.take, self.parts, map(np.subtract, groups, firsts)))
        # Whether a file's 7 is a number depends on all the other ids.
        mixed = not all(part.all_integers for part in self.parts)
        return IdColumn.join(columns).as_given(mixed)[np.argsort(order)]

    def save(self, draft: Draft, before: dict[str, Any] | None) -> dict[str, Any]:
        """Write the ids that `before` lacks. Short parts are written again together with them."""
        parts = list(takewhile(_needs_no_index, before["parts"])) if before else []
        start = sum(part["count"] for part in parts)
        if start < len(self):
            while parts and parts[-1]["count"] < GROWTH * (len(self) - start):
                start -= parts.pop()["count"]
            parts.append(write_part(self._since(start), draft))
        return {"parts": parts}

    @classmethod
    def load(cls, tree: dict[str, Any]) -> "IdTable":
        """Nothing is read until it is needed."""
        return cls(tuple(map(_Part, tree["parts"])))

    def as_saved(self, tree: dict[str, Any]) -> "IdTable":
        """The same table, with the indexes that `save` has written."""
        known = {id(part.source): part for part in self.parts}
        return IdTable(tuple(known.get(id(part)) or _Part(part) for part in tree["parts"]))

    def _followed_by(self, new: IdColumn) -> "IdTable":
        parts, joined = list(self.parts), [new.compact()]
        while parts and len(parts[-1]) < GROWTH * sum(map(len, joined)):
            joined.insert(0, parts.pop().ids)
        return IdTable((*parts, _Part(IdColumn.join(joined))))

    def _since(self, start: int) -> IdColumn:
        columns = []
        for part in self.parts:
            if start < len(part):
                columns.append(part.ids[max(start, 0) :])
            start -= len(part)
        return IdColumn.join(columns).compact()


def check_count(count: int) -> None:
    if count > MOST_NODES:
        raise InputError(f"A graph can have at most {MOST_NODES:,} nodes.")


def write_part(ids: IdColumn, draft: Draft) -> dict[str, Any]:
    part = {"count": len(ids), **ids.save(draft.result, "ids")}
    return part if _needs_no_index(part) else part | {"index": write_index(ids, draft.result)}


def _needs_no_index(part: dict[str, Any]) -> bool:
    return "index" in part or part["count"] < LEAST_INDEXED


def _range(numbers: np.ndarray) -> tuple[int, int]:
    least = int(numbers.min())
    return least, int(numbers.max()) - least + 1


def _interleave(columns: list[IdColumn]) -> IdColumn:
    kinds = columns[0].kinds
    if all(c.numeric and isinstance(c.kinds, int) and c.kinds == kinds for c in columns):
        return IdColumn(np.stack([c.values for c in columns], 1, dtype=np.int64).ravel(), kinds)
    joined = IdColumn.join(columns)
    return joined[np.arange(len(joined)).reshape(len(columns), -1).T.ravel()]


def _distinct(ids: IdColumn) -> tuple[IdColumn, np.ndarray]:
    """The distinct ids by first appearance, and the place of each id among them."""
    if ids.numeric:
        least, size = _range(ids.values)
        if size <= DENSE * len(ids):
            slots = ids.values.astype(np.int64, copy=False) - least
        else:
            distinct, slots = np.unique(ids.values, return_inverse=True)
            size = len(distinct)
    else:
        encoded = ids.values.dictionary_encode()
        slots, size = to_numpy(encoded.indices), len(encoded.dictionary)
    first = np.full(size, len(ids), np.int32)
    np.minimum.at(first, slots, np.arange(len(ids), dtype=np.int32))
    firsts = np.sort(first[first < len(ids)])
    places = np.empty(size, np.int32)
    places[slots[firsts]] = np.arange(len(firsts), dtype=np.int32)
    return ids[firsts], places[slots]
