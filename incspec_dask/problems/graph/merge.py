"""Merging sorted edits into CSR rows. This is the one place that says what an edit does."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from incspec_dask.engine.arena import empty
from incspec_dask.problems.graph.edits import Arrays, each_array, join_arrays
from incspec_dask.store.cached import run_positions

COUNTS = ("added", "removed", "absent", "expired")
NO_CUTOFF = int(np.iinfo(np.int64).min)
# Edits. The work arrays then stay in the cache, and are too small for a worker's malloc to map.
MERGED_TOGETHER = 1 << 13
_COLUMN = (1 << 31) - 1


@dataclass(frozen=True)
class Delta:
    """The entries that a merge looked at, in order, and the change in each one's weight."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    counts: np.ndarray  # by COUNTS; an edge is counted in both of its rows

    @classmethod
    def join(cls, parts: Sequence["Delta"]) -> "Delta":
        return cls(*_joined(parts))


@dataclass(frozen=True)
class Touched:
    """The ascending rows whose edges changed, with the weight that each gained and lost."""

    rows: np.ndarray
    gained: np.ndarray
    lost: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, delta: Delta, first: int = 0) -> "Touched":
        changed = delta.weights != 0
        rows, weights = delta.rows[changed], delta.weights[changed]
        starts = np.flatnonzero(starts_group(rows))
        gained, lost = (np.add.reduceat(np.maximum(w, 0), starts) for w in (weights, -weights))
        return cls(rows[starts] + first, gained, lost, delta.counts)

    @classmethod
    def join(cls, parts: Sequence["Touched"]) -> "Touched":
        """Of consecutive ranges of rows."""
        return cls(*_joined(parts))

    @classmethod
    def nothing(cls) -> "Touched":
        return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(len(COUNTS), np.int64))


def _joined(parts: Sequence[Delta | Touched]) -> list[np.ndarray]:
    *columns, counts = zip(*(vars(part).values() for part in parts), strict=True)
    return [*map(np.concatenate, columns), np.sum(counts, axis=0)]


def starts_group(values: np.ndarray) -> np.ndarray:
    """Whether each value differs from the one before."""
    first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return first


def distinct(*arrays: np.ndarray) -> np.ndarray:
    """np.unique of them all, without the hashing that makes it ten times slower."""
    joined = np.sort(np.concatenate(arrays))
    return joined[starts_group(joined)]


def row_sums(csr: Arrays) -> np.ndarray:
    lengths = np.diff(csr["indptr"])
    if "weights" not in csr:
        return lengths.astype(float)
    sums, filled = np.zeros(len(lengths)), np.flatnonzero(lengths)
    with np.errstate(over="ignore"):  # the caller refuses an infinite volume
        sums[filled] = np.add.reduceat(csr["weights"], csr["indptr"][filled])
    return sums


def rows_between(csr: Arrays, start: int, stop: int) -> Arrays:
    """Rows that `csr` lacks are empty."""
    indptr = csr["indptr"][min(start, len(csr["indptr"]) - 1) : stop + 1]
    entries = each_array(_entries(csr), lambda array: array[indptr[0] : indptr[-1]])
    if len(indptr) <= stop - start:
        indptr = np.r_[indptr, np.full(stop - start + 1 - len(indptr), indptr[-1])]
    return {"indptr": indptr - indptr[0] if indptr[0] else indptr, **entries}


def stack(parts: Sequence[Arrays]) -> Arrays:
    if len(parts) == 1:
        return parts[0]
    indptr = np.cumsum(np.concatenate([[0], *(np.diff(part["indptr"]) for part in parts)]))
    return {"indptr": indptr, **join_arrays([_entries(part) for part in parts])}


def merge_range(
    csr: Arrays, first: int, stop: int, edits: Arrays, cutoff: int
) -> tuple[Arrays, Touched]:
    """`merge` for the rows `first` to `stop` of a graph, and for any number of edits."""
    keys, parts, touched = edits["keys"], [], []
    limits = distinct(np.array([first, stop]), keys[MERGED_TOGETHER::MERGED_TOGETHER] >> 32)
    for start, end in pairwise(limits.tolist()):
        low, high = np.searchsorted(keys, [start << 32, end << 32])
        own = {name: array[low:high] for name, array in edits.items()}
        own["keys"] = own["keys"] - (start << 32)
        part, delta = merge(rows_between(csr, start - first, end - first), own, cutoff)
        parts.append(part)
        touched.append(Touched.of(delta, start))
    return stack(parts), Touched.join(touched)


