"""Tall matrices in row blocks. They are never changed in place."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from incspec_dask.engine.arena import empty
from incspec_dask.engine.runner import Bounds, Handle, Runner, brief

# Dense passes go through a block in strips that stay in cache. Sums over strips are kept in
# float64, so float32 rounding does not grow with the number of rows.
STRIP_VALUES = 1 << 15
RANDOM_STRIP, HASH_STRIP = 1 << 14, 1 << 16


def even_bounds(rows: int, blocks: int) -> Bounds:
    """Cut `rows` into at most `blocks` blocks of nearly equal height."""
    blocks = max(1, min(blocks, rows))
    return tuple(rows * i // blocks for i in range(blocks + 1))


def strips(block: np.ndarray) -> Iterator[slice]:
    height = max(STRIP_VALUES // max(block.shape[1], 1), 512)
    return (slice(start, start + height) for start in range(0, len(block), height))


def strips_with_spare(block: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Each with room for a temporary. On dask's workers, malloc would map each one afresh."""
    spare = np.empty_like(block[next(strips(block), slice(0))], order="C")
    return ((strip, spare[: len(block[strip])]) for strip in strips(block))


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only view. numba compiles anew for each mix of writable and read-only arguments."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def suits_kernels(block: "np.ndarray | Tall") -> bool:
    """Whether `dense_kernels` can take a block. Only large graphs have such, and pay for numba."""
    return block.dtype == np.float32 and block.shape[1] in (8, 16)


@dataclass(frozen=True, eq=False)
class Tall:
    runner: Runner
    bounds: Bounds
    blocks: list[Handle]  # each a C-ordered (rows, width) array
    width: int
    dtype: np.dtype

    @classmethod
    def from_array(cls, runner: Runner, bounds: Bounds, array: np.ndarray) -> "Tall":
        parts = [array[start:stop] for start, stop in pairwise(bounds)]
        blocks = runner.map(np.ascontiguousarray, parts)
        return cls(runner, bounds, blocks, array.shape[1], array.dtype)

    @classmethod
    def random(
        cls, runner: Runner, bounds: Bounds, width: int, seed: Sequence[int], dtype: Any = float
    ) -> "Tall":
        """Gaussian entries that depend on the seed and the row, never on the blocks."""
        shared = {"width": width, "seed": list(seed), "dtype": np.dtype(dtype)}
        blocks = runner.map(gaussian_rows, bounds[:-1], bounds[1:], **shared)
        return cls(runner, bounds, blocks, width, np.dtype(dtype))

    @property
    def rows(self) -> int:
        return self.bounds[-1]

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.width

    def to_array(self) -> np.ndarray:
        """The whole matrix on the driver."""
        return stack_rows(self.runner.fetch(self.blocks))

    def holding(self, blocks: list[Handle], width: int | None = None, dtype: Any = None) -> "Tall":
        """Another matrix on the same rows."""
        width, dtype = self.width if width is None else width, np.dtype(dtype or self.dtype)
        return Tall(self.runner, self.bounds, blocks, width, dtype)

    def map(
        self,
        task: Callable[..., np.ndarray],
        *others: "Tall | Sequence[Any]",
        width: int | None = None,
        **shared: Any,
    ) -> "Tall":
        """Apply `task` to each block, with the matching block or item of each of `others`."""
        columns = [other.blocks if isinstance(other, Tall) else other for other in others]
        blocks = self.runner.map(task, self.blocks, *columns, **shared)
        return self.holding(blocks, width)

    def gram(self, other: "Tall") -> np.ndarray:
        """selfᵀ other, in float64."""
        return np.sum(self.runner.compute(cross_product, self.blocks, other.blocks), axis=0)

    def overlap(self, other: "Tall") -> np.ndarray:
        """`gram` over the rows that both have, whatever their blocks and types."""
        return self.gram(other.reblock(self.bounds).astype(self.dtype))

    def take(self, rows: np.ndarray) -> np.ndarray:
        """These ascending rows, on the driver."""
        return stack_rows(self.runner.compute(_take_few, self.blocks, by_block(rows, self.bounds)))

    def hashed_sums(self) -> np.ndarray:
        """The sum of each column, weighted by `row_hashes`."""
        return np.sum(self.runner.compute(_hashed_sums, self.blocks, self.bounds[:-1]), axis=0)

    def times(self, matrix: np.ndarray) -> "Tall":
        return self.map(_times, width=matrix.shape[1], matrix=matrix)

    def plus(self, other: "Tall", matrix: np.ndarray) -> "Tall":
        """self + other @ matrix."""
        return self.map(_plus, other, matrix=matrix)

    def columns(self, start: int, stop: int) -> "Tall":
        stop = min(stop, self.width)
        if (start, stop) == (0, self.width):
            return self
        return self.map(take_columns, width=stop - start, start=start, stop=stop)

    def chosen(self, columns: np.ndarray) -> "Tall":
        """These ascending columns."""
        if len(columns) == columns[-1] - columns[0] + 1:
            return self.columns(int(columns[0]), int(columns[-1]) + 1)
        return self.map(_choose, width=len(columns), places=columns)

    def replaced(self, columns: np.ndarray, other: "Tall") -> "Tall":
        """With `other` in place of these ascending columns."""
        return other if other.width == self.width else self.map(_replace, other, places=columns)

    def scaled(self, rows: np.ndarray, factors: np.ndarray) -> "Tall":
        """With these ascending rows times their factors."""
        shares = np.split(factors, np.searchsorted(rows, self.bounds[1:-1]))
        return self.map(_scale, by_block(rows, self.bounds), shares) if len(rows) else self

    def kept(self, rows: np.ndarray) -> "Tall":
        """These ascending rows alone."""
        places = by_block(rows, self.bounds)
        filled = [i for i, own in enumerate(places) if len(own)] or [0]
        taken = self.runner.map(_take, self.blocks, places)
        bounds = tuple(np.cumsum([0, *(len(places[i]) for i in filled)]).tolist())
        return Tall(self.runner, bounds, [taken[i] for i in filled], self.width, self.dtype)

    def beside(self, *others: "Tall") -> "Tall":
        """The columns of self, then those of `others`."""
        width = self.width + sum(other.width for other in others)
        return self if width == self.width else self.map(join_columns, *others, width=width)

    def astype(self, dtype: Any) -> "Tall":
        if self.dtype == dtype:
            return self
        return self.holding(self.map(np.asarray, dtype=np.dtype(dtype)).blocks, dtype=dtype)

    def reblock(self, bounds: Bounds, offset: int = 0) -> "Tall":
        """The rows from `offset` on, in other blocks. Rows that self lacks are zero."""
        if bounds == self.bounds and offset == 0:
            return self
        wanted = [(start + offset, stop + offset) for start, stop in pairwise(bounds)]
        sources = [overlapping(self.bounds, start, stop) for start, stop in wanted]
        blocks = self.runner.map(
            _gather_rows,
            [[self.blocks[i] for i in found] for found in sources],
            [[self.bounds[i] for i in found] for found in sources],
            wanted,
            width=self.width,
            dtype=self.dtype,
        )
        return Tall(self.runner, bounds, blocks, self.width, self.dtype)


