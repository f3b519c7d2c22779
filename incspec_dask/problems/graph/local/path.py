"""When the local path is taken, which rows it relaxes, and when it gives up."""

from dataclasses import dataclass, replace

import numpy as np

from incspec_dask.certify.ceiling import Ceiling
from incspec_dask.certify.certificate import Certificate, error_bound, relative_residual
from incspec_dask.certify.goal import Goal
from incspec_dask.engine.operator import Operator
from incspec_dask.engine.patched import Patched, Patchwork
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.graph.drift import old_masses
from incspec_dask.problems.graph.graph import Edit, Graph
from incspec_dask.problems.graph.local.moments import Moments, Pairs
from incspec_dask.problems.graph.local.relaxation import FOCUS, Relaxation
from incspec_dask.problems.graph.local.rows import Rows, most_rows
from incspec_dask.problems.graph.local.search import Candidate, highest_nearby
from incspec_dask.problems.graph.merge import distinct
from incspec_dask.solvers.spectrum import Spectrum

ROUGH_TOL = 2e-3  # from here up, the rounding of float32 is small beside the residuals
# Shares of the rows that a batch may touch, and that a step may open, before a solve costs less.
# Under eps the residuals must fall much further, so that many more rows move.
MOST_TOUCHED, MOST_OPEN = {True: 1 / 8, False: 1 / 400}, {True: 1.0, False: 1 / 8}
MOST_PATCHED = 0.6  # of the rows, in all patches; then a solve makes a whole basis, quick to read
MOST_UNTRIED = 0.04  # of the graph's weight, edited under tol since the last trial
MOST_ROUNDS = 12
RELAXED_ENERGY = 0.9  # a round takes the cheapest rows that hold up to this share of the residual
LEAST_ENTRIES = 2000  # of those rows; fewer would cost less than the round's small matrices do
# A round that leaves this share of the error is the last, if the goal is met.
STALLED = {True: 0.9, False: 0.97}
HEADROOM = 0.15  # the share of the room left under the goal that a step tries to stay within
STALE = 0.02  # a touched row whose residual is this share of its length is refreshed in any case
LEAST_TARGET = 0.65  # under tol: chasing smaller residuals costs more than the solves that it saves
# In units of tol. A value found nearby may be too low by the first. Newcomers wait for the next
# trial while they shift no eigenvalue by the second, and lie within the third of the last one.
UNDERESTIMATE, MOST_SHIFT, MOST_HEIGHT = 0.5, 0.5, 3.0


@dataclass(frozen=True)
class Local:
    """What goes with a patched block from step to step."""

    moments: Moments
    waiting: tuple[float, ...] = ()  # the values of newcomers that have not been taken in yet
    rows: Rows | None = None

    def first_gram(self, vectors: Patched) -> np.ndarray:
        return vectors.mixing.T @ self.moments.first_gram @ vectors.mixing


def prepared(graph: Graph, operator: Operator, certificate: Certificate, goal: Goal) -> Certificate:
    """A solve's Ritz vectors as a basis for patches, if their moments come almost free."""
    block = certificate.block
    if not (_is_rough(goal) and _suits(graph, certificate) and certificate.meets(goal)):
        return certificate
    moments = Moments.of_ritz(graph, operator, block, certificate.spectrum)
    basis = Patched(Patchwork.of(block, moments.gram), np.eye(block.width), block.bounds)
    # Edits of a large graph raise the bound on its ceiling by more than tol at once.
    bound = certificate.error_bound
    return Certificate(basis, certificate.spectrum, goal.rank, None, bound, True, Local(moments))


