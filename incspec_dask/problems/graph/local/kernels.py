"""Compiled passes over the edges of a few rows, for rows of any width.

A *slot* is where a row lies in the arrays of `Rows`. `marks` has an entry for each row of the
graph, which is zero between calls. Indices are made unsigned, or numba would test each for a sign.
"""

import numpy as np

from incspec_dask.engine.compiled import kernel
from incspec_dask.engine.lanes import load, prefetch, store, zeros

LOOKAHEAD = 6  # rows between a prefetch and its use
LINE = 16  # values in a cache line, at most


@kernel(inline="always")
def _fetch_ahead(array: np.ndarray, slots: np.ndarray, place: int) -> None:
    width = array.shape[1]
    first = slots[min(place + LOOKAHEAD, len(slots) - 1)] * width
    for column in range(0, width, LINE):
        prefetch(array, first + column, (0,))


@kernel
def residual_rows(
    residuals: np.ndarray,
    vectors: np.ndarray,
    own: np.ndarray,
    masses: np.ndarray,
    indptr: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    shifts: np.ndarray,
    offset: np.ndarray,
) -> None:
    """Φ = W U + offset − D U diag(shifts) at the slots `own`, summed in float64."""
    total = np.empty(len(shifts))
    for row in range(len(own)):
        _fetch_ahead(vectors, own, row)
        slot, mass = np.uint64(own[row]), masses[row]
        for column in range(len(total)):
            total[column] = offset[column] - mass * shifts[column] * vectors[slot, column]
        for entry in range(indptr[row], indptr[row + 1]):
            _fetch_ahead(vectors, slots, entry)
            neighbour, weight = np.uint64(slots[entry]), weights[entry]
            for column in range(len(total)):
                total[column] += weight * vectors[neighbour, column]
        for column in range(len(total)):
            residuals[slot, column] = total[column]


@kernel
def push(
    residuals: np.ndarray,
    moves: np.ndarray,
    indptr: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    """Add each row's move, by weight, to its neighbours' residuals.

    Gives for each row the sum, by `shares`, of those residuals before and after.
    """
    heard, cast = np.zeros_like(moves), moves.dtype.type
    for row in range(len(moves)):
        for entry in range(indptr[row], indptr[row + 1]):
            _fetch_ahead(residuals, slots, entry)
            slot, weight, share = np.uint64(slots[entry]), cast(weights[entry]), cast(shares[entry])
            for column in range(moves.shape[1]):
                before = residuals[slot, column]
                residuals[slot, column] = after = before + weight * moves[row, column]
                heard[row, column] += share * (before + after)
    return heard


@kernel
def energies(
    residuals: np.ndarray,
    vectors: np.ndarray,
    slots: np.ndarray,
    masses: np.ndarray,
    mixings: np.ndarray,
    lanes: tuple[int, ...],
) -> np.ndarray:
    """For each slot, the squared length of [Φ, −mass U, 1] @ mixings, over the mass."""
    width, found = vectors.shape[1], np.zeros(len(slots))
    mixed = np.empty((1, len(lanes)), mixings.dtype)
    for row in range(len(slots)):
        _fetch_ahead(residuals, slots, row)
        _fetch_ahead(vectors, slots, row)
        slot = np.uint64(slots[row])
        own, inside = load(mixings, 2 * width, lanes), zeros(mixed, lanes)
        for column in range(width):
            own += load(mixings, column, lanes) * residuals[slot, column]
            inside += load(mixings, width + column, lanes) * vectors[slot, column]
        store(mixed, 0, own - inside * masses[row])
        for lane in range(len(lanes)):
            found[row] += mixed[0, lane] ** 2
    return found / masses


@kernel
def times_block(
    indptr: np.ndarray, columns: np.ndarray, weights: np.ndarray, block: np.ndarray
) -> np.ndarray:
    out = np.zeros((len(indptr) - 1, block.shape[1]), block.dtype)
    for row in range(len(out)):
        for entry in range(indptr[row], indptr[row + 1]):
            source, weight = np.uint64(columns[entry]), block.dtype.type(weights[entry])
            for column in range(block.shape[1]):
                out[row, column] += weight * block[source, column]
    return out


@kernel
def times_vector(
    indptr: np.ndarray, columns: np.ndarray, weights: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    out = np.empty(len(indptr) - 1, vector.dtype)
    for row in range(len(out)):
        total = 0.0
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            total += weights[entry] * vector[np.uint64(columns[entry])]
        out[row] = total
    return out


@kernel
def transposed_times(
    indptr: np.ndarray, columns: np.ndarray, weights: np.ndarray, vector: np.ndarray, width: int
) -> np.ndarray:
    out = np.zeros(width, vector.dtype)
    for row in range(len(vector)):
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            out[np.uint64(columns[entry])] += weights[entry] * vector[row]
    return out


@kernel
def row_sums(indptr: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(indptr) - 1)
    for row in range(len(sums)):
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            sums[row] += weights[entry]
    return sums


@kernel
def among(
    indptr: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    marks: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A CSR matrix with the columns `rows` alone, numbered by their places."""
    for place in range(len(rows)):
        marks[rows[place]] = place + 1
    ends, count = np.zeros(len(indptr), np.int64), np.uint64(0)
    places, kept = np.empty(len(columns) + 1, np.int32), np.empty(len(columns) + 1)
    for line in range(len(indptr) - 1):
        for entry in range(np.uint64(indptr[line]), np.uint64(indptr[line + 1])):
            mark = marks[np.uint64(columns[entry])]
            places[count], kept[count] = mark - 1, weights[entry]
            count += np.uint64(mark > 0)  # no branch, which would be mispredicted
        ends[line + 1] = count
    for row in rows:
        marks[row] = 0
    return ends, places[:count], kept[:count]


@kernel
def spread(
    indptr: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    amounts: np.ndarray,
    marks: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`rows` and then their other neighbours, and what each gets of the rows' amounts by weight."""
    reached, count = np.empty(len(rows) + len(columns) + 1, np.int32), len(rows)
    inflow = np.zeros(len(reached))
    for place in range(len(rows)):
        reached[place], marks[rows[place]] = rows[place], place + 1
    for place in range(len(rows)):
        for entry in range(np.uint64(indptr[place]), np.uint64(indptr[place + 1])):
            reached[np.uint64(count)] = column = columns[entry]
            mark = marks[np.uint64(column)]
            count += mark == 0
            marks[np.uint64(column)] = mark = count if mark == 0 else mark
            inflow[np.uint64(mark - 1)] += amounts[place] * weights[entry]
    for place in range(count):
        marks[reached[place]] = 0
    return reached[:count], inflow[:count]