def overlapping(bounds: Bounds, start: int, stop: int) -> list[int]:
    """The blocks that hold any of the rows `start` to `stop`."""
    return [i for i, (low, high) in enumerate(pairwise(bounds)) if low < stop and high > start]


def by_block(rows: np.ndarray, bounds: Bounds) -> list[np.ndarray]:
    """Those ascending rows that lie in each block, counted from its start."""
    ends = pairwise(np.searchsorted(rows, bounds))
    return [rows[low:high] - first for (low, high), first in zip(ends, bounds, strict=False)]


def stack_rows(parts: Sequence[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def cross_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if suits_kernels(right):
        from incspec_dask.engine.dense_kernels import cross

        return cross(
            frozen(left.astype(np.float32, copy=False)), frozen(right), (0,) * right.shape[1]
        )
    total = np.zeros((left.shape[1], right.shape[1]))
    with np.errstate(over="ignore", invalid="ignore"):  # callers check
        for strip in strips(left):
            total += left[strip].T @ right[strip]
    return total


def gaussian_rows(start: int, stop: int, width: int, seed: list[int], dtype: Any) -> np.ndarray:
    block = empty((stop - start, width), dtype)
    room = empty((min(RANDOM_STRIP, stop), width), np.float32)
    for first in range(start - start % RANDOM_STRIP, stop, RANDOM_STRIP):
        generator = np.random.default_rng([*seed, first])
        height = min(RANDOM_STRIP, stop - first)
        drawn = generator.standard_normal(dtype=np.float32, out=room[:height])
        block[max(first - start, 0) : first + height - start] = drawn[max(start - first, 0) :]
    return block


def row_hashes(rows: np.ndarray) -> np.ndarray:
    """In [0, 1), by multiply-and-shift mixing. Stored signs depend on it, so it must not change."""
    mixed = rows.astype(np.uint32) + np.uint32(1)
    for _ in range(3):
        mixed *= np.uint32(0x9E3779B1)
        mixed ^= mixed >> np.uint32(15)
    return (mixed >> np.uint32(8)).astype(np.float32) / np.float32(1 << 24)


@lru_cache(maxsize=64)
def _hashes_of_strips(start: int, stop: int) -> np.ndarray:
    return row_hashes(np.arange(start * HASH_STRIP, stop * HASH_STRIP, dtype=np.uint32))


def _hashed_sums(block: np.ndarray, first: int) -> np.ndarray:
    hashes = _hashes_of_strips(first // HASH_STRIP, (first + len(block)) // HASH_STRIP + 1)
    weights, total = hashes[first % HASH_STRIP :][: len(block)], np.zeros(block.shape[1])
    for strip in strips(block):
        total += weights[strip] @ block[strip]
    return total


def take_columns(block: np.ndarray, start: int, stop: int) -> np.ndarray:
    taken = empty((len(block), stop - start), block.dtype)
    copy_columns(taken, block[:, start:stop])
    return taken


def join_columns(*blocks: np.ndarray) -> np.ndarray:
    edges = np.cumsum([0, *(block.shape[1] for block in blocks)])
    joined = empty((len(blocks[0]), edges[-1]), blocks[0].dtype)
    for strip in strips(joined):
        for block, (start, stop) in zip(blocks, pairwise(edges), strict=True):
            copy_columns(joined[strip, start:stop], block[strip])
    return joined


def copy_columns(target: np.ndarray, source: np.ndarray) -> None:
    """target[:] = source, with each row as one item: NumPy is slow on short inner loops."""
    if target.dtype == source.dtype and source.size and source.strides[1] == source.itemsize:
        row = np.dtype((np.void, source.shape[1] * source.itemsize))
        target, source = target.view(row), source.view(row)
    target[...] = source


def _take(block: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return block.take(rows, axis=0)


@brief
def _take_few(block: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return _take(block, rows)


def _choose(block: np.ndarray, places: np.ndarray) -> np.ndarray:
    return block.take(places, 1, empty((len(block), len(places)), block.dtype), "clip")


def _replace(block: np.ndarray, other: np.ndarray, places: np.ndarray) -> np.ndarray:
    result, sources = empty(block.shape, block.dtype), np.arange(block.shape[1])
    sources[places] = block.shape[1] + np.arange(len(places))
    for strip in strips(block):
        np.hstack([block[strip], other[strip]]).take(sources, 1, result[strip], "clip")
    return result


def _scale(block: np.ndarray, rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
    result = empty(block.shape, block.dtype)
    result[...] = block
    result[rows] *= factors[:, None]
    return result


def _times(block: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    matrix = matrix.astype(block.dtype)
    result = empty((len(block), matrix.shape[1]), block.dtype)
    if suits_kernels(block) and result.shape == block.shape:
        from incspec_dask.engine.dense_kernels import mix

        mix(result, frozen(block), frozen(matrix), (0,) * len(matrix))
        return result
    for strip in strips(block):
        np.matmul(block[strip], matrix, out=result[strip])
    return result


def _plus(block: np.ndarray, other: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    matrix = matrix.astype(block.dtype)
    result = empty(block.shape, block.dtype)
    for strip in strips(block):
        np.add(block[strip], np.dot(other[strip], matrix), out=result[strip])
    return result


def _gather_rows(
    parts: list[np.ndarray], firsts: list[int], wanted: tuple[int, int], width: int, dtype: Any
) -> np.ndarray:
    start, stop = wanted
    if len(parts) == 1 and firsts[0] == start and len(parts[0]) == stop - start:
        return parts[0]
    block, filled = empty((stop - start, width), dtype), 0
    for part, first in zip(parts, firsts, strict=True):
        low, high = max(start, first), min(stop, first + len(part))
        block[filled : low - start] = 0
        block[low - start : high - start] = part[low - first : high - first]
        filled = high - start
    block[filled:] = 0
    return block
