"""Rows of a user's matrix, dense or sparse: in memory, in the store, and merged as they pile up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.errors import InputError
from incspec_dask.problems.stored import Writer
from incspec_dask.store.arrays import StoredArray

Block: TypeAlias = Any  # a 2-D ndarray or a canonical scipy.sparse.csr_array; finite floats

ROUNDING = float(np.finfo(float).eps)
SMALLEST_NORM = 1e-100  # of an operator: solvers square its residuals
LARGEST_PIECE = 32 << 20  # bytes in float64
SMALLEST_PIECE = 16 << 10  # below this a piece costs what its file costs, whatever it holds


class Piece(Protocol):
    """Some rows that a task can load. Picklable."""

    @property
    def rows(self) -> int: ...

    @property
    def size(self) -> int:
        """About how many bytes it takes in float64."""

    def load(self) -> Block: ...


def piece_limit(runner: Runner) -> int:
    """Each thread holds a few copies of one piece at a time."""
    share = runner.memory * runner.workers // (16 * runner.threads)
    return max(SMALLEST_PIECE, min(LARGEST_PIECE, share))


def check_scale(norm: float) -> None:
    if 0 < norm < SMALLEST_NORM:
        raise InputError(
            f"The eigenvalues would be below {SMALLEST_NORM:g}, too small to square safely. "
            "Scale the data up."
        )


def is_dense(block: Block) -> bool:
    return isinstance(block, np.ndarray)


def block_size(block: Block) -> int:
    return 8 * block.size if is_dense(block) else 12 * block.nnz + 4 * block.shape[0]


@dataclass(frozen=True)
class StoredBlock:
    rows: int
    width: int
    # "values" alone if dense. If sparse, also "columns", and "starts" (CSR) or "positions" (COO).
    arrays: dict[str, StoredArray]

    @classmethod
    def write(cls, block: Block, write: Writer, name: str) -> "StoredBlock":
        if is_dense(block):
            arrays = {"values": block}
        else:
            arrays = {"values": block.data, "columns": block.indices}
            if block.nnz < block.shape[0]:
                arrays["positions"] = block.tocoo().row
            else:
                arrays["starts"] = block.indptr
        stored = {part: write(f"{name}-{part}", array) for part, array in arrays.items()}
        return cls(int(block.shape[0]), int(block.shape[1]), stored)

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "StoredBlock":
        return cls(tree["rows"], tree["width"], tree["arrays"])

    def tree(self) -> dict[str, Any]:
        return {"rows": self.rows, "width": self.width, "arrays": self.arrays}

    @property
    def key(self) -> str:
        return self.arrays["values"].path

    @property
    def dense(self) -> bool:
        return "columns" not in self.arrays

    @property
    def size(self) -> int:
        values = math.prod(self.arrays["values"].shape)
        return 8 * values if self.dense else 12 * values + 4 * min(self.rows, values)

    def load(self) -> Block:
        values = self.arrays["values"].read()
        if self.dense:
            return values
        from scipy.sparse import csr_array

        columns, shape = self.arrays["columns"].read(), (self.rows, self.width)
        if "starts" in self.arrays:
            return csr_array((values, columns, self.arrays["starts"].read()), shape)
        return csr_array((values, (self.arrays["positions"].read(), columns)), shape)


def widen(block: Block, width: int) -> Block:
    """With zero columns added at the end."""
    if block.shape[1] == width:
        return block
    if is_dense(block):
        return np.pad(block, ((0, 0), (0, width - block.shape[1])))
    return type(block)((block.data, block.indices, block.indptr), (block.shape[0], width))


def stack_blocks(blocks: Sequence[Block]) -> Block:
    """One above the other, dense unless that would be mostly padding or would densify."""
    if len(blocks) == 1:
        return blocks[0]
    width = max(block.shape[1] for block in blocks)
    if all(is_dense(block) and 2 * block.shape[1] >= width for block in blocks):
        return np.concatenate([widen(block, width) for block in blocks])
    from scipy.sparse import csr_array, vstack

    return vstack([widen(csr_array(block), width) for block in blocks], format="csr")


def squared_sum(block: Block) -> float:
    values = (block if is_dense(block) else block.data).ravel()
    return float(values @ values)


def norm_bound(block: Block) -> float:
    """Bounds the 2-norm of a float64 block, and that of its absolute values."""
    if 0 in block.shape:
        return 0.0
    magnitudes = abs(block)
    if (largest := float(magnitudes.max())) < SMALLEST_NORM:  # its square would be lost
        return largest * math.sqrt(math.prod(block.shape))
    # The largest row sum of |B|ᵀ|B|, which is never above ‖B‖₁ ‖B‖∞.
    row_sum = (magnitudes.T @ (magnitudes @ np.ones(block.shape[1]))).max()
    return math.sqrt(min(squared_sum(block), row_sum))


def merge_runs(sizes: Sequence[int], limit: int) -> list[slice]:
    """Cut a list of pieces into runs, each to be made one piece of at most `limit` bytes.

    A piece is rewritten only when that makes it several times larger, so the work is
    proportional to what arrives, and the number of small pieces stays logarithmic.
    """
    runs: list[tuple[int, int]] = []  # the first piece and the bytes of each
    for position, size in enumerate(sizes):
        runs.append((position, size))
        while count := _worth_merging([size for _, size in runs[-64:]], limit):
            runs[-count:] = [(runs[-count][0], sum(size for _, size in runs[-count:]))]
    firsts = [first for first, _ in runs]
    return [slice(*ends) for ends in zip(firsts, [*firsts[1:], len(sizes)], strict=False)]


def _worth_merging(sizes: list[int], limit: int) -> int:
    """How many pieces at the end to merge."""
    best = total = weight = heaviest = 0
    for count, size in enumerate(reversed(sizes), 1):
        total += size
        if total > limit:
            break
        weight += max(size, SMALLEST_PIECE)
        heaviest = max(heaviest, size, SMALLEST_PIECE)
        if weight >= heaviest * (2 if 2 * total > limit else 4):
            best = count
    return best
