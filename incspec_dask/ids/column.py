"""A column of node ids. An id is its text; its kind only says how it is handed back."""

import ast
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

# These numbers are in the store.
UNTYPED = 0  # from a text file: an integer if every id is one, else text
INTEGER = 1
STRING = 2
LITERAL = 3  # a tuple, float, bool or bytes, as Python writes it
UUID = 4

TEXT_END = 0xFF  # never part of UTF-8
_READERS: dict[int, Callable[[str], Any]] = {
    INTEGER: int,
    LITERAL: ast.literal_eval,
    UUID: uuid.UUID,
}


@dataclass(frozen=True)
class IdColumn:
    values: Any  # an integer ndarray, or a pyarrow large_string array without nulls
    kinds: int | np.ndarray = INTEGER  # one for all, or a uint8 for each

    @classmethod
    def of(cls, ids: Any) -> "IdColumn":
        """From an integer array, an arrow array of a file's text, or a column."""
        if isinstance(ids, IdColumn):
            return ids
        return cls(ids) if isinstance(ids, np.ndarray) else cls(ids, UNTYPED)

    @classmethod
    def join(cls, columns: Sequence["IdColumn"]) -> "IdColumn":
        columns = [column for column in columns if len(column)] or columns[:1]
        if len(columns) == 1:
            return columns[0]
        kinds = columns[0].kinds
        if not all(isinstance(c.kinds, int) and c.kinds == kinds for c in columns):
            kinds = np.concatenate([column.each_kind() for column in columns])
        if all(column.numeric for column in columns):
            return cls(np.concatenate([column.values for column in columns]), kinds)
        import pyarrow as pa

        return cls(pa.concat_arrays([column.text() for column in columns]), kinds)

    @property
    def numeric(self) -> bool:
        return isinstance(self.values, np.ndarray)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | np.ndarray) -> "IdColumn":
        """`rows` is a slice or an array of positions."""
        kinds = self.kinds if isinstance(self.kinds, int) else self.kinds[rows]
        if self.numeric or isinstance(rows, slice):
            return IdColumn(self.values[rows], kinds)
        return IdColumn(self.values.take(to_arrow(rows)), kinds)

    def __reduce__(self) -> tuple[Any, ...]:
        # Arrow would pickle the whole of the array that a slice was cut from.
        whole = self if self.numeric else self[np.arange(len(self))]
        return IdColumn, (whole.values, whole.kinds)

    def each_kind(self) -> np.ndarray:
        return np.broadcast_to(np.asarray(self.kinds, np.uint8), len(self))

    def text(self) -> Any:
        return to_arrow(self.values).cast("large_string") if self.numeric else self.values

    def terminated_text(self) -> np.ndarray:
        """The bytes of each id, followed by TEXT_END."""
        offsets, data = text_buffers(self.text())
        return np.insert(data, offsets[1:], TEXT_END)

    def compact(self) -> "IdColumn":
        """The same ids, held as integers if each is the plain spelling of one."""
        kinds = self.kinds
        if not isinstance(kinds, int) and len(kinds) and kinds.min() == kinds.max():
            kinds = int(kinds[0])
        if not self.numeric:
            try:
                # A failing cast goes through the whole array, so try its head first.
                self.values[:8].cast("int64")
                numbers = self.values.cast("int64")
            except ValueError:
                return IdColumn(self.values, kinds)
            if numbers.cast("large_string").equals(self.values):
                return IdColumn(to_numpy(numbers), kinds)
        return IdColumn(self.values, kinds)

    @property
    def all_integers(self) -> bool:
        return self.numeric and not np.any(self.kinds > INTEGER)

    def as_given(self, among_others: bool = False) -> np.ndarray:
        """int64 if all are integers of that size, and not `among_others`; else Python objects."""
        kinds = self.each_kind()
        if self.all_integers and not among_others:
            return self.values.astype(np.int64)
        texts = map(str, self.values.tolist()) if self.numeric else self.values.to_pylist()
        given = np.fromiter(texts, object, len(self))
        for kind, read in _READERS.items():
            chosen = kinds == kind
            given[chosen] = np.fromiter(map(read, given[chosen]), object)
        return given

    def save(self, write: Callable[[str, np.ndarray], Any], name: str) -> dict[str, Any]:
        kinds = self.kinds if isinstance(self.kinds, int) else write(f"{name}-kinds", self.kinds)
        if self.numeric:
            small = not len(self) or -(2**31) <= self.values.min() <= self.values.max() < 2**31
            numbers = self.values.astype(np.int32 if small else np.int64, copy=False)
            return {"numbers": write(name, numbers), "kinds": kinds}
        return {"text": write(name, self.terminated_text()), "kinds": kinds}

    @classmethod
    def load(cls, tree: dict[str, Any]) -> "IdColumn":
        kinds = tree["kinds"] if isinstance(tree["kinds"], int) else tree["kinds"].read()
        if "numbers" in tree:
            return cls(tree["numbers"].read(), kinds)
        return cls(split_text(tree["text"].read()), kinds)


# pyarrow's own conversions import pandas, which takes longer than a whole update.


def to_arrow(numbers: np.ndarray) -> Any:
    import pyarrow as pa

    buffer = pa.py_buffer(np.ascontiguousarray(numbers))
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, buffer])


def to_numpy(array: Any, null: Any = 0) -> np.ndarray:
    """From arrow numbers or booleans. The result may be read-only."""
    import pyarrow as pa

    if pa.types.is_boolean(array.type):
        return to_numpy(array.cast("uint8"), null).view(bool)
    kind = "f" if pa.types.is_floating(array.type) else "i"
    kind = "u" if pa.types.is_unsigned_integer(array.type) else kind
    dtype = np.dtype(f"{kind}{array.type.byte_width}")
    if not len(array):
        return np.zeros(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
    return np.where(to_numpy(array.is_valid()), values, null) if array.null_count else values


def text_array(offsets: np.ndarray, data: Any) -> Any:
    import pyarrow as pa

    buffers = [None, pa.py_buffer(offsets.astype(np.int64, copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def split_text(data: np.ndarray) -> Any:
    """From what `IdColumn.terminated_text` gives."""
    ends = np.flatnonzero(data == TEXT_END)
    return text_array(np.concatenate([[0], ends - np.arange(len(ends))]), data[data != TEXT_END])


def texts_to_arrow(texts: Sequence[str]) -> Any:
    encoded = [text.encode() for text in texts]
    return text_array(np.cumsum([0, *map(len, encoded)]), b"".join(encoded))


def text_buffers(array: Any) -> tuple[np.ndarray, np.ndarray]:
    """The offsets, from 0, and the bytes of a large_string array."""
    if not len(array):
        return np.zeros(1, np.int64), np.zeros(0, np.uint8)
    _, offsets, data = array.buffers()
    offsets = np.frombuffer(offsets, np.int64, len(array) + 1, array.offset * 8)
    return offsets - offsets[0], np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]
