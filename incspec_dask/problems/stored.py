"""Tall matrices in the store: one array a block, written and read where the block lives."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from operator import methodcaller
from typing import Protocol

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.engine.tall import Tall
from incspec_dask.store.arrays import StoredArray

Writer = Callable[[str, np.ndarray], StoredArray]


class Part(Protocol):
    """A block of rows that can be read. Picklable."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def read(self) -> np.ndarray: ...


def write_tall(tall: Tall, write: Writer, name: str) -> list[StoredArray]:
    """`write` is a draft's `result` or `state`."""
    return tall.runner.compute(write, _names(tall, name), tall.blocks)


def start_writing(tall: Tall, write: Writer, name: str) -> Callable[[], list[StoredArray]]:
    """`write_tall`, without waiting for a cluster. Call the result to get the arrays."""
    return tall.runner.start(write, _names(tall, name), tall.blocks)


def _names(tall: Tall, name: str) -> list[str]:
    return [f"{name}-{block}" for block in range(len(tall.blocks))]


def read_tall(runner: Runner, parts: Sequence[Part]) -> Tall:
    bounds = tuple(accumulate((part.shape[0] for part in parts), initial=0))
    blocks = runner.map(methodcaller("read"), parts)
    return Tall(runner, bounds, blocks, parts[0].shape[1], np.dtype(parts[0].dtype))