def merge(csr: Arrays, edits: Arrays, cutoff: int) -> tuple[Arrays, Delta]:
    """The rows after the edits, without entries from before `cutoff`.

    The edits count rows from the first of `csr`. Weighted edges under a window keep one entry for
    each arrival, since each expires by itself.
    """
    indptr, indices = csr["indptr"], csr["indices"]
    edited = edits["keys"] >> 1
    first = starts_group(edited)
    pairs, edit_pair = edited[first], np.cumsum(first) - 1
    if "times" in csr and len(expired := np.flatnonzero(csr["times"] < cutoff)):
        expired_rows = np.searchsorted(indptr, expired, "right") - 1
        pairs = distinct(pairs, expired_rows << 31 | indices[expired])
        edit_pair = np.searchsorted(pairs, edited)
    rows, columns = pairs >> 31, (pairs & _COLUMN).astype(np.int32)
    if not len(pairs):
        return csr, Delta(rows, columns, np.zeros(0), Touched.nothing().counts)

    starts, held = _locate(csr, rows, columns)
    positions, old_pair = run_positions(starts, held), np.repeat(np.arange(len(pairs)), held)
    old = {name: csr[name][positions] for name in edits if name != "keys"}

    removals = np.flatnonzero((edits["keys"] & 1) == 0)
    last_removal = np.full(len(pairs), -1)
    np.maximum.at(last_removal, edit_pair[removals], removals)
    removed = last_removal >= 0
    stays, arrives = ~removed[old_pair], np.arange(len(edit_pair)) > last_removal[edit_pair]
    new_pair, new = _combine(
        np.concatenate([old_pair[stays], edit_pair[arrives]]),
        {name: np.concatenate([old[name][stays], edits[name][arrives]]) for name in old},
        len(pairs),
        cutoff,
    )

    sizes = np.bincount(new_pair, minlength=len(pairs))
    existed, exists = held > 0, sizes > 0
    stayed = existed & ~removed
    cases = exists & ~stayed, existed & removed, removed & ~existed, stayed & ~exists
    change = (sizes - held).astype(float)
    if "weights" in old:
        change = np.bincount(new_pair, new["weights"], len(pairs)).astype(float)
        change -= np.bincount(old_pair, old["weights"], len(pairs))
    delta = Delta(rows, columns, change, np.array([np.count_nonzero(case) for case in cases]))

    new["indices"] = columns[new_pair]
    places = (starts - (np.cumsum(held) - held))[new_pair] + np.arange(len(new_pair))
    grown = np.zeros(len(indptr), np.int64)
    np.add.at(grown, rows + 1, sizes - held)
    np.cumsum(grown, out=grown)
    return {"indptr": indptr + grown, **_replace(_entries(csr), positions, new, places)}, delta


def _entries(csr: Arrays) -> Arrays:
    return {name: array for name, array in csr.items() if name != "indptr"}


def _locate(csr: Arrays, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the entries of each pair start, or would, and how many there are."""
    indices, stops = csr["indices"], csr["indptr"][rows + 1]
    starts = _bisect(indices, csr["indptr"][rows], stops, columns)
    if "weights" in csr and "times" in csr:
        return starts, _bisect(indices, starts, stops, columns + 1) - starts
    inside, held = np.flatnonzero(starts < stops), np.zeros(len(rows), np.int64)
    held[inside] = indices[starts[inside]] == columns[inside]
    return starts, held


def _bisect(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, sought: np.ndarray
) -> np.ndarray:
    """np.searchsorted, for each sought value within its own ascending range of `values`."""
    found, searching = low.copy(), np.flatnonzero(low < high)
    low, size, sought = low[searching], (high - low)[searching], sought[searching]
    while len(searching):
        for _ in range(3):  # between two weedings; a range of one stays as it is
            half = size >> 1
            low += half * (values.take(low + half) < sought)
            size -= half
        found[searching] = low + (values.take(low) < sought)
        going = np.flatnonzero(size > 1)
        searching, low, size, sought = searching[going], low[going], size[going], sought[going]
    return found


def _combine(
    pair: np.ndarray, values: Arrays, count: int, cutoff: int
) -> tuple[np.ndarray, Arrays]:
    """The entries that these arrivals, oldest first, leave; and the ascending pair of each."""
    if "times" in values:
        live = np.flatnonzero(values["times"] >= cutoff)
        if "weights" in values:
            live = live[np.argsort(pair[live], kind="stable")]
        pair, values = pair[live], each_array(values, lambda array: array[live])
        if "weights" in values:
            return pair, values
    present = np.flatnonzero(np.bincount(pair, minlength=count))
    if "weights" in values:
        return present, {"weights": np.bincount(pair, values["weights"], count)[present]}
    if "times" in values:
        latest = np.full(count, NO_CUTOFF)
        np.maximum.at(latest, pair, values["times"])
        return present, {"times": latest[present]}
    return present, {}


def _replace(old: Arrays, dropped: np.ndarray, new: Arrays, places: np.ndarray) -> Arrays:
    """`old` without the dropped positions, and with `new` at these places of the result."""
    kept: np.ndarray | slice = slice(None)
    if len(dropped):
        kept = np.ones(len(old["indices"]), bool)
        kept[dropped] = False
    others = np.ones(len(old["indices"]) - len(dropped) + len(places), bool)
    others[places] = False
    merged = each_array(old, lambda array: empty(others.shape, array.dtype))
    for name, array in merged.items():
        array[others], array[places] = old[name][kept], new[name]
    return merged
