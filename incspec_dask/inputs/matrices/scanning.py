"""Checking a user's numbers, and cutting them into pieces that tasks can load."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xxhash

from incspec_dask.errors import InputError
from incspec_dask.ids.column import STRING, UNTYPED, IdColumn
from incspec_dask.inputs.arrays import reachable, unmasked, unreadable
from incspec_dask.inputs.cells import matches
from incspec_dask.inputs.headings import TOTAL_NAME
from incspec_dask.inputs.table import Chunk, Table
from incspec_dask.inputs.time_columns import TimeFormat
from incspec_dask.problems.blocks import Block, Piece, StoredBlock, block_size, is_dense
from incspec_dask.store.draft import Draft

_TOTAL = "looks like a total of other rows; if so, delete it"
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
    labels: list[IdColumn] = field(default_factory=list)
    width: int = 0  # of a table's values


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
    name: str

    @property
    def rows(self) -> int:
        return self.stop - self.start

    @property
    def size(self) -> int:
        return 8 * self.rows * self.width

    def load(self) -> Block:
        try:
            array = np.load(self.array, "r") if isinstance(self.array, str) else self.array
            block = np.asarray(reachable(array, self.name)[self.start : self.stop])
        except InputError:
            raise
        except (ValueError, RuntimeError, OSError) as error:  # as on a damaged chunk
            raise unreadable(self.name, error) from error
        return as_block(block if self.columns is None else block[:, self.columns])


def check_matrix(values: Any, name: str) -> None:
    if len(values.shape) != 2 or not values.shape[1]:
        raise InputError(f"{name} has shape {values.shape}. Give a matrix, of rows and columns.")
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {values.dtype} values. Only real numbers are tracked.")


def as_block(values: Any) -> Block:
    """In float32 if that loses nothing, and else in float64."""
    dtype = np.float32 if np.can_cast(values.dtype, np.float32) else np.float64
    if not hasattr(values, "tocsr"):
        return np.ascontiguousarray(unmasked(values), dtype)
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
    scan, first = Scan(sparse=not is_dense(values)), 0
    hashes = [xxhash.xxh3_128() for _ in range(3)]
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


def scan_run(run: Sliced, limit: int) -> Scan:
    scan = scan_block(run.load(), None, run.size, None)
    # Each piece decodes its chunks anew, so a run is cut only if it is well over the limit.
    step = -(-run.rows // max(1, run.size // limit))
    starts = range(run.start, run.stop, step)
    scan.pieces = [replace(run, start=start, stop=min(start + step, run.stop)) for start in starts]
    return scan


def scan_table(
    columns: list[int],
    times: TimeFormat | None,
    label: int | None,
    limit: int,
    draft: Draft,
    table: Table,
) -> Scan:
    """Read a table once, check it, and leave its rows in scratch. `label` names the rows."""
    scan, sums, count = Scan(), 0.0, 0
    held: list[np.ndarray] = []

    def spill() -> None:
        part = scan_block(np.concatenate(held), None, 2 * limit, draft)
        scan.pieces, scan.digest = scan.pieces + part.pieces, scan.digest + part.digest
        held.clear()

    titles = 0 if label is None else label  # where a row of totals says so
    worded = label is not None or (table.kind(0) == "text" and table.sample(0)[0] != "{}")
    others = [*(times.columns if times else ()), *[titles] * worded]
    for chunk in table.chunks(sorted({*columns, *others})):
        block = chunk.matrix(columns)
        if scan.width not in (0, block.shape[1]):
            raise InputError(f"{chunk.where(0)}: the vectors change their length. Correct them.")
        if fault := Fault.find(block):
            column = columns[fault.column] if block.shape[1] == len(columns) else None
            raise fault.error(chunk.where(fault.row, column))
        if worded:
            totals = np.flatnonzero(matches(chunk.text(titles), f"^(?:{TOTAL_NAME.pattern})$"))
            table.notes += [f"{chunk.where(row)} {_TOTAL}" for row in totals[:1]]
        scan.times += [times.read(chunk)] if times else []
        scan.labels += [] if label is None else [_labels(chunk, label)]
        if held and sum(part.nbytes for part in held) + block.nbytes > limit:
            spill()
        held.append(block)
        scan.width, sums, count = block.shape[1], sums + block.sum(axis=0), count + len(block)
    if held:
        last = held[-1][-1]
        if count > 3 and np.count_nonzero(last) > 1 and np.allclose(2 * last, sums, 1e-3, 0):
            table.notes.append(f"{chunk.where(-1)} {_TOTAL}")
        spill()
    return scan


def _labels(chunk: Chunk, column: int) -> IdColumn:
    """Unlike nodes, rows may have any labels, or empty ones."""
    counted = not chunk.table.typed or chunk.table.kind(column) == "number"
    return IdColumn(chunk.text(column), UNTYPED if counted else STRING).compact()
