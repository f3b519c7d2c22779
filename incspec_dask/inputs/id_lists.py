"""Files and objects that list ids."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import IdColumn
from incspec_dask.inputs.arrays import Array
from incspec_dask.inputs.feed import Workspace
from incspec_dask.inputs.headings import ID_NAME, fold
from incspec_dask.inputs.objects import array_table
from incspec_dask.inputs.opening import open_input
from incspec_dask.inputs.reading import Reading

_HEADERS = "id ids node nodes node_id vertex name user source target"


def read_ids(workspace: Workspace, data: Any, reading: Reading) -> tuple[IdColumn, str, list[str]]:
    """The ids, the name of their column, and the digests of the files.

    A list of strings is ids, and a lone string is a path. `reading.named` are the names that a
    header may have, besides the usual ones.
    """
    if isinstance(data, list | tuple | set | frozenset | range):
        paths = data and all(isinstance(item, os.PathLike) for item in data)
        data = list(data) if paths else {"id": np.fromiter(data, object)}
    headers = [*reading.named, *_HEADERS.split()]
    reading = replace(reading, named=headers, like=None, edges=False, ids=True)
    found, title, digests = [IdColumn(np.zeros(0, np.int64))], "", []
    for item in open_input(workspace, data, reading, "the ids"):
        digests += [source.digest() for source in item.sources]
        for part in item.parts:
            table = array_table(part, reading) if isinstance(part, Array) else part
            columns = [i for i in range(table.own) if not table.is_row_index(i)]
            named = [i for i in columns if fold(table.title(i)) in map(fold, headers)]
            named = named or [i for i in columns if ID_NAME.fullmatch(table.title(i))]
            if len(columns) > 1 and len(named) != 1:
                raise InputError(
                    f"{table.name} has {len(columns)} columns, and which of them lists the ids "
                    "cannot be told. Give that column alone, or name it id."
                )
            for column in named or columns:
                title = table.title(column)
                found += [chunk.ids(column) for chunk in table.chunks([column])]
    return IdColumn.join(found), title, digests
