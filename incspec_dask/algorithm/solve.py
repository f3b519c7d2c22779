"""One solve, for every solver: iterate until the residuals will do, then try the ceiling."""

import math
import time
from dataclasses import replace

import numpy as np

from incspec_dask.algorithm.progress import Progress
from incspec_dask.algorithm.start import Start, is_lost, kept, starting_block
from incspec_dask.algorithm.state import State, Work
from incspec_dask.certify.certificate import Certificate
from incspec_dask.certify.goal import Goal
from incspec_dask.certify.trial import Trial
from incspec_dask.engine.operator import Operator
from incspec_dask.engine.orthogonalize import project_out, tsqr
from incspec_dask.solvers.base import Aim, Solver
from incspec_dask.solvers.chebyshev import Chebyshev
from incspec_dask.solvers.lower import lowest_eigenvalue, observed_lower
from incspec_dask.solvers.ritz import rayleigh_ritz
from incspec_dask.solvers.spectrum import Spectrum, rounding

SETTLING_PASSES = 60  # the work limit of settling higher-order eigenvalues
# Each failed trial adds up to eight eigenvectors, so a block needs more of them the wider it is.
LEAST_TRIALS, COLUMNS_PER_TRIAL = 12, 4
PATIENT_PASSES = 4  # after these, a narrow gap makes the lower end worth measuring
WIDE = 64  # columns, beside which measuring it costs little from the start
_START, _LOWER, _TRIAL = range(3)  # what random numbers are drawn for


def solve(operator: Operator, goal: Goal, start: Start | None, work: Work) -> tuple[State, Work]:
    """The leading subspace of `operator`, from `start` or from random vectors."""
    goal = replace(goal, seed=(*goal.seed, work.solves))
    if operator.order == operator.known_count:
        return _only_known(operator), work.along("cold")
    progress = _begin(operator, goal, start, work)
    if start is not None:
        judged = progress.relied_on is not None or progress.spectrum.complete
        if judged and (old := kept(progress.certificate, start, goal)):
            return State(old, "converged", progress.lower), replace(progress.work, path=work.path)
        if is_lost(progress.ritz, start.state.certificate):
            progress = _begin(operator, goal, None, work)

    solver, settler, settling = goal.solver(), Chebyshev(), 0
    most_trials = work.trials + LEAST_TRIALS + progress.ritz.vectors.width // COLUMNS_PER_TRIAL
    while not progress.spectrum.complete:
        rough = goal.certify and progress.shortfall > 1 and not progress.looks_tied
        if progress.needs_double_precision:
            progress = progress.moved_to(
                rayleigh_ritz(operator, progress.ritz.vectors.astype(float))
            )
        elif rough and progress.can_iterate:
            progress = _iterate(progress, solver)
        elif settling < SETTLING_PASSES and progress.unsettled():
            progress, solver, settling = _settle(progress, settler), goal.solver(), settling + 1
        elif not goal.certify or progress.status != "unconverged":
            break
        elif progress.can_iterate and not progress.looks_tied and progress.leaves_room:
            progress = _iterate(progress.relying(), solver)
        elif progress.work.trials < most_trials and not progress.tried and _worth_a_trial(progress):
            progress, solver = _try(progress), goal.solver()
        else:
            break
    return State(progress.certificate, progress.status, progress.lower), progress.work


def _begin(operator: Operator, goal: Goal, start: Start | None, work: Work) -> Progress:
    ritz = rayleigh_ritz(operator, starting_block(operator, goal, start, (*goal.seed, _START)))
    first = ritz.spectrum if start and not work.solves else work.start
    work = replace(work.along("warm" if start else "cold"), solves=work.solves + 1, start=first)
    if start is not None:
        return Progress(goal, ritz, start.ceiling, start.state.lower, work).moved_to(ritz).relying()
    progress = Progress(goal, ritz, None, math.inf, work).moved_to(ritz)
    wide = ritz.vectors.width >= WIDE and not ritz.spectrum.complete
    return _with_measured_lower(progress) if wide else progress


