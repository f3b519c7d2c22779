"""What the driver asks of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from incspec_dask.certify.ceiling import Ceiling
from incspec_dask.certify.certificate import Certificate
from incspec_dask.certify.goal import Goal
from incspec_dask.engine.operator import Operator
from incspec_dask.engine.runner import Bounds, Runner
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.selection import Selection
from incspec_dask.store.draft import Draft
from incspec_dask.theory.residual import gram_norm


class Batch(Protocol):
    @property
    def time(self) -> int | None:
        """Nanoseconds since 1970 in UTC."""


@dataclass(frozen=True)
class Change:
    """What is known of E, the new operator less the old one (padded with zeros if it grew).

    Its bounds must be true, since trials and solves are skipped on their word.
    """

    norm: float = np.inf  # at least ‖E‖₂
    # The new operator is also at most `scale` times the old, plus `rise` I.
    scale: float = 1.0
    rise: float = np.inf
    kept: np.ndarray | None = None  # the old rows that remain, if some have left
    # An a priori d_t from the rank and the old eigenvalues, in place of the Davis–Kahan proxy.
    distance: Callable[[int, np.ndarray], float] | None = None

    def move(self, vectors: Tall, bounds: Bounds) -> Tall:
        """Old vectors on the new operator's rows."""
        return (vectors if self.kept is None else vectors.kept(self.kept)).reblock(bounds)

    def lift(self, before: Certificate, operator: Operator) -> Ceiling | None:
        """The old ceiling, made true of the new operator. None if nothing is left of it."""
        ceiling = before.ceiling
        if ceiling is None or not min(self.norm, self.rise) < np.inf:
            return None
        if operator.order > before.block.rows:  # new rows bring zero eigenvalues with them
            ceiling = replace(ceiling, level=max(ceiling.level, 0.0))
        return min(
            ceiling.lifted(1.0, self.norm), ceiling.lifted(self.scale, self.rise), key=_level
        )

    def on_subspace(self, before: Certificate, operator: Operator) -> float:
        """Bounds ‖E V̂‖₂ by the old pairs' residuals on the new matrix and on the old."""
        vectors, old = Change.move(self, before.leading, operator.bounds), before.spectrum
        residuals = operator.apply(vectors).plus(vectors, -np.diag(old.values[: before.rank]))
        return gram_norm(residuals.gram(residuals)) + old.residual_norm(before.rank) + old.noise

    def correct(
        self, before: Certificate, ceiling: Ceiling | None, goal: Goal
    ) -> Certificate | None:
        """The local path: a certificate of the new operator. A solve follows if that fails."""
        return None


def _level(ceiling: Ceiling) -> float:
    return ceiling.level


@dataclass(frozen=True)
class Solution:
    vectors: Tall  # the wanted vectors of `certificate`, with their final signs
    values: np.ndarray  # descending: `rank` eigenvalues, then higher-order estimates
    certificate: Certificate


class Side(NamedTuple):
    """The singular vectors of one side of a graph."""

    selection: Selection  # of the operator's rows
    vectors: Tall | np.ndarray  # themselves, or the matrix that makes them of the embedding's rows


@dataclass(frozen=True)
class Published:
    """A solution as users see it."""

    embedding: Tall  # what is aligned and clustered; with `sides`, users see those instead
    error_bound: float
    residual: float
    results: dict[str, Any] = field(default_factory=dict)  # JSON values and arrays in the store
    summary: dict[str, Any] = field(default_factory=dict)  # further columns of the history
    sides: tuple[Side, ...] = ()

    @classmethod
    def of(
        cls, solution: Solution, results: dict[str, Any], summary: dict[str, Any]
    ) -> "Published":
        certificate = solution.certificate
        return cls(
            solution.vectors, certificate.error_bound, certificate.residual, results, summary
        )


class Problem(ABC):
    """Holds the data between steps.

    A problem may be left half changed by an error: the driver then drops it and makes another
    from the last committed state.
    """

    kind: ClassVar[str]
    operator: Operator  # of the data as it stands, once a batch is applied or a state is loaded
    tolerance_factor = 1.0  # the solver is asked for eps or tol times this
    may_grow = False  # whether a rank above `largest_rank` waits for more data, or is refused
    least_ratio = 0.0  # the rank rule passes over eigenvalues below this share of the second
    format = 1  # the oldest format of store that can hold it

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

    def prepare(self, certificate: Certificate, goal: Goal) -> Certificate:
        """The same certificate, in the form that the next step's local path can take up."""
        return certificate

    def save_local(self, local: Any, small: Callable[[np.ndarray], Any]) -> Any:
        """What another process needs of a certificate's `local`, if it can use any."""
        return None

    def load_local(self, stored: Any) -> Any:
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
