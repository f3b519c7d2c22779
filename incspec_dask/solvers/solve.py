"""One solve, for every solver: start, skip or iterate, search for newcomers, and stop."""

import math
import time
from dataclasses import replace
from itertools import count

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.base import Aim, Solver
from incspec_dask.solvers.chebyshev import Chebyshev
from incspec_dask.solvers.goal import Goal, Probe, Subspace, Work
from incspec_dask.solvers.lower import LowerEnd
from incspec_dask.solvers.ritz import Ritz, rayleigh_ritz
from incspec_dask.solvers.search import Search
from incspec_dask.solvers.spectrum import LOOKOUTS, Spectrum, Status, rounding
from incspec_dask.solvers.start import is_lost, kept_rotation, starting_block

GUARD_PASSES = 60  # the work limit of searching, and of settling higher-order eigenvalues
SETTLED = 0.015  # a higher-order residual, relative to the eigenvalue's height in the spectrum


def solve(
    operator: Operator, goal: Goal, before: Subspace | None = None, probe: Probe | None = None
) -> tuple[Subspace, Work]:
    """The leading subspace of `operator`.

    `before` has been moved onto the operator's rows, and its ceilings lifted by the change.
    """
    if operator.order == operator.known_count:
        return _only_known(operator), Work("cold")
    attempt = _Solve(operator, goal, before, probe)
    if before is not None:
        if (kept := attempt.skip(before)) is not None:
            return kept, replace(attempt.work, path="skipped")
        if is_lost(attempt.ritz, before):
            attempt = _Solve(operator, goal, None, None)
    return attempt.finish(), attempt.work


