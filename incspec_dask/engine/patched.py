"""Tall matrices that differ from an earlier one by a few rows and a mixing of columns.

Making one, turning its columns and comparing it with the one before cost what the patch costs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from incspec_dask.engine.arena import empty
from incspec_dask.engine.runner import Bounds
from incspec_dask.engine.tall import Tall, row_hashes, strips

# So many patches of one generation are joined into one of the next. Fewer would be rewritten more
# often, and more would slow reading down.
FAN_IN = 12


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
    # selfᵀ times other matrices: those asked for, and those that the one before was asked for.
    asked: dict[Tall, np.ndarray] = field(default_factory=dict)
    inherited: dict[Tall, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, base: Tall, gram: np.ndarray) -> "Patchwork":
        return cls(base, (), gram, base.hashed_sums())

    @property
    def patched_rows(self) -> int:
        return sum(len(patch.rows) for patch in self.patches)

    def patched(self, patch: Patch) -> "Patchwork":
        old = self.take(patch.rows)
        change, patches, count = patch.values - old, [*self.patches, patch], self.count + 1
        overlap = self.gram + change.T @ old
        sums = self.hashed_sums + row_hashes(patch.rows) @ change
        crossed = {
            other: cross + change.T @ _rows_of(other, patch.rows)
            for other, cross in self.asked.items()
        }
        generation = count
        while generation % FAN_IN == 0:
            patches[-FAN_IN:], generation = [_joined(patches[-FAN_IN:])], generation // FAN_IN
        gram = overlap + patch.values.T @ change
        return Patchwork(self.base, tuple(patches), gram, sums, count, overlap, {}, crossed)

    def take(self, rows: np.ndarray) -> np.ndarray:
        values = _rows_of(self.base, rows)
        for patch in self.patches if len(rows) else ():
            if len(patch.rows) < len(rows):
                places = np.searchsorted(rows, patch.rows).clip(max=len(rows) - 1)
                found = rows[places] == patch.rows
                values[places[found]] = patch.values[found]
            else:
                places = np.searchsorted(patch.rows, rows).clip(max=len(patch.rows) - 1)
                found = patch.rows[places] == rows
                values[found] = patch.values[places[found]]
        return values

    def cross(self, other: Tall) -> np.ndarray:
        """selfᵀ other. Once asked for, it is kept up to date from patch to patch."""
        if other not in self.asked and other in self.inherited:
            self.asked[other] = self.inherited[other]
        elif other not in self.asked:
            total = self.base.overlap(other)
            if self.patches:
                rows, values = _joined(self.patches)
                total += (values - _rows_of(self.base, rows)).T @ _rows_of(other, rows)
            self.asked[other] = total
        return self.asked[other]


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
        own = [[_within(patch, *ends) for patch in self.work.patches] for ends in pairwise(bounds)]
        return self.runner.map(
            mixed_rows, base.blocks, bounds[:-1], bounds[1:], own, mixing=self.mixing
        )

    def times(self, matrix: np.ndarray) -> "Patched":
        return Patched(self.work, self.mixing @ matrix, self.bounds)

    def columns(self, start: int, stop: int) -> "Patched":
        return Patched(self.work, self.mixing[:, start:stop], self.bounds)

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self.work.take(rows) @ self.mixing.astype(self.dtype)

    def hashed_sums(self) -> np.ndarray:
        return self.work.hashed_sums @ self.mixing

    def overlap(self, other: Tall) -> np.ndarray:
        work = self.work
        if isinstance(other, Patched) and other.work.base is work.base:
            if other.work is work:
                return self.mixing.T @ work.gram @ other.mixing
            if other.work.count + 1 == work.count:
                return self.mixing.T @ work.overlap @ other.mixing
        return self.mixing.T @ work.cross(other)

    def reblock(self, bounds: Bounds, offset: int = 0) -> Tall:
        if offset or bounds[-1] < self.rows:
            return super().reblock(bounds, offset)
        return self if bounds == self.bounds else Patched(self.work, self.mixing, bounds)


def mixed_rows(
    block: np.ndarray, start: int, stop: int, patches: Sequence[Patch], mixing: np.ndarray
) -> np.ndarray:
    """Rows `start` to `stop` of a patched matrix, from those of them that its base has."""
    mixing = mixing.astype(block.dtype)
    mixed = empty((stop - start, mixing.shape[1]), block.dtype)
    mixed[len(block) :] = 0
    for strip in strips(block):
        np.matmul(block[strip], mixing, out=mixed[: len(block)][strip])
    for rows, values in (_within(patch, start, stop) for patch in patches):
        mixed[rows - start] = values @ mixing
    return mixed


def _within(patch: Patch, start: int, stop: int) -> Patch:
    own = slice(*np.searchsorted(patch.rows, [start, stop]))
    return Patch(patch.rows[own], patch.values[own])


def _rows_of(tall: Tall, rows: np.ndarray) -> np.ndarray:
    """`take`, with zeros for rows beyond the last."""
    count = int(np.searchsorted(rows, tall.rows))
    values = tall.take(rows[:count])
    return values if count == len(rows) else np.pad(values, ((0, len(rows) - count), (0, 0)))


def _joined(patches: Sequence[Patch]) -> Patch:
    rows, values = (np.concatenate(parts[::-1]) for parts in zip(*patches, strict=True))
    rows, latest = np.unique(rows, return_index=True)
    return Patch(rows, values[latest])
