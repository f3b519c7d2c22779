"""Recomputing the newest step's residual from what is stored."""

from contextlib import closing

import numpy as np

from incspec_dask.engine.placement import choose_runner
from incspec_dask.engine.runner import Runner
from incspec_dask.errors import ConflictError
from incspec_dask.problems.stored import read_tall
from incspec_dask.results.patches import parts_of
from incspec_dask.store.record import Record
from incspec_dask.store.store import Store
from incspec_dask.theory.residual import gram_norm
from incspec_dask.tracking.follow import planned_columns
from incspec_dask.tracking.kinds import problem_type
from incspec_dask.tracking.settings import split_settings


def check_newest(store: Store) -> list[str]:
    """The faults found, if any."""
    with closing(choose_runner()) as runner:
        while True:
            record = store.record(store.newest())
            try:
                return _check(runner, record)
            except ConflictError:  # a writer has moved on, and freed this step's state
                if store.newest() == record.index:
                    raise


def _check(runner: Runner, record: Record) -> list[str]:
    (settings, options), state = split_settings(record.settings), record.state["solver"]
    columns = planned_columns(settings, record.summary["rank"])
    problem = problem_type(record.settings["kind"])(
        runner, options, record.state["problem"], columns
    )
    vectors = read_tall(runner, parts_of(state["leading"]))
    vectors = vectors.reblock(problem.operator.bounds).astype(float)
    values = np.diag(record.results["eigenvalues"][: vectors.width])
    residuals = problem.operator.apply(vectors).plus(vectors, -values)
    residual = gram_norm(residuals.gram(residuals))
    skew = np.abs(vectors.gram(vectors) - np.eye(vectors.width)).max()

    faults = []
    if not residual <= 1.01 * state["residual_norm"] + 2 * state["noise"]:
        faults.append(
            f"The residual of step {record.index} is {residual:.3g}, but its bound rests on "
            f"{state['residual_norm']:.3g}. Do not trust this step."
        )
    if not skew <= 1e-4:
        faults.append(f"The vectors of step {record.index} are off orthonormal by {skew:.3g}.")
    return faults
