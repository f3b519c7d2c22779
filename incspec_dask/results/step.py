"""One committed step, as users read it."""

from collections.abc import Callable
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from incspec_dask.errors import StoreError
from incspec_dask.results.arrays import LazyArray
from incspec_dask.results.patches import StoredMatrix, small_matrix
from incspec_dask.store.record import Record

if TYPE_CHECKING:
    import pandas as pd


class Step:
    """Arrays are read from the store when they are used."""

    def __init__(self, record: Record, earlier: Callable[[], Record] | None = None) -> None:
        self._results, self._settings = record.results, record.settings
        self._summary, self._earlier = record.summary, earlier
        self.index: int = record.index
        self.rank: int = record.summary["rank"]
        self.status: str = record.summary["status"]
        self.error_bound: float = record.summary["error_bound"]
        # At least the largest ‖A v − θ v‖ / ‖A‖. None for a step that release 1.0 stored.
        self.residual: float | None = record.summary.get("residual")

    @property
    def time(self) -> "pd.Timestamp | None":
        """In UTC, without a zone; None if the input has no times."""
        import pandas as pd

        return None if self._summary["time"] is None else pd.Timestamp(self._summary["time"])

    @property
    def eigenvalues(self) -> np.ndarray:
        """Descending. The first `rank` go with the embedding; higher-order estimates follow."""
        return np.array(self._results["eigenvalues"])

    @property
    def eigenvalue_errors(self) -> np.ndarray:
        """For each of `eigenvalues`, a true eigenvalue lies within this distance."""
        return np.array(self._results["eigenvalue_errors"])

    @property
    def embedding(self) -> LazyArray:
        return LazyArray(StoredMatrix.of(self._results["embedding"]))

    @property
    def aligned(self) -> LazyArray:
        """The embedding, rotated to lie closest to the previous step's `aligned`."""
        return LazyArray(StoredMatrix.of(self._results["embedding"]).times(self._rotation))

    @cached_property
    def movement(self) -> np.ndarray:
        """How far each row of `aligned` moved since the previous step; NaN for a new row."""
        movement = np.full(len(self.embedding), np.nan)
        if self.index == 0 or self._earlier is None:
            return movement
        before, start = Step(self._earlier()).aligned, 0
        shared = min(self.rank, before.shape[1])
        for block in self.aligned.blocks():
            try:
                old = before[start : start + len(block), :shared]
            except StoreError as error:
                raise StoreError(f"Movement needs step {self.index - 1} too. {error}") from error
            moves = block[: len(old), :shared] - old
            movement[start : start + len(old)] = np.linalg.norm(moves, axis=1)
            start += len(block)
        return movement

    @cached_property
    def labels(self) -> np.ndarray | None:
        """The cluster number of each row; None for a run without `clusters`."""
        if "labels" not in self._results:
            return None
        return np.asarray(LazyArray(StoredMatrix.of(self._results["labels"])))[:, 0]

    @cached_property
    def ids(self) -> np.ndarray:
        """The label of each row, as it was given."""
        if self._results.get("ids") is None:
            return np.arange(len(self.embedding))
        from incspec_dask.ids.table import IdTable

        return IdTable.load(self._results["ids"]).values()

    def to_pandas(self, aligned: bool = False) -> "pd.DataFrame":
        """The embedding by id, in columns x1, x2, …, with `cluster` if there are labels."""
        import pandas as pd

        frame = pd.DataFrame(
            np.asarray(self.aligned if aligned else self.embedding),
            index=pd.Index(self.ids, name="id", tupleize_cols=False),
            columns=[f"x{column + 1}" for column in range(self.rank)],
        )
        return frame if self.labels is None else frame.assign(cluster=self.labels)

    @property
    def _rotation(self) -> np.ndarray:
        return small_matrix(self._results["rotation"])

    def __repr__(self) -> str:
        facts = ", ".join(f"{name} {value}" for name, value in self._facts().items())
        return f"<Step {self.index}: {facts}>"

    def _repr_html_(self) -> str:
        values = ", ".join(f"{value:.4g}" for value in self.eigenvalues[: self.rank])
        return html_table(f"Step {self.index}", {**self._facts(), "eigenvalues": values})

    def _facts(self) -> dict[str, Any]:
        return {
            **({} if self._summary["time"] is None else {"time": self.time}),
            "rows": f"{self._summary['rows']:,}",
            "rank": self.rank,
            "status": self.status,
            "error bound": f"{self.error_bound:.2g}",
        }


def html_table(title: str, facts: dict[str, Any]) -> str:
    rows = (f"<tr><th>{escape(k)}</th><td>{escape(str(v))}</td></tr>" for k, v in facts.items())
    return f"<table><caption>{escape(title)}</caption>{''.join(rows)}</table>"