def _iterate(progress: Progress, solver: Solver) -> Progress:
    ritz, count = solver.iterate(progress.ritz, progress.aim())
    pairs = progress.goal.rank + 1
    before, after = (
        spectrum.residual_norm(pairs) for spectrum in (progress.spectrum, ritz.spectrum)
    )
    return replace(
        _after_pass(progress.moved_to(ritz)),
        iterations=progress.iterations + count,
        work=replace(progress.work, iterations=progress.work.iterations + count),
        stalled=before / 2 <= after <= 2 * ritz.spectrum.noise and ritz.vectors.dtype == float,
    )


def _settle(progress: Progress, settler: Chebyshev) -> Progress:
    """Filter the higher-order pairs. Another solver's wanted pairs are its own work, and stay."""
    started, goal = time.perf_counter(), progress.goal
    own_work = goal.certify and goal.solver is not Chebyshev
    locked = goal.rank - progress.ritz.operator.known_count if own_work else 0
    aim = Aim(progress.unsettled(), progress.lower, progress.edge, math.inf, 10.0, locked=locked)
    progress = _after_pass(progress.moved_to(settler.iterate(progress.ritz, aim)[0]))
    return _timed(progress, started)


def _after_pass(progress: Progress) -> Progress:
    """Residuals overstate how far down the spectrum goes while its top is far above the rest."""
    progress = replace(progress, passes=progress.passes + 1)
    narrow = progress.last - progress.edge < 0.02 * (progress.last - progress.lower)
    if narrow and progress.passes >= PATIENT_PASSES and progress.passes.bit_count() == 1:
        return _with_measured_lower(progress)
    return progress


def _with_measured_lower(progress: Progress) -> Progress:
    ritz, goal, lowest = progress.ritz, progress.goal, progress.lowest
    if ritz.operator.floor >= 0:
        return progress
    if lowest is None:
        lowest = lowest_eigenvalue(ritz, (*goal.seed, _LOWER))
    lower = observed_lower(ritz, goal.rank, lowest - 0.05 * max(progress.last - lowest, 0.0))
    return replace(progress, lower=lower, lowest=lowest)


def _worth_a_trial(progress: Progress) -> bool:
    """After giving up, a ceiling is of use only for a bound below 1."""
    if progress.goal.by_residual:
        return progress.certificate.residual <= progress.goal.accuracy
    return progress.looks_tied or progress.shortfall * progress.goal.accuracy < 0.99


def _try(progress: Progress) -> Progress:
    """Get a ceiling, and take into the block whatever it turns out to have missed."""
    started, ritz = time.perf_counter(), progress.ritz
    work = replace(progress.work, trials=progress.work.trials + 1)
    seed = (*progress.goal.seed, _TRIAL, work.trials)
    trial = Trial(ritz.operator, ritz.block, ritz.spectrum, progress.claim(), seed, work.trials)
    ceiling, newcomers = trial.run()
    progress = replace(progress, ceiling=ceiling, relied_on=None, work=work, tried=True)
    if newcomers is not None:
        widened = ritz.vectors.beside(tsqr(project_out(tsqr(newcomers), ritz.block)))
        progress = progress.moved_to(rayleigh_ritz(ritz.operator, widened, ritz.vectors.width))
    return _timed(progress, started)


def _timed(progress: Progress, started: float) -> Progress:
    seconds = progress.work.higher_order_seconds + time.perf_counter() - started
    return replace(progress, work=replace(progress.work, higher_order_seconds=seconds))


def _only_known(operator: Operator) -> State:
    assert operator.known is not None
    spectrum = Spectrum(np.array([operator.known_value]), np.zeros((1, 1)), rounding(float), True)
    return State(Certificate(operator.known, spectrum, 1, None), "converged", operator.floor)
