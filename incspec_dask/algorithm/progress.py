"""How far a solve has come, and what that calls for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from incspec_dask.algorithm.state import Status, Work
from incspec_dask.certify.ceiling import Ceiling, guard_choices
from incspec_dask.certify.certificate import Certificate, error_bound, relative_residual
from incspec_dask.certify.goal import Goal
from incspec_dask.certify.ties import looks_tied, tie_tolerance
from incspec_dask.certify.trial import CLOSE, Claim
from incspec_dask.solvers.base import Aim
from incspec_dask.solvers.lower import observed_lower
from incspec_dask.solvers.ritz import Ritz
from incspec_dask.solvers.spectrum import Spectrum

# A carried ceiling spares a trial while it leaves this share of the room below the last value.
LEAST_ROOM = 0.28
# Under tol, a solve stops below the first share of it and aims at the second. That leaves later
# steps something to spend, and costs less than the failed trial that a rougher block often brings.
ENOUGH, AIM = 0.45, 0.12
# In units of tol: what lies closer below a wanted value adds little to its residual.
CUT_DEPTH = 2.0
CLEAR_GAP = 4.0  # in the same units: room in which a ceiling can stand below the wanted values
SETTLED = 0.015  # a higher-order residual, relative to the eigenvalue's height in the spectrum


@dataclass(frozen=True)
class Progress:
    goal: Goal
    ritz: Ritz
    ceiling: Ceiling | None
    lower: float
    work: Work
    edge: float = -np.inf  # the highest that the block's edge has been, so at most its eigenvalue
    # The ceilings that the bound will rest on, if `ceiling` is good enough to rely on.
    relied_on: np.ndarray | None = None
    lowest: float | None = None  # the smallest eigenvalue, once Lanczos has estimated it
    passes: int = 0
    iterations: int = 0
    tried: bool = False  # whether a trial of this very block found nothing to add
    stalled: bool = False  # whether the residuals are down to rounding, and have stopped falling

    def moved_to(self, ritz: Ritz) -> "Progress":
        return replace(
            self,
            ritz=ritz,
            lower=observed_lower(ritz, self.goal.rank, self.lower),
            edge=max(self.edge, ritz.spectrum.edge),
            tried=False,
            stalled=False,
        )

    @property
    def spectrum(self) -> Spectrum:
        return self.ritz.spectrum

    @property
    def last(self) -> float:
        return float(self.spectrum.values[self.goal.rank - 1])

    @cached_property
    def certificate(self) -> Certificate:
        return Certificate(self.ritz.block, self.spectrum, self.goal.rank, self.ceiling)

    @cached_property
    def status(self) -> Status:
        if self.certificate.meets(self.goal):
            return "converged"
        if self.looks_tied and self.certificate.value_error <= self._tie_tolerance:
            return "tied"
        return "unconverged"

    @cached_property
    def looks_tied(self) -> bool:
        if self.goal.by_residual or self.ritz.vectors.dtype == np.float32:
            return False
        return looks_tied(self.ritz.operator, self.spectrum, self.goal.rank, self.lower)

    @cached_property
    def shortfall(self) -> float:
        """By what factor the goal is missed, if a trial that is due goes well."""
        spectrum, goal = self.spectrum, self.goal
        if goal.by_residual:
            return relative_residual(spectrum, goal.rank) / (ENOUGH * goal.accuracy)
        ceilings = self.relied_on
        if ceilings is None:
            following = spectrum.values[goal.rank :][
                : guard_choices(len(spectrum.values), goal.rank)
            ]
            ceilings = np.maximum(following, self.edge) + CLOSE * max(self.last - self.edge, 0.0)
        return error_bound(spectrum, goal.rank, ceilings) / goal.accuracy

    @property
    def can_iterate(self) -> bool:
        wanted = self.goal.rank > self.ritz.operator.known_count
        return (
            not self.stalled
            and self.iterations < self.goal.work_limit
            and (wanted or self.passes < 8)
        )

    @property
    def leaves_room(self) -> bool:
        """Whether smaller residuals would meet the goal under the present ceiling."""
        room = self.last - self.certificate.outside[-1]
        return room > max(LEAST_ROOM * (self.last - self.edge), self.spectrum.noise)

    def relying(self) -> "Progress":
        usable = self.ceiling is not None and self.leaves_room
        relying = replace(self, relied_on=self.certificate.outside if usable else None)
        vars(relying)["certificate"] = self.certificate  # whose overlaps took a pass over the block
        return relying

    @property
    def needs_double_precision(self) -> bool:
        spectrum, goal = self.spectrum, self.goal
        if self.ritz.vectors.dtype == float or goal.by_residual or not goal.certify:
            return False
        widest_gap = (
            spectrum.gap(goal.rank) + spectrum.residuals[goal.rank - 1 : goal.rank + 1].sum()
        )
        at_noise = spectrum.residual_norm(len(spectrum.values) - 2) <= 3 * spectrum.noise
        return (at_noise or spectrum.noise > goal.accuracy * widest_gap / 2) and self.shortfall > 1

    def aim(self) -> Aim:
        goal, edge = self.goal, self.edge
        if goal.by_residual:
            allowed = goal.accuracy * self.spectrum.norm
            edge, target = min(edge, self.last - CUT_DEPTH * allowed), AIM * allowed
        else:
            ceiling = edge if self.relied_on is None else max(edge, self.relied_on[-1])
            target = goal.accuracy * (self.last - ceiling)
        return Aim(
            goal.rank - self.ritz.operator.known_count,
            self.lower,
            edge,
            max(target, self.spectrum.noise / 100, np.finfo(float).tiny),
            shortfall=min(max(self.shortfall, 1.0), 100.0) if self.passes else 1.0,
            budget=goal.work_limit - self.iterations,
            after_change=self.work.path == "warm" and not self.passes,
        )

    def unsettled(self) -> int:
        """The count of computed pairs up to the last one that is too rough for the rank rule."""
        needed = max(self.goal.estimates - self.ritz.operator.known_count, 0)
        values, residuals = self.ritz.values[:needed], self.ritz.residual_norms[:needed]
        heights = values - self.lower
        if self.ritz.operator.floor < -1 or self.ritz.operator.mirrored:
            # The rule takes ratios, which a lower end that may be far away says nothing about.
            heights = np.minimum(heights, 3 * np.abs(values))
        allowed = SETTLED * heights + 10 * self.spectrum.noise
        return int(np.flatnonzero(residuals > allowed).max(initial=-1)) + 1

    def claim(self) -> Claim:
        """What a trial must show for the goal to be met."""
        spectrum, last = self.spectrum, self.last
        edge = min(self.edge, float(spectrum.values[self.goal.rank]))
        allowed = self._tie_tolerance if self.looks_tied else self.goal.accuracy * spectrum.norm
        if self.looks_tied or (self.goal.by_residual and last - edge <= CLEAR_GAP * allowed):
            return Claim(last, last + max(allowed - 6 * spectrum.noise, 0.0), carried=False)
        return Claim(edge, last, carried=True)

    @property
    def _tie_tolerance(self) -> float:
        return tie_tolerance(self.ritz.operator, self.spectrum, self.goal.rank, self.lower)
