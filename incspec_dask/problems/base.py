"""What the driver asks of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.runner import Runner
from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.goal import Goal, Subspace
from incspec_dask.store.draft import Draft


class Batch(Protocol):
    @property
    def time(self) -> int | None:
        """Nanoseconds since 1970 in UTC."""


@dataclass(frozen=True)
class Change:
    """What is known of E, the new operator less the old one (padded with zeros if it grew)."""

    # An upper bound on ‖E‖₂. It must be true, since solves are skipped on its word.
    norm: float = np.inf
    # Upper bounds on eigenvalues of the old operator, to such bounds for the new; else Weyl's.
    lift: Callable[[np.ndarray], np.ndarray] | None = None
    # From a seed, one random column in the range of E, and that range's dimension at most.
    # Without it the whole space is searched for newcomers.
    probe: Callable[[Sequence[int]], Tall] | None = None
    probe_dimension: int = 0
    # Moves old vectors onto the new operator's rows; else zero rows are added at the end.
    carry: Callable[[Tall], Tall] | None = None
    # An a priori d_t from the rank and the old eigenvalues, in place of the Davis–Kahan proxy.
    distance: Callable[[int, np.ndarray], float] | None = None


@dataclass(frozen=True)
class Solution:
    vectors: Tall  # the operator's `rank` leading eigenvectors
    values: np.ndarray  # descending: `rank` eigenvalues, then higher-order estimates
    error_bound: float


@dataclass(frozen=True)
class Published:
    """A solution as users see it."""

    embedding: Tall
    error_bound: float  # for `embedding`
    results: dict[str, Any] = field(default_factory=dict)  # JSON values and arrays in the store
    summary: dict[str, Any] = field(default_factory=dict)  # further columns of the history


class Problem(ABC):
    """Holds the data between steps.

    A problem may be left half changed by an error: the driver then drops it and makes another
    from the last committed state.
    """

    kind: ClassVar[str]
    operator: Operator  # of the data as it stands, once a batch is applied or a state is loaded
    tolerance_factor = 1.0  # the solver is asked for eps times this
    may_grow = False  # whether a rank above `largest_rank` waits for more data, or is refused
    least_ratio = 0.0  # the rank rule passes over eigenvalues below this share of the second

    def __init__(
        self, runner: Runner, options: dict[str, Any], state: dict[str, Any] | None, columns: int
    ) -> None:
        """Start empty, or from what `save` returned. Solvers will use about `columns` vectors."""
        self.runner = runner
        # Kept in the store as settings. The first batch may settle one, such as tau="auto".
        self.options = options
        self.columns = columns

    @property
    def largest_rank(self) -> int:
        return self.operator.order

    @abstractmethod
    def apply(self, batch: Any, draft: Draft) -> Change:
        """Take in a batch, or raise InputError."""

    def lift(self, before: Subspace, change: Change) -> np.ndarray:
        """The old subspace's ceilings, made true of the new operator."""
        return change.lift(before.ceilings) if change.lift else before.ceilings + change.norm

    def correct(self, before: Subspace, goal: Goal) -> Subspace | None:
        """A problem's own shortcut to a converged subspace, tried before the solver.

        `before` is still on the old rows, and its ceilings have been lifted by the change.
        """
        return None

    def refine(self, solution: Solution) -> Change | None:
        """Change the data in the light of a solution, to have it solved again within the step."""
        return None

    @abstractmethod
    def publish(self, solution: Solution, draft: Draft) -> Published:
        """Describe the step. The signs of `solution.vectors` are final."""

    @abstractmethod
    def save(self, draft: Draft) -> dict[str, Any]:
        """All that a new process needs to go on: JSON values and arrays in the store."""
