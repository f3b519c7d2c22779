"""An operator that is a sum of stored terms, held in memory while they fit and else streamed."""

from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise, zip_longest
from typing import Any, Protocol

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.runner import Handle, Runner
from incspec_dask.engine.tall import Tall, even_bounds, stack_rows

HELD_SHARE = 0.35  # of the workers' memory
WORTH_A_THREAD = 2 << 20  # bytes of terms


class LoadedTerm(Protocol):
    def add_product(self, total: np.ndarray, vectors: np.ndarray, context: Any) -> None: ...


class Term(Protocol):
    @property
    def key(self) -> Hashable:
        """Equal keys mean equal content."""

    @property
    def size(self) -> int: ...

    def prepare(self) -> LoadedTerm: ...


class TermCache:
    """Deals terms out to one task for each thread. A held term stays with its worker."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._held: dict[Hashable, tuple[int, Handle]] = {}

    def deal(self, terms: Sequence[Term]) -> tuple[list[list[Handle]], list[list[Term]]]:
        """For each task, the terms in memory and those to stream. Others are forgotten."""
        runner = self._runner
        count = max(1, min(runner.threads, sum(term.size for term in terms) // WORTH_A_THREAD))
        self._held = {term.key: self._held[term.key] for term in terms if term.key in self._held}
        held: list[list[Handle]] = [[] for _ in range(count)]
        arriving: list[list[Term]] = [[] for _ in range(count)]
        streamed: list[list[Term]] = [[] for _ in range(count)]
        work = np.zeros(count)
        room = HELD_SHARE * runner.memory * runner.workers
        for term in sorted(terms, key=lambda term: term.key not in self._held):
            if term.key in self._held:
                task, handle = self._held[term.key]
                task %= count
                held[task].append(handle)
            else:
                task = int(work.argmin())
                (arriving if term.size <= room else streamed)[task].append(term)
            work[task] += term.size
            room -= term.size
        for row in zip_longest(*arriving):
            for task, handle in enumerate(runner.map(_prepare, row)):
                if row[task] is not None:
                    self._held[row[task].key] = task, handle
                    held[task].append(handle)
        return held, streamed


class SummedOperator(Operator):
    """`scale` times the sum of the terms. `context` goes to each product."""

    def __init__(
        self,
        runner: Runner,
        order: int,
        terms: Sequence[Term],
        cache: TermCache,
        context: Any = None,
        scale: float = 1.0,
        finest: Callable[[], float] | None = None,
    ) -> None:
        super().__init__(runner, even_bounds(order, runner.blocks or 1))
        self._terms, self._cache = terms, cache
        self._context, self._scale, self._finest = context, scale, finest
        self._dealt: tuple[list[list[Handle]], list[list[Term]]] | None = None

    def finest(self) -> float:
        return self._finest() if self._finest else super().finest()

    def multiply(self, block: Tall) -> Tall:
        self._dealt = self._dealt or self._cache.deal(self._terms)
        runner = self.runner
        shares = runner.map(_share, *self._dealt, parts=block.blocks, context=self._context)
        ranges = list(pairwise(block.bounds))
        blocks = runner.map(_add_up, ranges, shares=shares, scale=self._scale, dtype=block.dtype)
        return block.holding(blocks)


def product_once(
    runner: Runner, terms: Sequence[Any], vectors: np.ndarray, context: Any
) -> np.ndarray:
    """One product with terms that are not worth holding. It needs only their `prepare`."""
    runs = [terms[first :: runner.threads] for first in range(min(len(terms), runner.threads))]
    shares = runner.compute(_share, [[]] * len(runs), runs, parts=[vectors], context=context)
    return sum(shares, np.zeros_like(vectors))


def _prepare(term: Term | None) -> LoadedTerm | None:
    return None if term is None else term.prepare()


def _share(
    held: list[LoadedTerm], streamed: list[Term], parts: list[np.ndarray], context: Any
) -> np.ndarray:
    vectors = np.ascontiguousarray(stack_rows(parts), float)
    total = np.zeros_like(vectors)
    for loaded in held:
        loaded.add_product(total, vectors, context)
    for term in streamed:
        term.prepare().add_product(total, vectors, context)
    return total


def _add_up(
    rows: tuple[int, int], shares: list[np.ndarray], scale: float, dtype: np.dtype
) -> np.ndarray:
    total = shares[0][slice(*rows)].copy()
    for share in shares[1:]:
        total += share[slice(*rows)]
    total *= scale
    return total.astype(dtype, copy=False)