def corrected(
    graph: Graph,
    operator: Operator,
    edit: Edit,
    before: Certificate,
    ceiling: Ceiling | None,
    goal: Goal,
) -> Certificate | None:
    """A certificate of the new operator, which meets the goal if that is within local reach."""
    touched = distinct(edit.rows, np.arange(edit.old_rows, graph.rows))
    if not _suits(graph, before) or not _is_small(graph, edit, touched, before, goal):
        return None
    if goal.by_residual:
        ceiling, ceilings = None, np.empty(0)
    elif ceiling is None:
        return None
    else:
        ceilings = replace(before, ceiling=ceiling).outside
    measure = _Measure(goal, ceilings)
    if (inherited := measure.of(before.spectrum)) > 1:
        return None
    work, relaxation = _take_up(graph, operator, edit, touched, before)
    if before.local is None and np.linalg.eigvalsh(work.gram)[0] < 0.1:
        return None  # guards from a store may lag, and overlap the rest
    target = max(inherited + HEADROOM * (1 - inherited), LEAST_TARGET * goal.by_residual)
    pairs, spectrum = _relax(relaxation, touched, measure, target)

    moments, rows = relaxation.moments, relaxation.rows
    rows.work = work = work.patched(relaxation.patch())
    block, waiting = (
        Patched(work, pairs.rotation, operator.bounds),
        before.local.waiting if before.local else (),
    )
    if goal.by_residual and len(edit.rows):
        last, unit = float(pairs.values[goal.rank - 1]), goal.accuracy * spectrum.norm
        found = highest_nearby(graph, edit, rows, pairs, last, goal.seed)
        if found.value + UNDERESTIMATE * unit > last:
            waiting = (*waiting, found.value + UNDERESTIMATE * unit)
        if not _can_wait(waiting, pairs.values[: goal.rank], unit):
            return Certificate(_with_newcomer(block, found), spectrum, goal.rank, None)
    local = Local(moments, waiting, rows)
    return Certificate(block, spectrum, goal.rank, ceiling, None, goal.by_residual, local)


def _can_wait(newcomers: tuple[float, ...], values: np.ndarray, unit: float) -> bool:
    shifts = np.sort(np.r_[values, newcomers])[::-1][: len(values)] - values
    height = max(newcomers, default=-np.inf) - values[-1]
    return bool(shifts.max() <= MOST_SHIFT * unit and height <= MOST_HEIGHT * unit)


def _with_newcomer(block: Tall, found: Candidate) -> Tall:
    """In place of the last guard, as a start for a solve."""
    column = np.zeros((block.rows, 1), block.dtype)
    column[found.rows, 0] = found.vector
    newcomer = Tall.from_array(block.runner, block.bounds, column)
    return block.columns(0, block.width - 1).beside(newcomer)


@dataclass(frozen=True)
class _Measure:
    """The error, in units of the goal."""

    goal: Goal
    ceilings: np.ndarray

    def of(self, spectrum: Spectrum) -> float:
        rank = self.goal.rank
        if self.goal.by_residual:
            return relative_residual(spectrum, rank) / self.goal.accuracy
        return error_bound(spectrum, rank, self.ceilings) / self.goal.accuracy

    def focus(self, spectrum: Spectrum, shrink: float) -> tuple[np.ndarray, float]:
        """Weights on the worst pairs, and how much of their squared residuals has to go."""
        rank = self.goal.rank
        weights = np.ones(rank)
        if not self.goal.by_residual:  # a residual counts for less, the higher its value lies
            weights /= np.maximum(spectrum.values[:rank] - self.ceilings[-1], spectrum.noise)
        squares = (spectrum.residuals[:rank] * weights) ** 2
        if self.goal.by_residual:
            excess = (squares - squares.max() * shrink**2).clip(0)
        else:
            excess = squares * (1 - shrink**2)
        worst = np.argsort(-excess)[: min(FOCUS, max(np.count_nonzero(excess), 1))]
        return np.eye(len(spectrum.values), rank)[:, worst] * weights[worst], float(
            excess[worst].sum()
        )


def _is_rough(goal: Goal) -> bool:
    return goal.by_residual and goal.accuracy >= ROUGH_TOL


def _suits(graph: Graph, certificate: Certificate) -> bool:
    return certificate.block.dtype == np.float32 and np.min(graph.options["tau"]) > 0


def _is_small(
    graph: Graph, edit: Edit, touched: np.ndarray, before: Certificate, goal: Goal
) -> bool:
    rough = _is_rough(goal)
    room = most_rows(graph, before.block.width, np.float32 if rough else np.float64)
    if edit.delta is None or len(touched) > min(MOST_TOUCHED[rough] * graph.rows, room / 8):
        return False
    moved, local = edit.gained + edit.lost, before.local
    # An old residual is found by subtracting the edit, which must not drown it.
    least = np.minimum(old_masses(graph, edit), graph.masses(edit.rows))
    if (moved * np.finfo(local.moments.dtype if local else float).eps > 1e-4 * least).any():
        return False
    if local is None:
        # Under tol, only the moments know how much has been edited since the last trial.
        return not goal.by_residual or not before.searched
    assert isinstance(before.block, Patched)
    untried = goal.by_residual and local.moments.edited + moved.sum() > MOST_UNTRIED * graph.volume
    return not untried and before.block.work.patched_rows <= MOST_PATCHED * graph.rows


