"""Tasks that read a table or a matrix file once, check it, and leave its rows in scratch."""

from typing import Any
from zipfile import BadZipFile

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.matrices.scanning import Fault, Scan, check_type, scan_block
from incspec_dask.inputs.matrices.selection import Layout
from incspec_dask.inputs.sources import Source
from incspec_dask.inputs.table import Table
from incspec_dask.inputs.time_columns import TimeFormat
from incspec_dask.store.draft import Draft


def scan_table(
    table: Table,
    columns: list[int],
    times: TimeFormat | None,
    label: int | None,
    limit: int,
    draft: Draft,
) -> Scan:
    """`label` is a column that names the rows."""
    scan, digests = Scan(), []
    held: list[np.ndarray] = []

    def spill() -> None:
        part = scan_block(np.concatenate(held), None, 2 * limit, draft)
        scan.pieces += part.pieces
        digests.append(part.digest)
        held.clear()

    needed = sorted(
        {*columns, *(times.columns if times else ()), *(() if label is None else [label])}
    )
    for chunk in table.chunks(needed):
        block = chunk.matrix(columns)
        if fault := Fault.find(block):
            raise fault.error(chunk.where(fault.row, columns[fault.column]))
        if times:
            scan.times.append(times.read(chunk))
        if label is not None:
            scan.labels += chunk.text(label).to_pylist()
        if held and sum(part.nbytes for part in held) + block.nbytes > limit:
            spill()
        held.append(block)
    if held:
        spill()
    scan.digest = "".join(digests)
    return scan


def scan_whole_file(
    source: Source, layout: Layout, limit: int, draft: Draft
) -> tuple[Scan, int, np.dtype]:
    """The scan, the file's width and its type, for formats that cannot be read by rows."""
    values = load_whole(source)
    check_matrix(values, source.name)
    width = values.shape[1]
    columns = chosen_columns(layout, source.name, width)
    scan = scan_block(values, columns, limit, draft)
    if scan.fault:
        raise scan.fault.error_at(source.name, columns=columns)
    return scan, width, values.dtype


def load_whole(source: Source) -> Any:
    """A MatrixMarket, .npy or .npz file. Entries of the first keep their order."""
    from scipy.io import mmread
    from scipy.sparse import load_npz

    form = source.format()
    try:
        with source.open() as file:
            if form == "matrixmarket":
                return mmread(file)
            if form == "npy":
                return np.lib.format.read_array(file)
            with np.load(file) as archive:
                if len(archive.files) == 1:
                    return archive[archive.files[0]]
            file.seek(0)
            loaded = load_npz(file)
            if hasattr(loaded, "check_format"):
                loaded.check_format()
            return loaded
    except InputError:
        raise
    except (ValueError, OverflowError, EOFError, KeyError, BadZipFile) as error:
        raise unreadable(source.name, error) from error


def open_zarr(source: Source) -> Any:
    import zarr

    try:
        found = zarr.open(source.location, mode="r")
    except (ValueError, OSError) as error:
        raise unreadable(source.name, error) from error
    arrays = dict(found.arrays()) if isinstance(found, zarr.Group) else {"": found}
    if len(arrays) != 1:
        raise InputError(
            f"{source.name} is a zarr group of {len(arrays)} arrays. Give the path of one array."
        )
    return next(iter(arrays.values()))


def unreadable(name: str, error: Exception) -> InputError:
    return InputError(
        f"{name} cannot be read as a matrix ({str(error).rstrip('.')}). "
        "Check that it is whole, and holds one array of numbers."
    )


def check_matrix(values: Any, name: str) -> None:
    if len(values.shape) != 2 or not values.shape[1]:
        raise InputError(f"{name} has shape {values.shape}. Give a matrix, of rows and columns.")
    check_type(values.dtype, name)


def chosen_columns(layout: Layout, name: str, width: int) -> list[int] | None:
    """For an array; None if that is all of them."""
    if not layout.selects:
        return None
    columns = layout.resolve(name, width)[0]
    return None if columns == list(range(width)) else columns
