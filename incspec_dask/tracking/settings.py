"""The settings that every problem has."""

from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.solvers.registry import SOLVERS

MOST_RANK = 2048
LEAST_EPS = 1e-12


@dataclass(frozen=True)
class Settings:
    rank: int | str = "auto"
    eps: float = 1e-3
    solver: str = "chebyshev"
    seed: int = 0
    strict: bool = False
    max_iterations: int | None = None
    clusters: int | str | None = None

    def __post_init__(self) -> None:
        self._count("rank", 1, "auto")
        self._count("seed", 0)
        self._count("max_iterations", 1, None)
        self._count("clusters", 1, None, "auto")
        if isinstance(self.rank, int) and self.rank > MOST_RANK:
            raise InputError(f"The rank {self.rank} is above the limit of {MOST_RANK}. Lower it.")
        if not (isinstance(self.eps, Real) and LEAST_EPS <= float(self.eps) < 1):
            raise InputError(
                f"eps is a distance between subspaces, from {LEAST_EPS:g} up to but not "
                f"including 1, and {self.eps!r} is not. The default is 1e-3."
            )
        if self.solver not in SOLVERS:
            raise InputError(f"There is no solver {self.solver!r}. Choose {', '.join(SOLVERS)}.")
        object.__setattr__(self, "eps", float(self.eps))
        object.__setattr__(self, "strict", bool(self.strict))

    def _count(self, name: str, least: int, *words: str | None) -> None:
        value = getattr(self, name)
        if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
            object.__setattr__(self, name, int(value))
        elif not (isinstance(value, str | None) and value in words):
            auto = ', or "auto"' * ("auto" in words)
            raise InputError(f"{name} must be a whole number from {least}{auto}, not {value!r}.")


SETTING_NAMES = tuple(field.name for field in fields(Settings))


def split_settings(stored: dict[str, Any]) -> tuple[Settings, dict[str, Any]]:
    """A store's settings as the common ones and the problem's own."""
    own = {name: v for name, v in stored.items() if name not in (*SETTING_NAMES, "kind")}
    return Settings(**{name: stored[name] for name in SETTING_NAMES}), own
