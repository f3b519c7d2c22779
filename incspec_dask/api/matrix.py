"""Tracking the leading eigenvectors or singular vectors of any matrix."""

from typing import Any

from incspec_dask.api.session import start
from incspec_dask.api.tracker import Tracker
from incspec_dask.errors import InputError
from incspec_dask.inputs.feed import Feed, Workspace
from incspec_dask.inputs.matrices.matrix_feed import matrix_feed, matrix_update
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.replay import Replay
from incspec_dask.problems.matrix.problem import MatrixProblem
from incspec_dask.problems.matrix.update import PERTURBATIONS
from incspec_dask.results.step import Step
from incspec_dask.store.store import Location


class MatrixTracker(Tracker):
    problem_type = MatrixProblem

    def update(
        self,
        add: Any = None,
        remove: Any = None,
        *,
        factors: tuple[Any, Any] | None = None,
        matrix: Any = None,
        again: bool = False,
        **read_options: Any,
    ) -> Step:
        """Take one step, to A + add − remove + U @ V.T, where `factors` is (U, V).

        Or give the step's whole `matrix`, which may be a SciPy LinearOperator. A file that was
        added or removed before is skipped, unless `again`.
        """
        options = ReadOptions.of(read_options)

        def read(workspace: Workspace, reading: dict[str, Any]) -> Feed:
            return matrix_update(workspace, add, remove, factors, matrix, reading, options)

        return self._advance(read, again)


def track_matrix(
    A: Any,
    store: Location | None = None,
    *,
    singular: bool = False,
    perturbation: str | None = None,
    initial: float | None = None,
    batch: int | None = None,
    **options: Any,
) -> MatrixTracker:
    """Find the leading eigenvectors of a symmetric matrix, or singular vectors of any other.

    `A` is a path, NumPy, SciPy sparse, pandas, dask or zarr data, or a SciPy LinearOperator.
    `singular` asks for singular vectors even if it is symmetric. `perturbation`, "gaussian" or
    "rank-one", says that updates are random in that way, and predicts their work accordingly.
    """
    if perturbation not in (None, *PERTURBATIONS):
        raise InputError(
            f"--perturbation must be {' or '.join(PERTURBATIONS)}, not {perturbation!r}."
        )
    replay = Replay(initial, batch)

    def read(workspace: Workspace, read_options: ReadOptions) -> Feed:
        return matrix_feed(workspace, A, read_options, replay)

    own = {"singular": bool(singular), "perturbation": perturbation}
    return start(MatrixTracker, store, own, options, read)
