"""Finding stored rows by their values."""

from collections.abc import Sequence

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.problems.blocks import Piece, is_dense
from incspec_dask.problems.pca.rows import StoredRows


def find_equal(runner: Runner, stored: Sequence[StoredRows], wanted: Sequence[Piece]) -> np.ndarray:
    """The number of the oldest equal row for each wanted row that has one; none is taken twice."""
    if not (stored and wanted):
        return np.zeros(0, np.int64)
    digests = np.concatenate(runner.compute(_row_digests, wanted))
    digests, needed = np.unique(digests, return_counts=True)
    found = runner.compute(_candidates, stored, digests=digests)
    numbers, kinds = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(kinds, kind="stable")
    numbers, kinds = numbers[order], kinds[order]
    earlier_copies = np.arange(len(kinds)) - np.searchsorted(kinds, kinds)
    return numbers[earlier_copies < needed[kinds]]


def _candidates(piece: StoredRows, digests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    own = _row_digests(piece)
    equal = np.isin(own, digests, kind="sort")  # the other kind overflows in NumPy 2.0.0
    return piece.numbers()[equal], np.searchsorted(digests, own[equal])


def _row_digests(piece: Piece) -> np.ndarray:
    """64 bits a row. Zeros add nothing, so neither sparsity nor later columns change them."""
    block = piece.load()
    keys = _mix(np.arange(1, block.shape[1] + 1, dtype=np.uint64))
    values, keys = (block, keys) if is_dense(block) else (block.data, keys[block.indices])
    terms = _mix(values.astype(float).view(np.uint64) ^ keys)
    terms[values == 0] = 0
    if is_dense(block):
        return terms.sum(axis=1)
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(terms)])
    return np.diff(running[block.indptr])


def _mix(bits: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits
