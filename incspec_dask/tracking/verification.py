"""Checking the newest step against its data: its residual, and that it has missed nothing."""

import secrets
from contextlib import closing
from dataclasses import replace

import numpy as np

from incspec_dask.algorithm.solve import solve
from incspec_dask.algorithm.start import Start
from incspec_dask.algorithm.state import Work
from incspec_dask.engine.placement import choose_runner
from incspec_dask.engine.runner import Runner
from incspec_dask.errors import ConflictError
from incspec_dask.problems.base import Change
from incspec_dask.store.record import Record
from incspec_dask.store.store import Store
from incspec_dask.theory.residual import gram_norm
from incspec_dask.tracking.follow import planned_columns, rules_for
from incspec_dask.tracking.kinds import problem_type
from incspec_dask.tracking.settings import split_settings
from incspec_dask.tracking.solver_state import read_state

TIED_VALUES = 1e-5  # of the norm: how far the eigenvalues of a tied step may be off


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
    (settings, options), stored = split_settings(record.settings), record.state["solver"]
    columns = planned_columns(settings, record.summary["rank"])
    problem = problem_type(record.settings["kind"])(
        runner, options, record.state["problem"], columns
    )
    state, vectors = read_state(runner, record, problem, {})
    vectors = vectors.reblock(problem.operator.bounds).astype(float)
    values = np.array(record.results["eigenvalues"][: vectors.width])
    residuals = problem.operator.apply(vectors).plus(vectors, -np.diag(values))
    residual = gram_norm(residuals.gram(residuals))
    skew = np.abs(vectors.gram(vectors) - np.eye(vectors.width)).max()

    faults = []
    if not residual <= 1.01 * stored["residual_norm"] + 2 * stored["noise"]:
        faults.append(
            f"The residual of step {record.index} is {residual:.3g}, but its bound rests on "
            f"{stored['residual_norm']:.3g}. Do not trust this step."
        )
    if not skew <= 1e-4:
        faults.append(f"The vectors of step {record.index} are off orthonormal by {skew:.3g}.")
    if faults or (state.status == "unconverged" and stored["error_bound"] >= 1):
        return faults

    # A solve that inherits no ceiling has to try one, with random numbers that the step never saw.
    rules = rules_for(problem, settings, (settings.seed, record.index, secrets.randbits(63)))
    goal = replace(rules.goal(state.rank), estimates=0)
    found = solve(problem.operator, goal, Start(state, Change(), None), Work())[0].certificate
    missed = float((found.spectrum.values[: state.rank] - values).max()) - found.spectrum.noise
    if settings.tol is not None or state.status == "tied":
        allowed = (settings.tol or TIED_VALUES) * found.spectrum.norm + stored["noise"]
        wrong = state.status != "unconverged" and missed > allowed
    else:
        other = found.leading.astype(float)
        outside = vectors.plus(other, -np.linalg.solve(other.gram(other), other.gram(vectors)))
        wrong = gram_norm(outside.gram(outside)) > 1.01 * (
            stored["error_bound"] + found.error_bound
        )
    if not wrong:
        return []
    return [
        f"Step {record.index} has missed an eigenvalue: one is {missed:.3g} higher than stored. Do "
        "not trust this step."
    ]
