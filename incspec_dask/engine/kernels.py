"""Compiled products with a degree-normalised sparse matrix.

Kernels are serial and release the GIL: dask supplies the threads. They work on u = D^(-1/2) x, in
which an unweighted product is a plain sum of neighbours' rows. `mass` is the diagonal of D.
"""

import numpy as np

from incspec_dask.engine.compiled import kernel
from incspec_dask.engine.lanes import load, prefetch, store, zeros

LOOKAHEAD = 128  # entries between a prefetch and its use
RUN = 128  # terms summed before a partial sum is set aside, which keeps float32 sums accurate


@kernel(error_model="numpy")
def scale_rows(
    out: np.ndarray, block: np.ndarray, mass: np.ndarray, lanes: tuple[int, ...]
) -> np.ndarray:
    """out = D^(-1/2) block. Returns the column sums of out and of D out."""
    totals = np.zeros((2, len(lanes)))
    partial = np.empty((2, len(lanes)), out.dtype)
    for first in range(0, len(out), RUN):
        plain = weighted = zeros(out, lanes)
        for row in range(first, min(first + RUN, len(out))):
            value = load(block, row, lanes)
            if mass[row] > 0:
                value = value * (1 / np.sqrt(mass[row]))
            store(out, row, value)
            plain += value
            weighted += value * mass[row]
        store(partial, 0, plain)
        store(partial, 1, weighted)
        _add(totals, partial)
    return totals


@kernel(error_model="numpy")
def advance_rows(
    out: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray | None,
    mass: np.ndarray,
    whole: np.ndarray,
    current: np.ndarray,
    before: np.ndarray,
    residuals: np.ndarray,
    vectors: np.ndarray,
    terms: np.ndarray,
    final: bool,
    lanes: tuple[int, ...],
) -> np.ndarray:
    """One fused step: the sparse product, two rank-one terms and a three-term recurrence.

    With rows a, b, c, d, e, f, g of `terms`,
        out = a·(D⁻¹(W whole + e) − f) + b·current + c·before + d·residuals,
    and if `final`, out = D^(1/2) out + g·vectors. Returns the sums that `scale_rows` does.
    """
    last = np.uint64(len(indices) - 1)
    totals = np.zeros((2, len(lanes)))
    partial = np.empty((2, len(lanes)), out.dtype)
    for first in range(0, len(out), RUN):
        plain = weighted = zeros(out, lanes)
        for row in range(first, min(first + RUN, len(out))):
            gathered = load(terms, 4, lanes)
            start, stop = np.uint64(indptr[row]), np.uint64(indptr[row + 1])
            while start < stop:
                end = min(start + np.uint64(RUN), stop)
                run = zeros(out, lanes)
                for entry in range(start, end):
                    prefetch(whole, indices[min(entry + np.uint64(LOOKAHEAD), last)], lanes)
                    neighbour = load(whole, indices[entry], lanes)
                    run += neighbour if weights is None else neighbour * weights[entry]
                gathered += run
                start = end
            value = (
                load(current, row, lanes) * load(terms, 1, lanes)
                + load(before, row, lanes) * load(terms, 2, lanes)
                + load(residuals, row, lanes) * load(terms, 3, lanes)
            )
            if mass[row] > 0:
                product = gathered * (1 / mass[row]) - load(terms, 5, lanes)
                value += product * load(terms, 0, lanes)
                if final:
                    value = value * np.sqrt(mass[row])
            if final:
                value += load(vectors, row, lanes) * load(terms, 6, lanes)
            store(out, row, value)
            plain += value
            weighted += value * mass[row]
        store(partial, 0, plain)
        store(partial, 1, weighted)
        _add(totals, partial)
    return totals


@kernel(inline="always")
def _add(totals: np.ndarray, partial: np.ndarray) -> None:
    for row in range(totals.shape[0]):
        for column in range(totals.shape[1]):
            totals[row, column] += partial[row, column]
