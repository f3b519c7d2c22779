"""The settings that every problem has."""

from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.solvers.registry import SOLVERS

MOST_RANK = 2048
LEAST_ACCURACY = 1e-12
DIM_TOL = 1e-2  # features gain nothing from smaller residuals
ADDED_LATER = ("tol", "dim")  # stores of the first release lack these


@dataclass(frozen=True)
class Settings:
    rank: int | str = "auto"
    eps: float | None = 1e-3  # None where tol replaces it
    solver: str = "chebyshev"
    seed: int = 0
    strict: bool = False
    max_iterations: int | None = None
    clusters: int | str | None = None
    tol: float | None = None
    dim: int | None = None

    @classmethod
    def given(cls, options: dict[str, Any], kind: str, directed: bool = False) -> "Settings":
        """From a user's keywords, with what `dim` and `tol` imply."""
        named = {name for name, value in options.items() if value is not None}
        for one, other, reason in (
            ("dim", "rank", "--dim sets the rank itself"),
            ("dim", "eps", "--dim stops by --tol, which needs no gap"),
            ("tol", "eps", "each is a rule for when to stop"),
        ):
            if {one, other} <= named:
                raise InputError(
                    f"--{one} and --{other} cannot go together: {reason}. Leave one out."
                )
        implied: dict[str, Any] = {}
        if "dim" in named:
            implied["rank"] = _rank_for(options["dim"], kind, directed)
            implied["tol"] = options["tol"] if "tol" in named else DIM_TOL
        if named & {"dim", "tol"}:
            implied["eps"] = None
        return cls(**options | implied)

    def __post_init__(self) -> None:
        self._count("rank", 1, "auto")
        self._count("seed", 0)
        self._count("max_iterations", 1, None)
        self._count("clusters", 1, None, "auto")
        self._count("dim", 1, None)
        if isinstance(self.rank, int) and self.rank > MOST_RANK:
            raise InputError(f"The rank {self.rank} is above the limit of {MOST_RANK}. Lower it.")
        if self.tol is None:
            self._share("eps", "a distance between subspaces", "The default is 1e-3.")
        else:
            self._share("tol", "a residual over the matrix's norm", "For features, take 1e-2.")
        if self.solver not in SOLVERS:
            raise InputError(f"There is no solver {self.solver!r}. Choose {', '.join(SOLVERS)}.")
        object.__setattr__(self, "strict", bool(self.strict))

    @property
    def accuracy(self) -> float:
        """tol, or else eps."""
        accuracy = self.eps if self.tol is None else self.tol
        assert accuracy is not None
        return accuracy

    def stored(self) -> dict[str, Any]:
        """Without those that the first release lacks, unless they are used."""
        named = {name: getattr(self, name) for name in SETTING_NAMES}
        return {name: v for name, v in named.items() if v is not None or name not in ADDED_LATER}

    def _count(self, name: str, least: int, *words: str | None) -> None:
        value = getattr(self, name)
        if _is_whole(value) and int(value) >= least:
            object.__setattr__(self, name, int(value))
        elif not (isinstance(value, str | None) and value in words):
            auto = ', or "auto"' * ("auto" in words)
            raise InputError(f"{name} must be a whole number from {least}{auto}, not {value!r}.")

    def _share(self, name: str, meaning: str, advice: str) -> None:
        value = getattr(self, name)
        if not (isinstance(value, Real) and LEAST_ACCURACY <= float(value) < 1):
            raise InputError(
                f"{name} is {meaning}, from {LEAST_ACCURACY:g} up to but not including 1, and "
                f"{value!r} is not. {advice}"
            )
        object.__setattr__(self, name, float(value))


SETTING_NAMES = tuple(field.name for field in fields(Settings))


def split_settings(stored: dict[str, Any]) -> tuple[Settings, dict[str, Any]]:
    """A store's settings as the common ones and the problem's own."""
    own = {name: v for name, v in stored.items() if name not in (*SETTING_NAMES, "kind")}
    return Settings(**{name: stored[name] for name in SETTING_NAMES if name in stored}), own


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _rank_for(dim: Any, kind: str, directed: bool) -> int:
    if kind != "graph":
        raise InputError(f"--dim is for graphs. For {kind}, give --rank, and perhaps --tol.")
    if not (_is_whole(dim) and 1 <= dim < MOST_RANK):
        raise InputError(f"dim must be a whole number from 1 to {MOST_RANK - 1}, not {dim!r}.")
    if directed and dim % 2:
        raise InputError(
            f"With --directed, --dim must be even, and {dim} is not: half of the features are for "
            "sending, and half for receiving."
        )
    return int(dim) // (2 if directed else 1) + 1
