"""A hash table in the store, which finds a few ids among many without reading the others."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from incspec_dask.ids.column import TEXT_END, IdColumn, split_text
from incspec_dask.store.cached import CachedArray, run_positions

IDS_PER_BUCKET = 4
HASHED_TOGETHER = 1 << 15  # texts, so that the work arrays stay small
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio; part of the format


def buckets_of(ids: IdColumn, count: int) -> np.ndarray:
    """A hash of each id below `count`. That of a number differs from that of its text."""
    hashes = ids.values if ids.numeric else _text_hashes(ids.terminated_text())
    return (_mix(hashes) >> np.uint64(32)).astype(np.int64) * count >> 32


def write_index(ids: IdColumn, write: Callable[[str, np.ndarray], Any]) -> dict[str, Any]:
    arrays = {} if ids.numeric else {"offsets": _offsets(ids.terminated_text())}
    count = len(ids) // IDS_PER_BUCKET + 1
    buckets = buckets_of(ids, count)
    arrays["starts"] = np.r_[0, np.cumsum(np.bincount(buckets, minlength=count))].astype(np.int32)
    arrays["rows"] = np.sort(buckets << 32 | np.arange(len(ids))).astype(np.int32)
    return {name: write(f"ids-index-{name}", array) for name, array in arrays.items()}


class Index:
    """Of one stored part of a table."""

    def __init__(self, part: dict[str, Any]) -> None:
        self._numeric = "numbers" in part
        self._ids = CachedArray(part["numbers" if self._numeric else "text"])
        self._arrays = {name: CachedArray(array) for name, array in part["index"].items()}
        self._kinds = part["kinds"]

    def take(self, rows: np.ndarray) -> IdColumn:
        kinds = self._kinds if isinstance(self._kinds, int) else CachedArray(self._kinds).take(rows)
        if self._numeric:
            return IdColumn(self._ids.take(rows), kinds)
        text = self._ids.take(run_positions(*self._ranges("offsets", rows)))
        return IdColumn(split_text(text), kinds)

    def find(self, ids: IdColumn) -> np.ndarray:
        asked, rows = self._find_numbers(ids) if self._numeric else self._find_texts(ids)
        found = np.full(len(ids), -1, np.int32)
        found[asked] = rows
        return found

    def _candidates(self, ids: IdColumn) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a place in `ids` and a row in its bucket."""
        buckets = buckets_of(ids, len(self._arrays["starts"]) - 1)
        starts, lengths = self._ranges("starts", buckets)
        rows = self._arrays["rows"].take(run_positions(starts, lengths))
        return np.repeat(np.arange(len(ids)), lengths), rows

    def _ranges(self, name: str, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts, stops = self._arrays[name].take(np.r_[places, places + 1]).reshape(2, -1)
        return starts.astype(np.int64), stops - starts

    def _find_numbers(self, ids: IdColumn) -> tuple[np.ndarray, np.ndarray]:
        places, numbers = _plain_numbers(ids)
        asked, rows = self._candidates(IdColumn(numbers))
        same = self._ids.take(rows) == numbers[asked]
        return places[asked[same]], rows[same]

    def _find_texts(self, ids: IdColumn) -> tuple[np.ndarray, np.ndarray]:
        text = ids.terminated_text()
        offsets = _offsets(text)
        asked, rows = self._candidates(IdColumn(ids.text()))
        starts, lengths = self._ranges("offsets", rows)
        alike = lengths == np.diff(offsets)[asked]
        asked, rows, starts, lengths = asked[alike], rows[alike], starts[alike], lengths[alike]
        stored = self._ids.take(run_positions(starts, lengths))
        equal = stored == text[run_positions(offsets[asked], lengths)]
        same = np.logical_and.reduceat(equal, np.cumsum(lengths) - lengths)
        return asked[same], rows[same]


def _plain_numbers(ids: IdColumn) -> tuple[np.ndarray, np.ndarray]:
    """The places of the ids that are the plain spelling of an int64, and those numbers."""
    if (ids := ids.compact()).numeric:
        return np.arange(len(ids)), ids.values.astype(np.int64, copy=False)
    found = {}
    for place, text in enumerate(ids.values.to_pylist()):
        with suppress(ValueError):
            if str(number := int(text)) == text and -(2**63) <= number < 2**63:
                found[place] = number
    return np.fromiter(found, np.int64), np.fromiter(found.values(), np.int64)


def _offsets(text: np.ndarray) -> np.ndarray:
    return np.r_[0, np.flatnonzero(text == TEXT_END) + 1]


def _text_hashes(text: np.ndarray) -> np.ndarray:
    """The sum of a text's words of eight bytes, each mixed with its place."""
    offsets = _offsets(text)
    word_at = np.ndarray(len(text), "<u8", np.pad(text, (0, 8)).data, strides=(1,))
    hashes = np.empty(len(offsets) - 1, np.uint64)
    for first in range(0, len(hashes), HASHED_TOGETHER):
        limits = offsets[first : first + HASHED_TOGETHER + 1]
        counts = (np.diff(limits) + 7) // 8
        firsts = np.cumsum(counts) - counts
        places = np.arange(counts.sum()) - np.repeat(firsts, counts)
        starts = np.repeat(limits[:-1], counts) + 8 * places
        beyond = np.maximum(starts + 8 - np.repeat(limits[1:], counts), 0)  # the next text's bytes
        words = word_at[starts] << (8 * beyond).astype(np.uint64)
        mixed = _mix(_mix(words) + places.astype(np.uint64))
        hashes[first : first + HASHED_TOGETHER] = np.add.reduceat(mixed, firsts)
    return hashes


def _mix(numbers: np.ndarray) -> np.ndarray:
    mixed = numbers.astype(np.uint64) * _MULTIPLIER
    mixed ^= mixed >> np.uint64(32)
    mixed *= _MULTIPLIER
    return mixed
