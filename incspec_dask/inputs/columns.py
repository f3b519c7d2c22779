"""A column of any type, from NumPy or arrow, as ids, numbers or text."""

import ast
import uuid
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from incspec_dask.errors import InputError
from incspec_dask.ids.column import (
    INTEGER,
    LITERAL,
    STRING,
    UNTYPED,
    UUID,
    IdColumn,
    text_buffers,
    texts_to_arrow,
    to_arrow,
    to_numpy,
)
from incspec_dask.inputs.cells import Where, shown


def is_numeric(kind: Any) -> bool:
    checks = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    return any(check(kind) for check in checks)


def as_numbers(values: Any) -> np.ndarray | None:
    """None unless the column's type is a number."""
    if isinstance(values, np.ndarray):
        return values.astype(np.float64, copy=False) if values.dtype.kind in "biuf" else None
    return to_numpy(values.cast("float64", safe=False), np.nan) if is_numeric(values.type) else None


def is_vectors(values: Any) -> bool:
    if isinstance(values, np.ndarray):
        return values.dtype == object and isinstance(next(iter(values), 0), list | np.ndarray)
    return hasattr(values, "value_lengths") and is_numeric(values.type.value_type)


def as_vectors(values: Any, where: Where) -> np.ndarray | None:
    """A row for each value; None unless the values are lists of numbers."""
    if not is_vectors(values):
        return None
    if isinstance(values, np.ndarray):
        lengths = np.array([np.size(value) for value in values])
    else:
        lengths = to_numpy(values.value_lengths())
    if (odd := lengths != lengths[0]).any():
        raise InputError(
            f"{where(row := int(np.argmax(odd)))}: the vector has {lengths[row]} values, where "
            f"those above have {lengths[0]}. Correct it, or delete the row."
        )
    try:
        flat: Any = (
            np.concatenate(values) if hasattr(values, "dtype") else as_numbers(values.flatten())
        )
        return flat.astype(float).reshape(len(values), -1)
    except (ValueError, TypeError) as error:
        raise InputError(f"{where(0)}: the lists must hold numbers only. Correct them.") from error


def as_text(values: Any, where: Where) -> Any:
    """A large_string array, with the empty string where a value is missing."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind in "iu":
            return to_arrow(values).cast("large_string")
        items = values
        if values.dtype.kind == "M":
            whole = (values == (seconds := values.astype("M8[s]"))).all()
            items = np.array([str(v).replace("T", " ", 1) for v in (seconds if whole else values)])
        return texts_to_arrow(["" if item is None else str(item) for item in items.tolist()])
    try:
        text = values.cast("large_string")
    except (ValueError, NotImplementedError) as error:
        raise InputError(
            f"{where(0)}: values of type {values.type} cannot be read. Choose another column."
        ) from error
    return text.fill_null(texts_to_arrow([""])[0]) if text.null_count else text


def as_ids(values: Any, typed: bool, where: Where) -> IdColumn:
    if isinstance(values, np.ndarray):
        return _array_ids(values, where)
    if values.null_count:
        raise _no_id(where(int(np.argmin(to_numpy(values.is_valid())))))
    kind = values.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return _array_ids(to_numpy(values), where)
    if pa.types.is_decimal(kind):
        return IdColumn(as_text(values, where), UNTYPED).compact()
    if kind not in (pa.string(), pa.large_string(), pa.string_view()):
        return _object_ids(values.to_pylist(), where)
    ids = IdColumn(as_text(values, where), STRING if typed else UNTYPED).compact()
    if not ids.numeric and not typed:
        offsets, data = text_buffers(ids.values)
        if (empty := np.diff(offsets) == 0).any():
            raise _no_id(where(int(np.argmax(empty))))
        if (breaks := data == ord("\n")).any():
            row = int(np.searchsorted(offsets, np.argmax(breaks), "right")) - 1
            raise InputError(
                f"{where(row)}: the id {shown(ids.values[row].as_py())} runs over several lines, "
                "as happens after a stray quote. Close the quote, or remove the line break."
            )
    return ids


def _array_ids(values: np.ndarray, where: Where) -> IdColumn:
    kind = values.dtype.kind
    if kind == "f":
        # A missing value elsewhere, or a column of weights, is enough to turn ids into floats.
        exact = 2.0 ** (np.finfo(values.dtype).nmant + 1)
        if (unsafe := np.abs(values) >= exact).any():
            raise _rounded(where(int(np.argmax(unsafe))))
        kind = "i" if (values == np.rint(values)).all() else kind
    if kind == "i" or (kind == "u" and values.max(initial=0) < 2**63):
        return IdColumn(values.astype(np.int64, copy=False))
    return _object_ids(list(values) if kind in "mM" else values.tolist(), where)


def _object_ids(items: list[Any], where: Where) -> IdColumn:
    types = set(map(type, items))
    if all(issubclass(t, Integral) and t is not bool for t in types):
        try:
            return IdColumn(np.array(items, np.int64))
        except OverflowError:
            pass
    texts, kinds = items, np.full(len(items), STRING, np.uint8)
    if types != {str}:
        spelled = [_spell(item, row, where) for row, item in enumerate(items)]
        texts, kinds[:] = [text for text, _ in spelled], [kind for _, kind in spelled]
    try:
        return IdColumn(texts_to_arrow(texts), kinds).compact()
    except UnicodeEncodeError as error:
        raise InputError(
            f"{where(texts.index(error.object))}: the id {shown(error.object)} is not valid "
            "Unicode. Decode its source with the right encoding."
        ) from error


def _spell(item: Any, row: int, where: Where) -> tuple[str, int]:
    item = _plain(item)
    if item is None or type(item).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        raise _no_id(where(row))
    if isinstance(item, float):
        if item != item:
            raise _no_id(where(row))
        if abs(item) >= 2**53:
            raise _rounded(where(row))
        item = int(item) if item.is_integer() else item
    if isinstance(item, str):
        return str.__str__(item), STRING
    if isinstance(item, int) and not isinstance(item, bool):
        return str(int(item)), INTEGER
    if isinstance(item, uuid.UUID):
        return str(item), UUID
    try:
        hash(item)
        if ast.literal_eval(repr(item)) == item:
            return repr(item), LITERAL
    except (TypeError, ValueError, SyntaxError):
        pass
    raise InputError(
        f"{where(row)}: the id {shown(item)} is a {type(item).__name__}, which a store cannot "
        "hand back. Use integers, strings, UUIDs or tuples, or turn the ids into strings."
    )


def _plain(item: Any) -> Any:
    if isinstance(item, tuple):
        return tuple(map(_plain, item))
    return item.item() if isinstance(item, np.generic) and item.dtype.kind not in "mM" else item


def _no_id(place: str) -> InputError:
    return InputError(f"{place}: the id is missing. Fill it in, or delete the row.")


def _rounded(place: str) -> InputError:
    return InputError(
        f"{place}: the id is a float too large to be exact, so different ids may have been "
        "merged. Give ids as integers or strings."
    )
