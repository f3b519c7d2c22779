"""One solve, for every solver: start, skip or iterate, search for newcomers, and stop."""

import math
import time
from dataclasses import replace
from itertools import count

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.base import Aim
from incspec_dask.solvers.chebyshev import Chebyshev
from incspec_dask.solvers.goal import Goal, Probe, Subspace, Work
from incspec_dask.solvers.lanczos import lowest_eigenvalue
from incspec_dask.solvers.ritz import Ritz, rayleigh_ritz
from incspec_dask.solvers.search import Search
from incspec_dask.solvers.spectrum import LOOKOUTS, Spectrum, Status, rounding
from incspec_dask.solvers.start import kept_rotation, starting_block

GUARD_PASSES = 40  # the work limit of searching, and of settling higher-order eigenvalues
PATIENT_PASSES = 4  # after these, a narrow gap makes it worth measuring the spectrum's low end
SPOILED = 5.0  # the log of an amplification
SETTLED = 0.015  # a higher-order residual, relative to the eigenvalue's height in the spectrum
BULK_EDGE = 2.2  # random vectors put the edge of a noisy spectrum at about this many residuals


def solve(
    operator: Operator, goal: Goal, before: Subspace | None = None, probe: Probe | None = None
) -> tuple[Subspace, Work]:
    """The leading subspace of `operator`.

    `before` has been moved onto the operator's rows, and its ceilings lifted by the change.
    """
    return _Solve(operator, goal, before, probe).run()


