"""The stored matrix: a base in bands, with recent sparse and low-rank updates beside it."""

import math
from collections.abc import Iterator, Sequence
from itertools import count, pairwise
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.problems.blocks import (
    ROUNDING,
    SMALLEST_PIECE,
    StoredBlock,
    is_dense,
    merge_runs,
    norm_bound,
    piece_limit,
)
from incspec_dask.problems.matrix.terms import Band, Factors
from incspec_dask.problems.summed import Term
from incspec_dask.store.draft import Draft

# Updates are added into the base once they take this share of its space. So the work of doing so
# is proportional to what arrives, and they never slow a product by much.
RECENT_SHARE = 0.25


class MatrixTotal:
    def __init__(self, runner: Runner, shape: tuple[int, int], tree: dict[str, Any] | None) -> None:
        self._runner = runner
        self._names: Iterator[str] = (f"term-{serial}" for serial in count())
        self.shape = shape
        tree = tree or {"base": [], "recent": [], "factors": [], "drift": 0.0}
        self._base = [Band.from_tree(band) for band in tree["base"]]
        self._recent = [Band.from_tree(band) for band in tree["recent"]]
        self._factors = [Factors(**factors) for factors in tree["factors"]]
        self.drift: float = tree["drift"]  # bounds the stored sum's distance from the exact one

    def tree(self) -> dict[str, Any]:
        return {
            "base": [band.tree() for band in self._base],
            "recent": [band.tree() for band in self._recent],
            "factors": [vars(factors).copy() for factors in self._factors],
            "drift": self.drift,
        }

    @property
    def terms(self) -> list[Term]:
        return [*self._base, *self._recent, *self._factors]

    @property
    def norm(self) -> float:
        """Bounds ‖A‖₂ with no term cancelling another, which is what rounding is relative to."""
        base = math.hypot(*(band.norm for band in self._base))
        return base + sum(band.norm for band in self._recent) + sum(f.norm for f in self._factors)

    def add_entries(self, bands: list[Band], draft: Draft) -> None:
        """The first to be added become the base, and must not overlap."""
        if not self._base:
            self._base = self._write([[band] for band in bands], draft)
        elif _size([*self._recent, *bands]) > max(RECENT_SHARE * _size(self._base), SMALLEST_PIECE):
            self._rewrite_base([*self._recent, *bands], [], draft)
            self._recent = []
        else:
            pending = [*self._recent, *bands]
            runs = merge_runs([band.size for band in pending], piece_limit(self._runner))
            kept = [run.stop - run.start == 1 and run.stop <= len(self._recent) for run in runs]
            changed = [pending[run] for run, same in zip(runs, kept, strict=True) if not same]
            written = iter(self._write(changed, draft))
            self._recent = [
                pending[run.start] if same else next(written)
                for run, same in zip(runs, kept, strict=True)
            ]

    def add_factors(self, left: np.ndarray, right: np.ndarray, draft: Draft) -> None:
        # A sparse base is filled in only when the factors alone are as large as a dense matrix.
        dense = all(band.piece.dense for band in self._base)
        if _size(self._factors) >= 8 * math.prod(self.shape) * (RECENT_SHARE if dense else 1):
            self._rewrite_base([], self._factors, draft)
            self._factors = []
        sizes = [factors.size for factors in self._factors]
        runs = [self._factors[run] for run in merge_runs(sizes, piece_limit(self._runner))]
        self._factors = [run[0] if len(run) == 1 else self._join(run, draft) for run in runs]
        self._factors.append(_write_factors(left, right, draft, next(self._names)))

    def _join(self, run: list[Factors], draft: Draft) -> Factors:
        return self._runner.compute(_join_factors, [run], [next(self._names)], draft=draft)[0]

    def _write(self, groups: list[list[Band]], draft: Draft) -> list[Band]:
        spans = [(min(b.first for b in group), max(b.stop for b in group)) for group in groups]
        self.drift += sum(_rounding(group) for group in groups)
        return self._sum(spans, groups, [], False, draft)

    def _rewrite_base(self, bands: list[Band], factors: list[Factors], draft: Draft) -> None:
        bands = [*self._base, *bands]
        height, width = self.shape
        sizes = np.zeros(height)
        for band in bands:
            sizes[band.first : band.stop] += band.size / band.piece.rows
        dense = bool(factors) or sizes.sum() >= 8 * height * width
        reached = np.cumsum(np.full(height, 8.0 * width) if dense else sizes)
        cuts = np.flatnonzero(np.diff(reached // piece_limit(self._runner))) + 1
        spans = list(pairwise([0, *cuts.tolist(), height]))
        groups = [[b for b in bands if b.first < stop and b.stop > start] for start, stop in spans]
        self.drift += math.hypot(*(_rounding([*group, *factors]) for group in groups))
        self._base = self._sum(spans, groups, factors, dense, draft)

    def _sum(
        self,
        spans: list[tuple[int, int]],
        groups: list[list[Band]],
        factors: list[Factors],
        dense: bool,
        draft: Draft,
    ) -> list[Band]:
        names = [next(self._names) for _ in spans]
        shared = {"factors": factors, "width": self.shape[1], "dense": dense, "draft": draft}
        return self._runner.compute(_write_sum, spans, groups, names, **shared)


def _size(terms: Sequence[Band | Factors]) -> int:
    return sum(term.size for term in terms)


def _rounding(terms: Sequence[Band | Factors]) -> float:
    return ROUNDING * (len(terms) - 1) * sum(term.norm for term in terms)


def _write_sum(
    span: tuple[int, int],
    bands: list[Band],
    name: str,
    factors: list[Factors],
    width: int,
    dense: bool,
    draft: Draft,
) -> Band:
    start, stop = span
    if len(bands) == 1 and not dense:
        total = bands[0].load()[start - bands[0].first : stop - bands[0].first]
    else:
        total = (_dense_sum if dense else _sparse_sum)(start, stop, width, bands)
    for term in factors:
        total += term.left.read()[start:stop] @ term.right.read().T
    norm = norm_bound(total.astype(float, copy=False))
    return Band(start, StoredBlock.write(total, draft.state, name), norm)


def _overlaps(start: int, stop: int, bands: list[Band]) -> Iterator[tuple[int, Any]]:
    """Each band's part of the rows, with where that starts among them."""
    for band in bands:
        low = max(start, band.first)
        yield low - start, band.load()[low - band.first : min(stop, band.stop) - band.first]


def _dense_sum(start: int, stop: int, width: int, bands: list[Band]) -> np.ndarray:
    total = np.zeros((stop - start, width))
    for offset, part in _overlaps(start, stop, bands):
        total[offset : offset + part.shape[0]] += part if is_dense(part) else part.toarray()
    return total


def _sparse_sum(start: int, stop: int, width: int, bands: list[Band]) -> Any:
    from scipy.sparse import csr_array

    total = csr_array((stop - start, width))
    for offset, part in _overlaps(start, stop, bands):
        part = csr_array(part)
        starts = np.pad(part.indptr, (offset, stop - start - offset - part.shape[0]), "edge")
        total += csr_array((part.data, part.indices, starts), total.shape)
    return total


def _write_factors(left: np.ndarray, right: np.ndarray, draft: Draft, name: str) -> Factors:
    norm = float(np.linalg.norm(left, axis=0) @ np.linalg.norm(right, axis=0))
    return Factors(draft.state(f"{name}-left", left), draft.state(f"{name}-right", right), norm)


def _join_factors(run: list[Factors], name: str, draft: Draft) -> Factors:
    left = np.hstack([factors.left.read() for factors in run])
    return _write_factors(left, np.hstack([factors.right.read() for factors in run]), draft, name)
