"""A run's settings as they bear on one step: the goal at each rank, and the rank rule."""

from dataclasses import dataclass, replace

from incspec_dask.algorithm.state import State
from incspec_dask.certify.goal import Goal
from incspec_dask.theory.rank import candidate_rank

# The rank rule sees this many eigenvalues: at step 0, at least, and beyond the present rank.
FIRST_ESTIMATES, LEAST_ESTIMATES, HIGHER_ORDER = 29, 13, 5


@dataclass(frozen=True)
class Rules:
    template: Goal  # but for its rank and estimates
    rank: int | None  # None if the rank rule chooses it
    largest_rank: int
    least_ratio: float = 0.0  # the rank rule passes over eigenvalues below this share of the second

    def goal(self, rank: int) -> Goal:
        estimates = 0 if self.rank else min(estimates_for(rank), self.largest_rank)
        return replace(self.template, rank=min(rank, self.largest_rank), estimates=estimates)

    def survey(self) -> Goal:
        """For the rough eigenvalues from which the first rank is chosen."""
        estimates = min(FIRST_ESTIMATES, self.largest_rank)
        return replace(self.goal(2), estimates=estimates, certify=False)

    def candidate(self, state: State, goal: Goal) -> int:
        values = state.certificate.spectrum.values
        return candidate_rank(values[: goal.estimates], self.least_ratio)

    def tightened(self, factor: float) -> "Rules":
        return replace(
            self, template=replace(self.template, accuracy=self.template.accuracy * factor)
        )


def estimates_for(rank: int | None) -> int:
    return FIRST_ESTIMATES if rank is None else max(rank + HIGHER_ORDER, LEAST_ESTIMATES)