class _Solve:
    ritz: Ritz

    def __init__(
        self, operator: Operator, goal: Goal, before: Subspace | None, probe: Probe | None
    ) -> None:
        self.operator, self.goal, self.before = operator, goal, before
        self.wanted = goal.rank - operator.known_count
        self.filtering = goal.solver is Chebyshev
        self.solver = goal.solver()
        self.work = Work("cold" if before is None else "warm")
        self.seeds = ((*goal.seed, draw) for draw in count())
        self.probe = probe if before is not None and before.searched else None
        self.lower = np.inf if before is None else before.lower
        self.lowest: float | None = None  # measured, when `lower` proves too rough
        self.inherited: np.ndarray | None = None  # ceilings to hold to until a search is done
        self.search: Search | None = None  # the one under way
        self.searched = False

    def run(self) -> tuple[Subspace, Work]:
        if self.operator.order == self.operator.known_count:
            return self._only_known(), self.work
        self._start()
        if (kept := self._skip()) is not None:
            return kept, replace(self.work, path="skipped")
        if self.before is not None and self._start_is_lost(self.before):
            self.before, self.lower, self.work.path = None, np.inf, "cold"
            self._start()
        self._iterate()
        return self._result(self.ritz.vectors, self.spectrum, self._bound()), self.work

    @property
    def spectrum(self) -> Spectrum:
        return self.ritz.spectrum

    def _start(self) -> None:
        before, operator = self.before, self.operator
        block = starting_block(operator, self.goal, before, next(self.seeds))
        size = block.width + operator.known_count
        self.inherited, self.search = np.full(size, np.inf), None
        if before is not None and len(before.ceilings) >= size:
            self.inherited = before.ceilings[:size]
        if size == operator.order:
            self.searched = True
        elif before is None:
            # Converging from random vectors is itself a search.
            self.search = Search(operator.order, None) if self.filtering else None
            self.searched = not self.filtering
        elif self.filtering and not (
            len(before.ceilings) == size
            and before.spectrum.can_rely_on(self.inherited, self.goal.rank)
        ):
            block = self._begin_search(block, None)
        self._accept(rayleigh_ritz(operator, block), BULK_EDGE if before is None else 1.0)
        self.work.start = self.spectrum

    def _skip(self) -> Subspace | None:
        """The old subspace, if it is within eps of the current matrix's."""
        before, rank = self.before, self.goal.rank
        if before is None or (before.rank, before.known) != (rank, self.operator.known_count):
            return None
        bound = self.spectrum.error_bound(rank, self.inherited)
        if bound > self.goal.eps:
            return None
        rotation, moved = kept_rotation(self.ritz, before)
        if bound + moved > self.goal.eps:
            return None
        spectrum = self.spectrum.rotated(rotation)
        return self._result(self.ritz.vectors.times(rotation), spectrum, bound + moved)

    def _start_is_lost(self, before: Subspace) -> bool:
        """Whether the change has left the old vectors no better than random ones."""
        if self.spectrum.complete or self.wanted == 0:
            return False
        least = self.ritz.residual_norms[: self.wanted].min()
        sunk = before.spectrum.values[before.rank - 1] - self.ritz.values[0]
        return bool(min(least, sunk) > np.ptp(self.ritz.values) + self.spectrum.noise)

    def _iterate(self) -> None:
        guards, guard_passes = Chebyshev(guards_only=not self.filtering), 0
        while not self.spectrum.complete:
            if self._needs_double_precision():
                self._accept(rayleigh_ritz(self.operator, self.ritz.vectors.astype(float)))
            passes = self.work.iterations + guard_passes
            if passes >= PATIENT_PASSES and passes.bit_count() == 1:
                self._measure_lower()
            owed = self._owed_gain()
            finished = self._is_finished()
            if not finished and (self.filtering or not owed):
                if self.work.iterations >= self.goal.work_limit:
                    # Unconverged vectors vouch for nothing, whatever they started from.
                    self.searched &= self.filtering
                    return
                self._step(owed)
                continue
            started = time.perf_counter()
            if guard_passes >= GUARD_PASSES:
                return
            if owed:
                assert self.search is not None
                self._accept(self.search.filter.iterate(self.ritz, self._aim(np.inf, gain=owed)))
            elif not (self.searched or self._can_inherit()):
                block = self._begin_search(self.ritz.vectors, self.ritz.values)
                self._accept(rayleigh_ritz(self.operator, block))
            elif unsettled := self._last_unsettled():
                aim = replace(self._aim(np.inf, shortfall=10.0), focus=unsettled)
                self._accept(guards.iterate(self.ritz, aim))
            else:
                return
            guard_passes += 1
            self.solver = self.goal.solver()
            self.work.higher_order_seconds += time.perf_counter() - started

    def _step(self, owed: float) -> None:
        shortfall = min(self._estimate() / self.goal.eps, 100.0) if self.work.iterations else 1.0
        solver = self.search.filter if self.search else self.solver
        self._accept(solver.iterate(self.ritz, self._aim(self.goal.eps, shortfall, owed)))
        self.work.iterations += 1

    def _aim(self, eps: float, shortfall: float = 1.0, gain: float = 0.0) -> Aim:
        return Aim(self.wanted, self.lower, eps, shortfall, gain)

    def _accept(self, ritz: Ritz, reach: float = 1.0) -> None:
        """Take new Ritz pairs, and learn from them how far down the spectrum goes."""
        self.ritz = ritz
        seen = (ritz.values - reach * ritz.residual_norms).min()
        if seen < self.lower:
            self.lower = seen - 0.02 * (ritz.values[max(self.wanted, 1) - 1] - seen)
        floor = self.operator.floor
        self.lower = floor if floor >= 0 else max(self.lower, floor)

    def _measure_lower(self) -> None:
        """Residuals overstate how far down the spectrum goes when its top is far above the rest."""
        last, edge = self.spectrum.values[[self.goal.rank - 1, -LOOKOUTS]]
        if self.operator.floor < 0 and last - edge < 0.02 * (last - self.lower):
            if self.lowest is None:
                self.lowest = lowest_eigenvalue(self.operator, next(self.seeds))
            self.lower = self.lowest - 0.05 * max(last - self.lowest, 0.0)
            self._accept(self.ritz)

    def _begin_search(self, block: Tall, values: np.ndarray | None) -> Tall:
        """Put a probe in the block's last column."""
        probe, self.probe, seed = self.probe, None, next(self.seeds)
        if probe is None:
            column = Tall.random(block.runner, block.bounds, 1, seed, block.dtype)
        else:
            column = probe.draw(seed).astype(block.dtype)
        lasting = block.columns(0, block.width - 1)
        dimension = self.operator.order if probe is None else probe.dimension
        self.search = Search(dimension, lasting, values, guards_only=not self.filtering)
        return lasting.beside(column)

    def _owed_gain(self) -> float:
        """What the search under way still needs. Closes it when that is nothing."""
        if self.search is None:
            return 0.0
        owed = self.search.owed(self.ritz, self._aim(self.goal.eps))
        if owed > self.search.needed + SPOILED:
            self.search, owed = None, 0.0  # negative eigenvalues swamped the probe; draw another
        elif not owed:
            # One probe finds one newcomer, and there may be more like it.
            self.searched = not self.search.found_newcomer(self.ritz, self.wanted)
            self.search = None
        return owed

    def _can_inherit(self) -> bool:
        return self.inherited is not None and self.spectrum.can_rely_on(
            self.inherited, self.goal.rank
        )

    def _bound(self) -> float:
        return self.spectrum.error_bound(self.goal.rank, None if self.searched else self.inherited)

    def _estimate(self) -> float:
        """The bound as it will stand once any search that is due has found nothing."""
        if self.search is None and self._can_inherit():
            return self._bound()
        return self.spectrum.error_bound(self.goal.rank)

    def _is_finished(self) -> bool:
        rank, spectrum = self.goal.rank, self.spectrum
        if not self.goal.certify or self._estimate() <= self.goal.eps:
            return True
        return spectrum.is_tied(rank) or (
            spectrum.is_exhausted(rank) and spectrum.noise > self.goal.eps * spectrum.gap(rank) / 2
        )

    def _needs_double_precision(self) -> bool:
        if self.ritz.vectors.dtype == float or not self.goal.certify:
            return False
        rank, spectrum, eps = self.goal.rank, self.spectrum, self.goal.eps
        widest_gap = spectrum.gap(rank) + spectrum.residuals[rank - 1 : rank + 1].sum()
        at_noise = 0 < spectrum.residual_norm(rank) <= 3 * spectrum.noise
        return (at_noise or spectrum.noise > eps * widest_gap / 2) and self._estimate() > eps

    def _last_unsettled(self) -> int:
        """The count of pairs up to the last one that is still too rough for the rank rule."""
        needed = max(self.goal.horizon - self.operator.known_count, 0)
        values, residuals = self.ritz.values[:needed], self.ritz.residual_norms[:needed]
        allowed = SETTLED * (values - self.lower) + 10 * self.spectrum.noise
        return int(np.flatnonzero(residuals > allowed).max(initial=-1)) + 1

    def _result(self, vectors: Tall, spectrum: Spectrum, bound: float) -> Subspace:
        status: Status = "converged" if bound <= self.goal.eps else "unconverged"
        vouched = self.searched or self._can_inherit()
        if status != "converged" and vouched and spectrum.is_tied(self.goal.rank):
            status, bound = "tied", 1.0
        leading, known = vectors.columns(0, self.wanted), self.operator.known
        if known is not None:
            leading = known.astype(vectors.dtype).beside(leading)
        assert self.inherited is not None
        return Subspace(
            leading,
            vectors.columns(self.wanted, vectors.width),
            self.operator.known_count,
            spectrum,
            self.spectrum.ceilings if self.searched else self.inherited,
            self.searched,
            float(self.lower),
            bound,
            status,
        )

    def _only_known(self) -> Subspace:
        known, values = self.operator.known, np.array([self.operator.known_value])
        assert known is not None
        spectrum = Spectrum(values, np.zeros((1, 1)), rounding(float), complete=True)
        none = known.columns(0, 0)
        return Subspace(
            known, none, 1, spectrum, values, True, math.inf, spectrum.noise, "converged"
        )