class _Solve:
    ritz: Ritz

    def __init__(
        self, operator: Operator, goal: Goal, before: Subspace | None, probe: Probe | None
    ) -> None:
        self.operator, self.goal = operator, goal
        self.wanted = goal.rank - operator.known_count
        self.filtering = goal.solver is Chebyshev  # and so searching while it solves
        self.solver = goal.solver()
        self.work = Work("cold" if before is None else "warm")
        self.passes = 0
        self.reached = -np.inf
        self.seeds = ((*goal.seed, draw) for draw in count())
        self.lower = LowerEnd(operator, goal.rank, before.lower if before else None)

        block = starting_block(operator, goal, before, next(self.seeds))
        size = block.width + operator.known_count
        # The block's own estimate of what lies outside it counts only after a search, which
        # converging from random vectors is. `inherited` holds until then, and `outside` after.
        self.inherited = np.full(size, np.inf)
        converging = before is None and self.wanted > 0
        self.outside = -np.inf if converging or size == operator.order else np.inf
        self.search: Search | None = None  # the one under way
        self.probe = None
        if before is not None and len(before.ceilings) >= size:
            self.inherited = before.ceilings[:size]
            self.probe = probe if before.searched and len(before.ceilings) == size else None
        relying = before and before.spectrum.can_rely_on(self.inherited, goal.rank)
        if self.filtering and not (self.searched or relying):
            block = self._begin_search(block, None)
        self._accept(rayleigh_ritz(operator, block))
        self.work.start = self.spectrum

    @property
    def spectrum(self) -> Spectrum:
        return self.ritz.spectrum

    @property
    def searched(self) -> bool:
        return self.outside < np.inf

    @property
    def ceilings(self) -> np.ndarray:
        return np.full(len(self.inherited), self.outside) if self.searched else self.inherited

    def skip(self, before: Subspace) -> Subspace | None:
        """The old subspace, if it is within eps of the current matrix's."""
        if (before.rank, before.known) != (self.goal.rank, self.operator.known_count):
            return None
        if (bound := self._bound()) > self.goal.eps:
            return None
        rotation, moved = kept_rotation(self.ritz, before)
        if bound + moved > self.goal.eps:
            return None
        kept = self.ritz.vectors.times(rotation)
        return self._result(kept, self.spectrum.rotated(rotation), bound + moved)

    def finish(self) -> Subspace:
        guards, guard_passes = Chebyshev(guards_only=not self.filtering), 0
        while not self.spectrum.complete and guard_passes < GUARD_PASSES:
            if self._needs_double_precision():
                self._accept(rayleigh_ritz(self.operator, self.ritz.vectors.astype(float)))
            owed = self._owed_gain()
            if (self.filtering or not owed) and not self._is_finished():
                if self.work.iterations >= self.goal.work_limit:
                    if self.work.path == "cold":
                        self.outside = np.inf  # stopping short, it has not searched after all
                    break
                self._improve_wanted(owed)
                continue
            started = time.perf_counter()
            if not self._improve_guards(guards, owed):
                break
            guard_passes += 1
            self.solver = self.goal.solver()
            self.work.higher_order_seconds += time.perf_counter() - started
        return self._result(self.ritz.vectors, self.spectrum, self._bound())

    def _improve_wanted(self, owed: float) -> None:
        solver = self.search.filter if self.search else self.solver
        aim = Aim(
            self.wanted,
            self.lower.value,
            self.reached,
            self.goal.eps,
            shortfall=min(self._estimate() / self.goal.eps, 100.0) if self.passes else 1.0,
            gain=owed,
            ceiling=self.ceilings[-LOOKOUTS] if self._is_vouched() else -np.inf,
            budget=self.goal.work_limit - self.work.iterations,
            after_change=self.work.path == "warm" and not self.passes,
        )
        self._iterate(solver, aim)
        self.work.iterations += solver.last_iterations

    def _improve_guards(self, guards: Chebyshev, owed: float) -> bool:
        """Search on, begin a search, or settle higher-order values. False if none is needed."""
        aim = self._guard_aim()
        if self.search is not None:
            self._iterate(self.search.filter, replace(aim, gain=owed))
        elif not self._is_vouched():
            block = self._begin_search(self.ritz.vectors, self.ritz.values)
            self._accept(rayleigh_ritz(self.operator, block))
        elif unsettled := self._last_unsettled():
            self._iterate(guards, replace(aim, shortfall=10.0, focus=unsettled))
        else:
            return False
        return True

    def _guard_aim(self) -> Aim:
        return Aim(self.wanted, self.lower.value, self.reached, eps=np.inf)

    def _iterate(self, solver: Solver, aim: Aim) -> None:
        self._accept(solver.iterate(self.ritz, aim))
        if self.spectrum.upper_values[-LOOKOUTS] < self.reached - 10 * self.spectrum.noise:
            # Negative eigenvectors have taken the lookouts' places, and say nothing of the rest.
            self.outside = np.inf
        self.passes += 1
        self.lower.reconsider(self.ritz, self.passes, next(self.seeds))

    def _accept(self, ritz: Ritz) -> None:
        self.ritz = ritz
        self.lower.observe(ritz)
        self.reached = max(self.reached, ritz.spectrum.values[-LOOKOUTS:][0])

    def _begin_search(self, block: Tall, values: np.ndarray | None) -> Tall:
        self.search = Search(block, values, self.probe, guards_only=not self.filtering)
        self.probe = None  # a second search covers the whole space
        return self.search.block(next(self.seeds))

    def _owed_gain(self) -> float:
        """What the search under way still needs. Closes it when that is nothing."""
        if self.search is None:
            return 0.0
        owed = self.search.owed(self.ritz, self._guard_aim())
        if 0 < owed < math.inf:
            return owed
        if not owed:
            self.outside = self.search.outside_ceiling(self.ritz, self.goal.rank)
        self.search = None
        return 0.0

    def _is_vouched(self) -> bool:
        """Whether a search or Weyl's inequality rules out newcomers."""
        if self.search is not None:
            return False
        return self.searched or self.spectrum.can_rely_on(self.inherited, self.goal.rank)

    def _bound(self) -> float:
        return self.spectrum.error_bound(self.goal.rank, self.ceilings)

    def _estimate(self) -> float:
        """The bound as it will stand once any search that is due has found nothing."""
        return self._bound() if self._is_vouched() else self.spectrum.error_bound(self.goal.rank)

    def _is_finished(self) -> bool:
        rank, spectrum, eps = self.goal.rank, self.spectrum, self.goal.eps
        if not self.goal.certify or self._estimate() <= eps:
            return True
        if self.ritz.vectors.dtype == np.float32:
            return False
        return spectrum.is_tied(rank) or (
            spectrum.is_exhausted(rank) and spectrum.noise > eps * spectrum.gap(rank) / 2
        )

    def _needs_double_precision(self) -> bool:
        if self.ritz.vectors.dtype == float or not self.goal.certify:
            return False
        rank, spectrum, eps = self.goal.rank, self.spectrum, self.goal.eps
        widest_gap = spectrum.gap(rank) + spectrum.residuals[rank - 1 : rank + 1].sum()
        at_noise = spectrum.residual_norm(len(spectrum.values) - LOOKOUTS) <= 3 * spectrum.noise
        return (at_noise or spectrum.noise > eps * widest_gap / 2) and self._estimate() > eps

    def _last_unsettled(self) -> int:
        """The count of pairs up to the last one that is still too rough for the rank rule."""
        needed = max(self.goal.horizon - self.operator.known_count, 0)
        values, residuals = self.ritz.values[:needed], self.ritz.residual_norms[:needed]
        allowed = SETTLED * (values - self.lower.value) + 10 * self.spectrum.noise
        return int(np.flatnonzero(residuals > allowed).max(initial=-1)) + 1

    def _result(self, vectors: Tall, spectrum: Spectrum, bound: float) -> Subspace:
        status: Status = "converged" if bound <= self.goal.eps else "unconverged"
        if status != "converged" and self._is_vouched() and spectrum.is_tied(self.goal.rank):
            status, bound = "tied", 1.0
        leading, known = vectors.columns(0, self.wanted), self.operator.known
        if known is not None:
            leading = known.astype(vectors.dtype).beside(leading)
        ceilings = self.ceilings
        if self.searched:
            ceilings = np.maximum(self.spectrum.ceilings(self.goal.rank), ceilings)
        return Subspace(
            leading,
            vectors.columns(self.wanted, vectors.width),
            self.operator.known_count,
            spectrum,
            ceilings,
            self.searched,
            self.lower.value,
            bound,
            status,
        )


def _only_known(operator: Operator) -> Subspace:
    known, values = operator.known, np.array([operator.known_value])
    assert known is not None
    spectrum = Spectrum(values, np.zeros((1, 1)), rounding(float), complete=True)
    none, lower = known.columns(0, 0), operator.floor
    return Subspace(known, none, 1, spectrum, values, True, lower, spectrum.noise, "converged")
