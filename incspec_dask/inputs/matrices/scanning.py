"""Checking a user's numbers, and cutting them into pieces that tasks can load."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import xxhash

from incspec_dask.errors import InputError
from incspec_dask.problems.blocks import Block, Piece, StoredBlock, block_size, is_dense
from incspec_dask.store.draft import Draft

LARGEST_VALUE = 1e60  # its fourth power, summed over any number of rows, still fits in float64


@dataclass(frozen=True)
class Fault:
    row: int
    column: int
    value: float

    @classmethod
    def find(cls, block: Block) -> "Fault | None":
        values = block if is_dense(block) else block.data
        if not values.size or max(-float(values.min()), float(values.max())) <= LARGEST_VALUE:
            return None
        first = int(np.argmin(np.abs(values, dtype=float).ravel() <= LARGEST_VALUE))
        if is_dense(block):
            return cls(first // block.shape[1], first % block.shape[1], float(values.flat[first]))
        row = int(np.searchsorted(block.indptr, first, "right")) - 1
        return cls(row, int(block.indices[first]), float(values[first]))

    def error(self, place: str) -> InputError:
        if np.isfinite(self.value):
            return InputError(
                f"The value {self.value:g} in {place} is too large to square safely. "
                f"Scale the data to below {LARGEST_VALUE:g}."
            )
        what = "NaN, or a missing value," if np.isnan(self.value) else "an infinite value"
        return InputError(f"There is {what} in {place}. Fill it in, or leave its row out.")

    def error_at(self, source: str, first_row: int = 0, columns: Any = None) -> InputError:
        row = first_row + self.row + 1
        column = 1 + (self.column if columns is None else columns[self.column])
        return self.error(f"{source} at row {row}, column {column} (counted from 1)")


@dataclass
class Scan:
    """What reading a run of rows gives."""

    pieces: list[Piece] = field(default_factory=list)
    digest: str = ""  # of the values, unless they come from a file with a digest of its own
    sparse: bool = False
    fault: Fault | None = None  # counted from this run's first row, which only the driver knows
    times: list[np.ndarray] = field(default_factory=list)
    labels: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Held:
    block: Block

    @property
    def rows(self) -> int:
        return self.block.shape[0]

    @property
    def size(self) -> int:
        return block_size(self.block)

    def load(self) -> Block:
        return as_block(self.block)


@dataclass(frozen=True)
class Sliced:
    """Rows of an array that is read on demand: zarr, or a .npy file by its path."""

    array: Any
    start: int
    stop: int
    width: int
    columns: list[int] | None

    @property
    def rows(self) -> int:
        return self.stop - self.start

    @property
    def size(self) -> int:
        return 8 * self.rows * self.width

    def load(self) -> Block:
        array = np.load(self.array, "r") if isinstance(self.array, str) else self.array
        block = np.asarray(array[self.start : self.stop])
        return as_block(block if self.columns is None else block[:, self.columns])


def check_type(dtype: np.dtype, source: str) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"{source} holds values of type {dtype}. Only real numbers are tracked.")


def as_block(values: Any) -> Block:
    """In float32 if that loses nothing, and else in float64."""
    dtype = np.float32 if np.can_cast(values.dtype, np.float32) else np.float64
    if not hasattr(values, "tocsr"):
        return np.ascontiguousarray(np.ma.filled(values.astype(dtype, copy=False), np.nan))
    from scipy.sparse import csr_array

    values = values.astype(dtype, copy=False)  # first, so that repeated entries add up in floats
    block = csr_array(values.tocsr())
    if not block.has_canonical_format:
        block = block.copy()
        block.sum_duplicates()
    return block


def cut(block: Block, limit: int) -> Iterator[Block]:
    """Runs of rows of about `limit` bytes."""
    rows, width = block.shape
    if block_size(block) <= limit:
        bounds = [0, rows]
    elif is_dense(block):
        bounds = [*range(0, rows, max(1, limit // (8 * width))), rows]
    else:
        reached = 12 * block.indptr[:-1].astype(np.int64) + 4 * np.arange(rows)
        bounds = [0, *(np.flatnonzero(np.diff(reached // limit)) + 1).tolist(), rows]
    for start, stop in pairwise(bounds if rows else []):
        if is_dense(block):
            yield block[start:stop]
        else:
            # Slicing would copy the entries.
            low, high = block.indptr[start], block.indptr[stop]
            part = type(block)((stop - start, width), dtype=block.dtype)
            part.data, part.indices = block.data[low:high], block.indices[low:high]
            part.indptr = block.indptr[start : stop + 1] - low
            yield part


def scan_block(values: Any, columns: list[int] | None, limit: int, spill: Draft | None) -> Scan:
    """Check an array in memory. Its pieces go to `spill`'s scratch, or else stay where they are."""
    values = values if is_dense(values) else as_block(values)
    scan, first, hashes = (
        Scan(sparse=not is_dense(values)),
        0,
        [xxhash.xxh3_128() for _ in range(3)],
    )
    for part in cut(values if columns is None else values[:, columns], limit):
        block = as_block(part)
        if fault := Fault.find(block):
            return Scan(fault=Fault(first + fault.row, fault.column, fault.value))
        arrays = [block] if is_dense(block) else [block.data, block.indices, np.diff(block.indptr)]
        for running, array in zip(hashes, arrays, strict=False):
            running.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        scan.pieces.append(StoredBlock.write(block, spill.scratch, "rows") if spill else Held(part))
        first += block.shape[0]
    scan.digest = "".join(running.hexdigest() for running in hashes)
    return scan
