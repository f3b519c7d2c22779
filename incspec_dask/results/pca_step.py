"""A step of principal component analysis."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.arrays import is_bare, unmasked
from incspec_dask.problems.blocks import Block, is_dense
from incspec_dask.problems.pca.centring import Mean, Shifted
from incspec_dask.problems.pca.rows import StoredRows, ids_of
from incspec_dask.results.side import column_names, id_index
from incspec_dask.results.step import Step, reading_data
from incspec_dask.store.record import Record

if TYPE_CHECKING:
    import pandas as pd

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
    def scale(self) -> np.ndarray:
        """What each column is divided by: its deviation under `standardize`, and else 1."""
        stored = self._results.get("scale")
        return np.ones(len(self.embedding)) if stored is None else stored.read().copy()

    @cached_property
    def row_ids(self) -> np.ndarray | None:
        """What the input calls each stored row, in the order of `scores`; None if it named none."""
        with reading_data(self.index):
            ids = ids_of([StoredRows.from_tree(piece) for piece in self._pieces])
        return None if ids is None else ids.compact().as_given()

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

            X = rows_to_project(X, self._reading, self._column_names)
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
        return scores @ np.asarray(self.embedding, float).T * self.scale + self.mean

    def scores(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The numbers and the scores of the stored rows, a piece at a time."""
        for piece in map(StoredRows.from_tree, self._pieces):
            with reading_data(self.index):
                numbers, block = piece.numbers(), piece.load()
            yield numbers, _project(block, self._loadings, self._mean)

    def scores_to_pandas(self) -> "pd.DataFrame":
        """All of `scores`, by id; by row number if the input named no rows."""
        import pandas as pd

        pieces = list(self._score_pieces())
        name = "id" if "id" in pieces[0] else "row"
        index, scores = (np.concatenate([p[key] for p in pieces]) for key in (name, "scores"))
        return pd.DataFrame(scores, id_index(index, name), column_names(self.rank))

    def _score_pieces(self) -> Iterator[dict[str, Any]]:
        if not self.samples:
            yield {"row": np.empty(0, np.int64), "scores": np.empty((0, self.rank))}
        ids, start = self.row_ids, 0
        for numbers, scores in self.scores():
            named = {} if ids is None else {"id": ids[start : start + len(numbers)]}
            yield {"row": numbers, "scores": scores, **named}
            start += len(numbers)

    def _projected_pieces(self, files: list[str], options: Any) -> Iterator[dict[str, Any]]:
        """As `_score_pieces`, for rows that are not stored. They are numbered from 0."""
        from incspec_dask.inputs.feed import in_memory
        from incspec_dask.inputs.matrices.pca_feed import read_rows
        from incspec_dask.inputs.reading import advising_updates

        with in_memory() as workspace, advising_updates():
            rows = read_rows(workspace, files, self._reading, options, self._column_names)
            if not rows.count:
                raise InputError(f"{rows.source} has no rows to project.")
            _check_width((rows.count, rows.width), len(self._loadings), rows.source)
            ids, start = None if rows.ids is None else rows.ids.compact().as_given(), 0
            for piece in rows.pieces:
                scores = _transform(piece.load(), self._loadings, self._mean)
                numbers = np.arange(start, start := start + len(scores))
                named = {} if ids is None else {"id": ids[numbers]}
                yield {"row": numbers, "scores": scores, **named}

    @property
    def _column_names(self) -> list[str] | None:
        return [*map(str, self.ids.tolist())] if "ids" in self._results else None

    @cached_property
    def _loadings(self) -> np.ndarray:
        """For rows in their own units."""
        return np.asarray(self.embedding, float) / self.scale[:, None]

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
