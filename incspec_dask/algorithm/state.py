"""What goes from one step to the next, and the account of a step's work."""

from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from incspec_dask.certify.certificate import Certificate
from incspec_dask.solvers.spectrum import Spectrum
from incspec_dask.theory.rank import RankVote

Status = Literal["converged", "tied", "unconverged"]
Path = Literal["skipped", "local", "warm", "cold"]


@dataclass(frozen=True)
class State:
    certificate: Certificate
    status: Status
    lower: float  # an estimate from below of the smallest eigenvalue
    vote: RankVote = RankVote()

    @property
    def rank(self) -> int:
        return self.certificate.rank


@dataclass(frozen=True)
class Prediction:
    """The paper's forecasts, by their names in the history."""

    perturbation_bound: float | None = None
    distance_bound: float | None = None
    rate: float | None = None
    iteration_bound: int | None = None
    random_start_bound: int | None = None


@dataclass(frozen=True)
class Work:
    """Of one step so far."""

    path: Path = "skipped"
    solves: int = 0
    iterations: int = 0
    trials: int = 0
    higher_order_seconds: float = 0.0
    prediction: Prediction | None = None
    start: Spectrum | None = field(default=None, repr=False)  # of the warm start, on the new matrix

    def along(self, path: Path) -> "Work":
        """A step is named after the longest way that it took."""
        return replace(self, path=max(self.path, path, key=get_args(Path).index))
