"""A table as a plain zarr group, with the dimension names that xarray reads."""

from pathlib import Path
from typing import Any

import numpy as np

from incspec_dask.results.output import whole_folder
from incspec_dask.results.side import column_names
from incspec_dask.results.tables import PIECE_VALUES, Table

_MARK = "incspec_export"  # the attribute by which a later export knows what it may replace


def write_zarr(table: Table, output: str) -> None:
    """In Zarr format 2, the one that has settled forms for text and for consolidated metadata."""
    import zarr

    with whole_folder(output, _is_export) as folder:
        group = zarr.open_group(folder, mode="w", zarr_format=2, attributes={_MARK: 1})
        arrays: dict[str, Any] = {}
        for piece in table:
            for name, column in piece.items():
                values, attributes = _storable(column)
                if name not in arrays:
                    dimensions = [next(iter(piece)), "dim"][: values.ndim]
                    arrays[name] = _create(group, name, values, dimensions, attributes)
                    if values.ndim == 2:
                        names = _storable(np.array(column_names(values.shape[1]), object))[0]
                        _create(group, "dim", names, ["dim"], {}).append(names)
                arrays[name].append(values)
        zarr.consolidate_metadata(group.store)


def _storable(column: Any) -> tuple[np.ndarray, dict[str, str]]:
    values = np.asarray(getattr(column, "values", column))  # an index with a zone gives UTC
    if values.dtype.kind == "M":
        return values.astype("M8[ns]").view(np.int64), {"units": "nanoseconds since 1970-01-01"}
    if values.dtype.kind in "OU":
        return np.array([str(item) for item in values], "T"), {}
    return values, {}


def _create(
    group: Any, name: str, values: np.ndarray, dimensions: list[str], attributes: dict[str, str]
) -> Any:
    tail = [max(length, 1) for length in values.shape[1:]]
    return group.create_array(
        name,
        shape=(0, *values.shape[1:]),
        chunks=(max(PIECE_VALUES // tail[0], 1) if tail else PIECE_VALUES // 8, *tail),
        dtype=values.dtype,
        fill_value=None,  # xarray would read that value as missing
        attributes={"_ARRAY_DIMENSIONS": dimensions, **attributes},
        config={"write_empty_chunks": True},
    )


def _is_export(folder: Path) -> bool:
    attributes = folder / ".zattrs"
    return attributes.is_file() and _MARK.encode() in attributes.read_bytes()
