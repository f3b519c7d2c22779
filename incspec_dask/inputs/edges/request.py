"""What is asked of an input of edges, and what reading it gives."""

from dataclasses import dataclass, field
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.ids.column import IdColumn
from incspec_dask.inputs.edges.pieces import Piece
from incspec_dask.inputs.options import ReadOptions, wants_none


@dataclass(frozen=True)
class EdgeRequest:
    options: ReadOptions
    source: Any = None
    target: Any = None
    time: Any = None
    weight: Any = None
    earlier: dict[str, Any] | None = None  # how the first input was read, if this is a later one
    removal: bool = False
    from_files: bool = False

    @property
    def takes_values(self) -> bool:
        """Whether the values of a matrix are weights."""
        if self.earlier is not None:
            return self.earlier["weighted"] and not self.removal
        return not wants_none(self.weight)

    def reading(
        self, weighted: bool, columns: dict[str, Any] | None = None, times: Any = None
    ) -> dict[str, Any]:
        """What later inputs are told of this one."""
        return self.earlier or {
            "options": self.options.stored(),
            "weighted": weighted,
            "ignore_time": wants_none(self.time),
            "columns": columns,
            "times": times,
            "from_files": self.from_files,
        }

    def refuse_columns(self, name: str, *roles: str) -> None:
        for role in roles:
            choice = getattr(self, role)
            if not (choice is None or choice is True or wants_none(choice)):
                raise InputError(f"{name} has no columns to choose from. Leave out --{role}.")


@dataclass(frozen=True)
class Edges:
    """The rows of one item of input: a file, the files of a pattern, or an object."""

    name: str
    pieces: list[Piece]
    nodes: IdColumn | None = None
    digests: list[str] = field(default_factory=list)  # of its files that hold rows

    @property
    def latest(self) -> int | None:
        return max((piece.span[1] for piece in self.pieces if piece.span), default=None)
