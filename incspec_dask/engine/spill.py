"""Blocks of vectors that rest in the store between the tasks that use them.

A task then holds its own arguments and results and nothing else, and workers send each other
nothing. The driver has the only reference to a block, and deletes the block when that is dropped.
"""

import uuid
import weakref
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np

from incspec_dask.engine.trees import leaves, replaced
from incspec_dask.errors import LostWork, StoreError

LEAST_BYTES = 1 << 19  # above a Gram matrix of 256 columns, which the driver needs at once


class Stored(Protocol):
    def read(self) -> np.ndarray: ...

    def delete(self) -> None: ...


Scratch = Callable[[str, np.ndarray], Stored]  # writes an array under a name


@dataclass(frozen=True, eq=False)
class Spilled:
    stored: Stored

    def read(self) -> np.ndarray:
        try:
            return self.stored.read()
        except StoreError as error:  # most often, dask repeats a task long after its time
            raise LostWork(f"A block of vectors is gone. {error}") from error


def restored(tree: Any) -> Any:
    return replaced(tree, Spilled, cache(Spilled.read))


def restoring(task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    arguments, keywords = restored((arguments, keywords))
    return task(*arguments, **keywords)


def spilling(
    task: Callable[..., Any], scratch: Scratch, /, *arguments: Any, **keywords: Any
) -> Any:
    """Run a task. If it gives blocks of vectors, and little else, they go to the store."""

    def spill(array: np.ndarray) -> Any:
        return Spilled(scratch(uuid.uuid4().hex, array)) if _is_block(array) else array

    result = restoring(task, *arguments, **keywords)
    if all(_is_block(leaf) or _is_small(leaf) for leaf in leaves(result)):
        return replaced(result, np.ndarray, spill)
    return result


def if_spilled(result: Any) -> Any:
    return result if any(type(leaf) is Spilled for leaf in leaves(result)) else None


class Sweeper:
    """Deletes blocks whose references have been dropped."""

    def __init__(self) -> None:
        self._dropped: deque[Stored] = deque()

    def watch(self, tree: Any) -> None:
        for leaf in leaves(tree):
            if type(leaf) is Spilled:
                # Only noted here: a finalizer may run on any thread, such as an event loop's.
                weakref.finalize(leaf, self._dropped.append, leaf.stored)

    def sweep(self) -> None:
        while self._dropped:
            self._dropped.popleft().delete()


def _is_block(leaf: Any) -> bool:
    if type(leaf) is not np.ndarray:
        return False
    return leaf.ndim == 2 and leaf.dtype.kind == "f" and leaf.nbytes >= LEAST_BYTES


def _is_small(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray):
        return leaf.nbytes < LEAST_BYTES
    return leaf is None or np.isscalar(leaf)
