"""Work on many rows, in strips that stay in cache, on the threads of the driver."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from incspec_dask.engine.machine import usable_cores

STRIP_VALUES = 1 << 18
STRIPS_PER_THREAD, MOST_THREADS = 8, 8  # with fewer strips or more threads, they wait for the GIL
LONG_ROW = 512  # entries; a longer sum is made in parts, or its rounding in float32 would show
T = TypeVar("T")


def by_strips(work: Callable[[slice], T], rows: int, width: int) -> list[T]:
    """The strips do not depend on the machine, so neither does the rounding of their sum."""
    height = max(STRIP_VALUES // width, 1)
    strips = [slice(start, min(start + height, rows)) for start in range(0, rows, height)]
    threads = min(len(strips) // STRIPS_PER_THREAD, MOST_THREADS)
    if threads < 2:
        return list(map(work, strips))
    with ThreadPoolExecutor(min(threads, usable_cores())) as pool:
        return list(pool.map(work, strips))


def strip_product(matrix: csr_array, strip: slice, vectors: np.ndarray) -> np.ndarray:
    """matrix[strip] @ vectors."""
    ends = matrix.indptr[strip.start : strip.stop + 1]
    own, starts = slice(ends[0], ends[-1]), ends - ends[0]
    cuts = starts
    if np.diff(starts).max() > LONG_ROW:
        cuts = np.union1d(starts, np.arange(0, starts[-1], LONG_ROW, dtype=starts.dtype))
    entries = matrix.data[own], matrix.indices[own], cuts
    parts = csr_array(entries, (len(cuts) - 1, len(vectors))) @ vectors
    if cuts is starts:
        return parts
    adding = np.ones(len(parts)), np.arange(len(parts)), np.searchsorted(cuts, starts)
    return (csr_array(adding, (len(starts) - 1, len(parts))) @ parts).astype(vectors.dtype)