def _take_up(
    graph: Graph, operator: Operator, edit: Edit, touched: np.ndarray, before: Certificate
) -> tuple[Patchwork, Relaxation]:
    """The old basis, with moments of the new graph."""
    if before.local is not None:
        assert isinstance(before.block, Patched)
        work, moments, rows = before.block.work, before.local.moments, before.local.rows
        if rows is None or not rows.suits(work, graph.rows):
            rows = Rows(work, moments, graph)
        rows.work = None  # until the step has succeeded
        relaxation = Relaxation(graph, rows, moments)
        relaxation.take_edit(edit, touched)
        return work, relaxation
    stretch = np.sqrt(graph.masses(edit.rows) / old_masses(graph, edit))
    block = before.block.columns(operator.known_count, before.block.width)
    block = block.reblock(operator.bounds).scaled(edit.rows, stretch)
    if operator.known is not None:
        block = operator.known.astype(block.dtype).beside(block)
    moments = Moments.measured(graph, operator, block, before.spectrum.values)
    work = Patchwork.of(block, moments.gram)
    relaxation = Relaxation(graph, Rows(work, moments, graph), moments)
    relaxation.widen(touched)
    return work, relaxation


def _relax(
    relaxation: Relaxation, touched: np.ndarray, measure: _Measure, target: float
) -> tuple[Pairs, Spectrum]:
    """Refresh the touched rows, and then relax the worst until the error is down to `target`."""
    graph, goal, pairs = relaxation.graph, measure.goal, relaxation.pairs()
    chosen, error = _stale(relaxation, touched, pairs), np.inf
    most_open = min(MOST_OPEN[_is_rough(goal)] * graph.rows, relaxation.rows.most / 2)
    for remaining in reversed(range(MOST_ROUNDS)):
        if len(chosen):
            relaxation.relax(chosen, pairs, goal.rank)
            pairs = relaxation.pairs()
        spectrum = relaxation.moments.spectrum(pairs)
        error, last = measure.of(spectrum), error
        stalled = STALLED[_is_rough(goal)] * last < error <= 1
        if error <= target or stalled or not remaining or not len(touched):
            break
        weights, excess = measure.focus(spectrum, target / error)
        chosen = _cheapest(relaxation, pairs, pairs.rotation @ weights, excess)
        entries = graph.lengths(chosen).sum()
        if min(len(relaxation.open) + entries / 2, graph.rows) > most_open:
            break
    return pairs, spectrum


def _stale(relaxation: Relaxation, touched: np.ndarray, pairs: Pairs) -> np.ndarray:
    graph, rows = relaxation.graph, relaxation.rows
    vectors, outside = rows.vectors[rows.slots(graph, touched)], relaxation.outside(touched, pairs)
    lengths = np.linalg.norm(vectors, axis=1) * graph.masses(touched)
    empty = ~vectors[:, 1:].any(axis=1)  # a new row among new rows has no residual yet
    return touched[empty | (np.linalg.norm(outside, axis=1) > STALE * lengths)]


def _cheapest(
    relaxation: Relaxation, pairs: Pairs, mixing: np.ndarray, excess: float
) -> np.ndarray:
    """The open rows that take the most from the residuals for each entry that must be read."""
    graph, rows = relaxation.graph, relaxation.open
    energies = relaxation.energies(pairs, mixing)
    entries = graph.lengths(rows)
    order = np.argsort(-energies / entries)
    enough = min(RELAXED_ENERGY * energies.sum(), 3 * excess)
    count = np.searchsorted(np.cumsum(energies[order]), enough) + 1
    count = max(count, np.searchsorted(np.cumsum(entries[order]), LEAST_ENTRIES))
    return np.sort(rows[order[:count]])
