"""One set of a step's rows, with their ids: all of them, or a two-sided graph's targets."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.ids.column import STRING, IdColumn, texts_to_arrow
from incspec_dask.ids.table import IdTable
from incspec_dask.results.arrays import LazyArray
from incspec_dask.results.patches import StoredMatrix
from incspec_dask.results.text import shortened

if TYPE_CHECKING:
    import pandas as pd


class Side:
    def __init__(self, results: dict[str, Any], right: bool, directed: bool = False) -> None:
        self._results, self._prefix = results, "right_" * right
        self._id_prefix = "" if directed else self._prefix  # one set of nodes sends and receives
        self.vectors = StoredMatrix.of(results["right_vectors" if right else "embedding"])

    def __len__(self) -> int:
        return self.vectors.shape[0]

    @property
    def stored_ids(self) -> Any:
        """None if the rows are just numbered."""
        return self._results.get(f"{self._id_prefix}ids")

    @property
    def kept(self) -> Any:
        """The previous step's rows that stayed, in the store. None if all did."""
        return self._results.get(f"{self._id_prefix}kept")

    @cached_property
    def ids(self) -> np.ndarray:
        return np.arange(len(self)) if self.stored_ids is None else self._table.values()

    @cached_property
    def labels(self) -> np.ndarray | None:
        stored = self._results.get(f"{self._prefix}labels")
        return None if stored is None else np.asarray(LazyArray(StoredMatrix.of(stored)))[:, 0]

    def ids_at(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.stored_ids is None else self._table.take(rows)

    def find(self, ids: Sequence[Any]) -> np.ndarray:
        """The row of each id, or -1."""
        return self._table.find(id_column(ids)) if len(ids) else np.zeros(0, np.int32)

    def is_one(self, ids: Any) -> bool:
        """Whether this is one id rather than several. A tuple can be either."""
        if isinstance(ids, tuple):
            return bool(self.find([ids])[0] >= 0)
        return isinstance(ids, str | bytes) or not isinstance(ids, Iterable) or _is_scalar(ids)

    def listed(self, ids: Any) -> list[Any]:
        if self.is_one(ids):
            return [ids.item() if _is_scalar(ids) else ids]
        if getattr(ids, "ndim", 1) > 1:
            raise InputError(f"Give one id or a list of ids, not a table of shape {ids.shape}.")
        return ids.tolist() if hasattr(ids, "tolist") else list(ids)

    @cached_property
    def _table(self) -> IdTable:
        if self.stored_ids is None:
            return IdTable.empty().extend(np.arange(len(self)))[0]
        return IdTable.load(self.stored_ids)


def id_column(ids: Sequence[Any]) -> IdColumn:
    """An id is its text, so 7 and "7" find the same row."""
    types = set(map(type, ids))
    if all(issubclass(kind, str) for kind in types):
        return IdColumn(texts_to_arrow(ids), STRING).compact()
    if all(issubclass(kind, Integral) and kind is not bool for kind in types):
        try:
            return IdColumn(np.array(ids, np.int64))
        except OverflowError:
            pass
    # Rarer types are spelled by the code that spelled them on their way in.
    from incspec_dask.inputs.columns import as_ids

    return as_ids(np.fromiter(ids, object), True, "Id number {}".format)


def id_index(ids: Any, name: str = "id") -> "pd.Index":
    import pandas as pd

    return pd.Index(ids, name=name, tupleize_cols=False)


def column_names(width: int) -> list[str]:
    return [f"x{column + 1}" for column in range(width)]


def named(ids: Sequence[Any]) -> str:
    """For a message: the first few of these ids."""
    more = f" and {len(ids) - 3:,} more" * (len(ids) > 3)
    return ", ".join(shortened(repr(item)) for item in ids[:3]) + more


def _is_scalar(item: Any) -> bool:
    return isinstance(item, np.ndarray) and not item.ndim
