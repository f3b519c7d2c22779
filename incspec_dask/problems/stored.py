"""Matrices in the store. A tall one has an array for each block, used where the block lives."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate
from operator import methodcaller
from typing import Any, Protocol

import numpy as np

from incspec_dask.engine.runner import Handle, Runner
from incspec_dask.engine.tall import Tall, by_block, stack_rows
from incspec_dask.store.arrays import StoredArray

Writer = Callable[[str, np.ndarray], StoredArray]


class Part(Protocol):
    """A block of rows that can be read. Picklable."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def read(self) -> np.ndarray: ...


def small_matrix(stored: Any) -> np.ndarray:
    """From a list of rows, an array in the store, or its place within one."""
    if not isinstance(stored, dict):
        return np.array(stored.read() if isinstance(stored, StoredArray) else stored, float)
    numbers = stored["within"].read()[stored["start"] :]
    return numbers[: math.prod(stored["shape"])].reshape(stored["shape"]).copy()


def write_tall(tall: Tall, write: Writer, name: str) -> list[StoredArray]:
    """`write` is a draft's `result` or `state`."""
    names = [f"{name}-{block}" for block in range(len(tall.blocks))]
    return tall.runner.compute(write, names, tall.blocks)


def read_tall(runner: Runner, parts: Sequence[Part]) -> Tall:
    bounds = tuple(accumulate((part.shape[0] for part in parts), initial=0))
    blocks = runner.map(methodcaller("read"), parts)
    return Tall(runner, bounds, blocks, parts[0].shape[1], np.dtype(parts[0].dtype))


class StoredTall(Tall):
    """One that stays in the store until its blocks are asked for. Rows can be taken before."""

    _parts: Sequence[StoredArray]

    def __init__(self, runner: Runner, parts: Sequence[StoredArray]) -> None:
        bounds = tuple(accumulate((part.shape[0] for part in parts), initial=0))
        vars(self).update(runner=runner, bounds=bounds, _parts=parts)
        vars(self).update(width=parts[0].shape[1], dtype=parts[0].dtype)

    @cached_property
    def blocks(self) -> list[Handle]:  # type: ignore[override]
        return read_tall(self.runner, self._parts).blocks

    def take(self, rows: np.ndarray) -> np.ndarray:
        places = by_block(rows, self.bounds)
        return stack_rows([part.take(own) for part, own in zip(self._parts, places, strict=True)])
