"""A step of principal component analysis."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from incspec_dask.errors import ConflictError, InputError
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

        A DataFrame's columns are matched by name if the run has names, and others are ignored.
        """
        if hasattr(X, "columns") and "ids" in self._results:
            X = self._own_columns(X)
        if hasattr(X, "npartitions") and hasattr(X, "to_dask_array"):
            X = X.to_dask_array(lengths=True)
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

    def _own_columns(self, frame: Any) -> Any:
        given = {str(name): name for name in frame.columns}
        wanted = [str(name) for name in self.ids.tolist()]
        if missing := [name for name in wanted if name not in given]:
            if list(frame.columns) == list(range(len(wanted))):
                return frame  # pandas' default labels are no names
            raise InputError(f"X has no column {missing[0]!r}. It needs all those of `ids`.")
        return frame[[given[name] for name in wanted]]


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
        rows = np.asarray(rows)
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
