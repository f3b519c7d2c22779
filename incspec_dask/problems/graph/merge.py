"""The compiled merge of sorted edits into CSR rows."""

from dataclasses import dataclass

import numpy as np

from incspec_dask.engine.arena import empty
from incspec_dask.engine.compiled import kernel
from incspec_dask.engine.tall import frozen
from incspec_dask.problems.graph.edits import Arrays

COUNTS = ("added", "removed", "absent", "expired")
NO_HORIZON = np.iinfo(np.int64).min
_NO_COLUMN = 1 << 31


@dataclass(frozen=True)
class Touched:
    """The rows whose edges changed, with the weight that each gained and lost, and its degree."""

    rows: np.ndarray
    gained: np.ndarray
    lost: np.ndarray
    degrees: np.ndarray
    counts: np.ndarray  # of undirected edges, by COUNTS


def merge(
    csr: Arrays, first: int, stop: int, edits: Arrays, horizon: int
) -> tuple[Arrays, Touched]:
    """Rows `first` to `stop` after the edits, without entries from before `horizon`.

    Weighted edges under a window keep one entry for each arrival, since each expires by itself.
    """
    room = len(csr["indices"]) + len(edits["keys"])
    new = {name: empty((room,), array.dtype) for name, array in csr.items() if name != "indptr"}
    indptr = empty((stop - first + 1,), np.int64)
    most = stop - first if "times" in csr else min(stop - first, len(edits["keys"]))
    rows, changes, counts = np.empty(most, np.int64), np.empty((most, 3)), np.zeros(4, np.int64)

    def values(arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
        return arrays.get("weights", np.empty(0)), arrays.get("times", np.empty(0, np.int64))

    touched = _merge(
        *map(frozen, (csr["indptr"], csr["indices"], *values(csr), edits["keys"], *values(edits))),
        indptr,
        new["indices"],
        *values(new),
        "weights" in csr,
        "times" in csr,
        first,
        horizon,
        rows,
        changes,
        counts,
    )
    merged = {"indptr": indptr, **{name: array[: indptr[-1]] for name, array in new.items()}}
    gained, lost, degrees = changes[:touched].T.copy()
    return merged, Touched(rows[:touched].copy(), gained, lost, degrees, counts)


@kernel
def _merge(
    old_indptr: np.ndarray,
    old_indices: np.ndarray,
    old_weights: np.ndarray,
    old_times: np.ndarray,
    keys: np.ndarray,
    key_weights: np.ndarray,
    key_times: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    times: np.ndarray,
    weighted: bool,
    timed: bool,
    first: int,
    horizon: int,
    touched_rows: np.ndarray,
    changes: np.ndarray,
    counts: np.ndarray,
) -> int:
    height, old_height = len(indptr) - 1, len(old_indptr) - 1
    row = edit = size = touched = 0
    indptr[0] = 0
    while row < height:
        old = old_indptr[min(row, old_height)]
        edited_row = (keys[edit] >> 32) - first if edit < len(keys) else height
        if row < edited_row and not timed:
            end = old_indptr[min(edited_row, old_height)]
            _copy(indices[size:], old_indices[old:end])
            if weighted:
                _copy(weights[size:], old_weights[old:end])
            for between in range(row + 1, edited_row + 1):
                indptr[between] = old_indptr[min(between, old_height)] + size - old
            row, size = edited_row, size + end - old
            continue

        end = old_indptr[min(row + 1, old_height)]
        gained = lost = degree = 0.0
        while True:
            column = _NO_COLUMN
            if edit < len(keys) and keys[edit] >> 32 == row + first:
                column = keys[edit] >> 1 & _NO_COLUMN - 1
            while not timed and old < end and old_indices[old] < column:  # most of a hub's row
                indices[size] = old_indices[old]
                degree += old_weights[old] if weighted else 1.0
                if weighted:
                    weights[size] = old_weights[old]
                old, size = old + 1, size + 1
            if old < end:
                column = min(column, old_indices[old])
            if column == _NO_COLUMN:
                break
            start, before, after = size, 0.0, 0.0
            while old < end and old_indices[old] == column:
                before += old_weights[old] if weighted else 1.0
                if weighted:
                    weights[size] = old_weights[old]
                if timed:
                    times[size] = old_times[old]
                old, size = old + 1, size + 1
            existed, removed = size > start, False
            while edit < len(keys) and keys[edit] >> 1 == (row + first) << 31 | column:
                if not keys[edit] & 1:
                    size, removed = start, True
                elif size == start or (weighted and timed):
                    if weighted:
                        weights[size] = key_weights[edit]
                    if timed:
                        times[size] = key_times[edit]
                    size += 1
                elif weighted:
                    weights[start] += key_weights[edit]
                elif timed:
                    times[start] = max(times[start], key_times[edit])
                edit += 1
            arrived, size = size, start
            for entry in range(start, arrived):
                if not timed or times[entry] >= horizon:
                    indices[size] = column
                    after += weights[entry] if weighted else 1.0
                    if weighted:
                        weights[size] = weights[entry]
                    if timed:
                        times[size] = times[entry]
                    size += 1
            gained += max(after - before, 0.0)
            lost += max(before - after, 0.0)
            degree += after
            if row + first < column:
                stayed = existed and not removed
                counts[0] += size > start and not stayed
                counts[1] += existed and removed
                counts[2] += removed and not existed
                counts[3] += size == start and stayed
        if gained or lost:
            touched_rows[touched] = row + first
            changes[touched, 0], changes[touched, 1], changes[touched, 2] = gained, lost, degree
            touched += 1
        row += 1
        indptr[row] = size
    return touched


@kernel
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]
