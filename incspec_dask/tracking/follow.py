"""The paper's Algorithm 3 for one step: bound the change, solve or skip, and choose the rank."""

import logging
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from incspec_dask.engine.tall import Tall
from incspec_dask.errors import InputError
from incspec_dask.problems.base import Change, Problem, Solution
from incspec_dask.results.alignment import fix_signs
from incspec_dask.solvers.goal import Goal, Probe, Subspace, Work
from incspec_dask.solvers.registry import SOLVERS
from incspec_dask.solvers.solve import solve
from incspec_dask.solvers.spectrum import LOOKOUTS
from incspec_dask.theory.rank import RankVote, candidate_rank
from incspec_dask.tracking.prediction import (
    Prediction,
    estimate_iterations,
    predict,
    random_start_bound,
    shifted_ratio,
)
from incspec_dask.tracking.settings import MOST_RANK, Settings

# The rank rule sees this many eigenvalues: at step 0, at least, and beyond the present rank.
FIRST_HORIZON, LEAST_HORIZON, HIGHER_ORDER = 29, 13, 5
log = logging.getLogger("incspec")


@dataclass(frozen=True)
class Followed:
    subspace: Subspace
    solution: Solution
    vote: RankVote
    summary: dict[str, Any]


def follow(
    problem: Problem,
    settings: Settings,
    index: int,
    change: Change,
    before: Subspace | None,
    vote: RankVote,
) -> Followed:
    """The subspace of a problem that has just applied a batch."""
    step = _Follower(problem, settings, index)
    if before is None:
        subspace = step.begin()
    else:
        subspace = step.update(before, change)
        if settings.rank == "auto" and step.works[0].path != "skipped":
            vote = vote.cast(step.candidate(subspace, step.horizon(subspace.rank)))
            if (rank := vote.decide(subspace.rank)) != subspace.rank:
                subspace = step.solve(step.goal(rank), subspace)
        elif (fixed := step.fixed_rank()) and fixed != subspace.rank:
            subspace = step.solve(step.goal(fixed), subspace)
    while True:
        subspace = replace(subspace, leading=fix_signs(subspace.leading))
        solution = step.solution(subspace)
        if (refinement := problem.refine(solution)) is None:
            return Followed(subspace, solution, vote, step.summary(subspace))
        subspace = step.update(subspace, refinement)


def planned_columns(settings: Settings, rank: int | None = None) -> int:
    """About how many vectors' worth of memory solves will take."""
    if isinstance(settings.rank, int):
        count = settings.rank
    else:
        count = FIRST_HORIZON if rank is None else max(rank + HIGHER_ORDER, LEAST_HORIZON)
    return Goal.columns_for(count) * SOLVERS[settings.solver].footprint


class _Follower:
    def __init__(self, problem: Problem, settings: Settings, index: int) -> None:
        self.problem, self.settings, self.index = problem, settings, index
        self.works: list[Work] = []
        self.matvecs = 0
        self.prediction = Prediction()
        self.estimate: int | None = None

    def horizon(self, rank: int) -> int:
        if self.settings.rank != "auto":
            return 0
        return min(max(rank + HIGHER_ORDER, LEAST_HORIZON), self.problem.largest_rank, MOST_RANK)

    def fixed_rank(self) -> int | None:
        rank, most = self.settings.rank, self.problem.largest_rank
        if not isinstance(rank, int):
            return None
        if rank > most and self.problem.may_grow:
            log.warning("Step %d has rank %d, until there is data for %d", self.index, most, rank)
            return most
        return rank

    def goal(self, rank: int) -> Goal:
        if rank > self.problem.largest_rank:
            most = self.problem.largest_rank
            raise InputError(
                f"The rank {rank} is above {most}, the most that this data has at step "
                f"{self.index}. Lower --rank, or start from more data."
            )
        settings, solver = self.settings, SOLVERS[self.settings.solver]
        return Goal(
            rank,
            settings.eps * self.problem.tolerance_factor,
            solver,
            (settings.seed, self.index, len(self.works)),
            settings.max_iterations or solver.work_limit,
            self.horizon(rank),
        )

    def candidate(self, subspace: Subspace, horizon: int) -> int:
        return candidate_rank(subspace.spectrum.values[:horizon], self.problem.least_ratio)

    def begin(self) -> Subspace:
        rank, survey = self.fixed_rank(), None
        if rank is None:
            horizon = min(FIRST_HORIZON, self.problem.largest_rank)
            survey = self.solve(replace(self.goal(min(2, horizon)), horizon=horizon, certify=False))
            rank = self.candidate(survey, horizon)
        subspace = self.solve(self.goal(rank), survey)
        rate = shifted_ratio(subspace.spectrum, rank, subspace.lower)
        bound = random_start_bound(self.problem.operator, self.goal(rank), rate)
        self.prediction = Prediction(random_start_bound=bound)
        self.works[0].path = "cold"
        return subspace

    def update(self, before: Subspace, change: Change) -> Subspace:
        operator, goal, first = self.problem.operator, self.goal(before.rank), not self.works

        def carry(vectors: Tall) -> Tall:
            return (change.carry(vectors) if change.carry else vectors).reblock(operator.bounds)

        before = replace(before, leading=carry(before.leading))
        if first:
            counted = operator.matvecs
            self.prediction = predict(operator, goal, before, change)
            self.matvecs += operator.matvecs - counted
        ceilings = before.ceilings
        if operator.order > before.guards.rows:
            ceilings = np.maximum(ceilings, 0.0)  # new rows bring zero eigenvalues with them
        probe = change.probe and Probe(
            change.probe, change.probe_dimension, ceilings[-LOOKOUTS:][0]
        )
        lifted = self.problem.lift(replace(before, ceilings=ceilings), change)
        before = replace(before, ceilings=lifted)

        counted = operator.matvecs
        corrected = self.problem.correct(before, goal)
        self.matvecs += operator.matvecs - counted
        if corrected is not None:
            self.works.append(Work("local" if change.norm else "skipped"))
            return corrected
        subspace = self.solve(goal, replace(before, guards=carry(before.guards)), probe)
        if first and (start := self.works[0].start) is not None:
            self.estimate = estimate_iterations(goal, start, subspace.lower)
        return subspace

    def solve(
        self, goal: Goal, before: Subspace | None = None, probe: Probe | None = None
    ) -> Subspace:
        operator = self.problem.operator
        counted = operator.matvecs
        subspace, work = solve(operator, goal, before, probe)
        self.matvecs += operator.matvecs - counted
        self.works.append(work)
        return subspace

    def solution(self, subspace: Subspace) -> Solution:
        spectrum = subspace.spectrum
        # The block's last pair may be a raw probe, which estimates nothing.
        count = len(spectrum.values) - (not spectrum.complete)
        values = spectrum.values[: min(count, self.problem.largest_rank)]
        return Solution(subspace.leading, values, subspace.error_bound)

    def summary(self, subspace: Subspace) -> dict[str, Any]:
        paths = [work.path for work in self.works if work.path != "skipped"]
        gap = subspace.spectrum.gap(subspace.rank)
        return {
            "solved": bool(paths),
            "path": paths[0] if paths else "skipped",
            **asdict(self.prediction),
            "iteration_estimate": self.estimate,
            "iterations": sum(work.iterations for work in self.works),
            "matvecs": self.matvecs,
            "gap": gap if np.isfinite(gap) else None,
            "higher_order_seconds": sum(work.higher_order_seconds for work in self.works),
        }
