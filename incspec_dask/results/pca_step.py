"""A step of principal component analysis."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from incspec_dask.errors import ConflictError, InputError
from incspec_dask.inputs.arrays import is_bare, unmasked
from incspec_dask.problems.blocks import Block, is_dense
from incspec_dask.problems.pca.centring import Mean, Shifted
from incspec_dask.problems.pca.rows import StoredRows
from incspec_dask.results.step import Step
from incspec_dask.store.record import Record

STRIP_VALUES = 1 << 20  # centred at a time, so that transform() makes no copy of its input


class PcaStep(Step):
    """Rows of `embedding` are the data's columns, and its columns are the loadings."""

    def __init__(self, record: Record, earlier: Callable[[], Record] | None = None) -> None:
        super().__init__(record, earlier)
        self._pieces = record.state["problem"]["rows"]["pieces"]
        self._reading = record.state["input"]["reading"]

    @property
    def samples(self) -> int:
        """The number of rows that this step describes."""
        return self._results["samples"]

    @property
    def mean(self) -> np.ndarray:
        """Of each column. Zeros without centring."""
        return self._results["mean"].read().copy()

    @property
    def total_variance(self) -> float:
        """The sum of all eigenvalues, tracked or not."""
        return self._results["total_variance"]

    @property
    def explained_variance(self) -> np.ndarray:
        """Along each component. Without centring these are sums of squares, undivided."""
        return np.maximum(self.eigenvalues[: self.rank], 0)

    @property
    def explained_variance_ratio(self) -> np.ndarray:
        return self.explained_variance / (self.total_variance or 1.0)

    def transform(self, X: Any) -> Any:
        """The scores of some rows, as an array; lazily for a dask array.

        Tables and files are read as for `update`, but columns that the run lacks are ignored.
        """
        first = self._reading["layout"]["width"]  # of which only some columns may be in use
        if not is_bare(X) or np.shape(X)[-1:] == (first,) > (len(self._loadings),):
            from incspec_dask.inputs.matrices.pca_feed import rows_to_project

            names = [*map(str, self.ids.tolist())] if "ids" in self._results else None
            X = rows_to_project(X, self._reading, names)
        loadings, mean = self._loadings, self._mean
        if hasattr(X, "map_blocks") and X.ndim == 2:
            _check_width(X.shape, len(loadings), "X")
            chunks, meta = (X.chunks[0], (self.rank,)), np.zeros((0, 0))
            return X.rechunk({1: -1}).map_blocks(
                _transform, loadings=loadings, mean=mean, chunks=chunks, meta=meta
            )
        return _transform(X, loadings, mean)

    def inverse_transform(self, scores: Any) -> np.ndarray:
        """The rows that have these scores and lie in the span of the components."""
        scores = _as_numbers(scores, "scores")
        _check_width(scores.shape, self.rank, "scores")
        return scores @ self._loadings.T + self.mean

    def scores(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The numbers and the scores of the stored rows, a piece at a time.

        Rows are stored for the newest step only.
        """
        for piece in map(StoredRows.from_tree, self._pieces):
            try:
                numbers, block = piece.numbers(), piece.load()
            except ConflictError as error:
                raise InputError(
                    f"Later steps have changed the rows of step {self.index}. Ask for the scores "
                    "of the newest step, or pass your own copy of the rows to transform()."
                ) from error
            yield numbers, _project(block, self._loadings, self._mean)

    @cached_property
    def _loadings(self) -> np.ndarray:
        return np.asarray(self.embedding, float)

    @cached_property
    def _mean(self) -> Mean:
        mean = self.mean
        return Mean(mean, np.zeros_like(mean))


def _transform(rows: Any, loadings: np.ndarray, mean: Mean) -> np.ndarray:
    rows = _as_numbers(rows, "X")
    _check_width(rows.shape, len(loadings), "X")
    if rows.ndim == 1:
        return _project(rows.reshape(1, -1), loadings, mean)[0]
    if not is_dense(rows):
        return _project(rows, loadings, mean)
    scores = np.empty((len(rows), loadings.shape[1]))
    height = max(1, STRIP_VALUES // len(loadings))
    for start in range(0, len(rows), height):
        scores[start : start + height] = _project(rows[start : start + height], loadings, mean)
    return scores


def _project(block: Block, loadings: np.ndarray, mean: Mean) -> np.ndarray:
    return Shifted.of(block, center=bool(mean.high.any())).project(loadings, mean)


def _as_numbers(rows: Any, name: str) -> Block:
    if hasattr(rows, "tocsr"):
        from scipy.sparse import csr_array

        rows = csr_array(rows) if rows.ndim == 2 else rows.toarray()
    else:
        rows = unmasked(rows)
    if rows.dtype.kind not in "biuf":
        try:
            rows = rows.astype(float) if rows.dtype.kind == "O" else None
        except (TypeError, ValueError):
            rows = None
    if rows is None:
        raise InputError(f"{name} must hold real numbers only. Leave out its other columns.")
    if not np.isfinite(rows if is_dense(rows) else rows.data).all():
        row = np.flatnonzero(~np.isfinite(np.atleast_1d((rows * 0.0).sum(axis=-1))))[0]
        raise InputError(f"{name}[{row}] holds NaN or infinity. Fill it in or leave the row out.")
    return rows


def _check_width(shape: tuple[int, ...], width: int, name: str) -> None:
    if len(shape) not in (1, 2) or shape[-1] != width:
        raise InputError(f"{name} has shape {shape}, but this step needs rows of {width} values.")
