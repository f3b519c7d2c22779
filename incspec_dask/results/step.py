"""One committed step, as users read it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from incspec_dask.errors import ConflictError, InputError, StoreError
from incspec_dask.problems.stored import small_matrix
from incspec_dask.results.arrays import LazyArray
from incspec_dask.results.side import Side, column_names, id_index
from incspec_dask.store.record import Record

if TYPE_CHECKING:
    import pandas as pd


class Step:
    """Arrays are read from the store when they are used."""

    def __init__(self, record: Record, earlier: Callable[[], Record] | None = None) -> None:
        self._results, self._settings = record.results, record.settings
        self._summary, self._earlier = record.summary, earlier
        self._record = record
        self._sides: dict[str, Side] = {}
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
        return LazyArray(self._side("left").vectors)

    @property
    def aligned(self) -> LazyArray:
        """The embedding, rotated to lie closest to the previous step's `aligned`."""
        return self._aligned("left")

    @cached_property
    def movement(self) -> np.ndarray:
        """How far each row of `aligned` moved since the previous step; NaN for a new row."""
        return self._movement("left")

    @property
    def labels(self) -> np.ndarray | None:
        """The cluster number of each row; None for a run without `clusters`."""
        return self._side("left").labels

    @property
    def ids(self) -> np.ndarray:
        """The label of each row, as it was given."""
        return self._side("left").ids

    def to_pandas(self, aligned: bool = False) -> "pd.DataFrame":
        """The embedding by id, in columns x1, x2, …, with `cluster` if there are labels."""
        import pandas as pd

        values = np.asarray(self.aligned if aligned else self.embedding)
        frame = pd.DataFrame(values, id_index(self.ids), column_names(self.rank))
        return frame if self.labels is None else frame.assign(cluster=self.labels)

    def _side(self, side: str) -> Side:
        if side not in ("left", "right"):
            raise InputError(f'A side is "left" (sources) or "right" (targets), not {side!r}.')
        if side == "right" and "right_vectors" not in self._results:
            raise InputError(
                "This run has no right side. Directed and bipartite graphs have one, and so have "
                "matrices whose singular vectors are tracked."
            )
        if side not in self._sides:
            directed = bool(self._settings.get("directed"))
            self._sides[side] = Side(self._results, side == "right", directed)
        return self._sides[side]

    def _aligned(self, side: str) -> LazyArray:
        return LazyArray(self._side(side).vectors.times(self._rotation))

    def _coordinates(self, side: str) -> LazyArray:
        """What follows a row over time."""
        return self._aligned(side)

    def _movement(self, side: str) -> np.ndarray:
        movement = np.full(len(self._side(side)), np.nan)
        if self.index == 0 or self._earlier is None:
            return movement
        kept, start = self._side(side).kept, 0
        try:
            before = Step(self._earlier())._aligned(side)
        except StoreError as error:
            raise self._no_movement(error) from error
        old_rows = np.arange(len(before)) if kept is None else kept.read()
        shared = min(self.rank, before.shape[1])
        for block in self._aligned(side).blocks():
            try:
                old = before[old_rows[start : start + len(block)], :shared]
            except StoreError as error:
                raise self._no_movement(error) from error
            moves = block[: len(old), :shared] - old
            movement[start : start + len(old)] = np.linalg.norm(moves, axis=1)
            start += len(block)
        return movement

    def _no_movement(self, error: StoreError) -> StoreError:
        return StoreError(f"Movement needs step {self.index - 1} too. {error}")

    def __reduce__(self) -> tuple[Any, ...]:  # without what has been read
        return type(self), (self._record, self._earlier)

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
            **({"residual": f"{self.residual:.2g}"} if self._settings.get("tol") else {}),
        }


@contextmanager
def reading_data(index: int) -> Iterator[None]:
    """Around reads of a step's edges or rows, whose absence the store takes for a conflict."""
    try:
        yield
    except ConflictError as error:
        raise InputError(
            f"The data of step {index} is gone: the step was pruned, or release 1.0 took a later "
            "step, and it kept the data of the newest step only. Use the newest step."
        ) from error


def html_table(title: str, facts: dict[str, Any]) -> str:
    rows = (f"<tr><th>{escape(k)}</th><td>{escape(str(v))}</td></tr>" for k, v in facts.items())
    return f"<table><caption>{escape(title)}</caption>{''.join(rows)}</table>"
