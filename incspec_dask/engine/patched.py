"""Tall matrices that differ from an earlier one by a few rows and a mixing of columns.

Making one, turning its columns and comparing it with the one before cost what the patch costs.
They live in one process.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from incspec_dask.engine.runner import Bounds
from incspec_dask.engine.tall import Tall, row_hashes, strips

GROWTH = 4  # a patch is joined to the next unless it is this many times longer, so there are few


class Patch(NamedTuple):
    rows: np.ndarray  # ascending
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Patchwork:
    """`base` with zero rows added as needed, and then each patch's rows put in."""

    base: Tall
    patches: tuple[Patch, ...]
    gram: np.ndarray
    hashed_sums: np.ndarray
    count: int = 0  # of the patches ever applied
    overlap: np.ndarray | None = None  # selfᵀ times the patchwork before the latest patch

    @classmethod
    def of(cls, base: Tall, gram: np.ndarray) -> "Patchwork":
        return cls(base, (), gram, base.hashed_sums())

    def patched(self, patch: Patch) -> "Patchwork":
        new, old = patch.values.astype(float), self._values_at(patch.rows)
        change, patches = new - old, list(self.patches)
        overlap = self.gram + change.T @ old
        sums = self.hashed_sums + row_hashes(patch.rows) @ change
        while patches and len(patches[-1].rows) < GROWTH * len(patch.rows):
            patch = _joined(patches.pop(), patch)
        return replace(
            self,
            patches=(*patches, patch) if len(patch.rows) else self.patches,
            gram=overlap + new.T @ change,
            hashed_sums=sums,
            count=self.count + 1,
            overlap=overlap,
        )

    def follows(self, other: "Patchwork") -> bool:
        return other.base is self.base and other.count + 1 == self.count

    def _values_at(self, rows: np.ndarray) -> np.ndarray:
        values = np.zeros((len(rows), self.base.width))
        ends = pairwise(np.searchsorted(rows, self.base.bounds))
        for block, first, (start, stop) in zip(
            self.base.blocks, self.base.bounds, ends, strict=False
        ):
            values[start:stop] = block[rows[start:stop] - first]
        for patch in self.patches:
            places = np.searchsorted(patch.rows, rows).clip(max=len(patch.rows) - 1)
            found = patch.rows[places] == rows
            values[found] = patch.values[places[found]]
        return values


class Patched(Tall):
    """A patchwork times `mixing`. Its blocks are formed only if they are asked for."""

    work: Patchwork
    mixing: np.ndarray

    def __init__(self, work: Patchwork, mixing: np.ndarray, bounds: Bounds) -> None:
        base = work.base
        vars(self).update(work=work, mixing=mixing, bounds=bounds)
        vars(self).update(runner=base.runner, width=mixing.shape[1], dtype=base.dtype)

    @cached_property
    def blocks(self) -> list[Any]:  # type: ignore[override]
        base, bounds = self.work.base.reblock(self.bounds), self.bounds
        shared = {"patches": self.work.patches, "mixing": self.mixing}
        return self.runner.map(mixed_rows, base.blocks, bounds[:-1], bounds[1:], **shared)

    def times(self, matrix: np.ndarray) -> "Patched":
        return Patched(self.work, self.mixing @ matrix, self.bounds)

    def hashed_sums(self) -> np.ndarray:
        return self.work.hashed_sums @ self.mixing

    def gram(self, other: Tall) -> np.ndarray:
        work = self.work
        if isinstance(other, Patched) and work.follows(other.work):
            return self.mixing.T @ work.overlap @ other.mixing
        return super().gram(other)

    def reblock(self, bounds: Bounds, offset: int = 0) -> Tall:
        if offset or bounds[-1] < self.rows:
            return super().reblock(bounds, offset)
        return self if bounds == self.bounds else Patched(self.work, self.mixing, bounds)


def mixed_rows(
    block: np.ndarray, start: int, stop: int, patches: Sequence[Patch], mixing: np.ndarray
) -> np.ndarray:
    """Rows `start` to `stop` of a patched matrix, from those of them that its base has."""
    mixing = mixing.astype(block.dtype)
    mixed = np.zeros((stop - start, mixing.shape[1]), block.dtype)
    for strip in strips(block):
        np.matmul(block[strip], mixing, out=mixed[: len(block)][strip])
    for rows, values in patches:
        own = slice(*np.searchsorted(rows, [start, stop]))
        mixed[rows[own] - start] = values[own] @ mixing
    return mixed


def _joined(earlier: Patch, later: Patch) -> Patch:
    rows, places = np.unique(np.concatenate([later.rows, earlier.rows]), return_index=True)
    return Patch(rows, np.concatenate([later.values, earlier.values])[places])
