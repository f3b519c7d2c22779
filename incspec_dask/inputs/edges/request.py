"""What is asked of an input of edges, and what reading it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from incspec_dask.ids.column import IdColumn
from incspec_dask.inputs.edges.pieces import Piece
from incspec_dask.inputs.options import ReadOptions, wants_none
from incspec_dask.inputs.reading import Reading, column_names

Sides = Sequence[IdColumn | None]  # all nodes and None, or the sources and the targets


@dataclass(frozen=True)
class EdgeRequest:
    reading: Reading
    source: Any = None
    target: Any = None
    time: Any = None
    weight: Any = None
    earlier: dict[str, Any] | None = None  # the first input's layout, if this is a later one
    removal: bool = False
    from_files: bool = False

    @classmethod
    def first(cls, options: ReadOptions, sides: str | None, **roles: Any) -> "EdgeRequest":
        weight = "weight" if roles["weight"] is True else roles["weight"]
        # As in networkx, an edge without a weight weighs 1.
        attributes = dict.fromkeys(column_names(weight), 1) | dict.fromkeys(
            column_names(roles["time"])
        )
        reading = Reading(options, column_names(*roles.values()), edges=True, attributes=attributes)
        reading.settled["sides"] = sides
        return cls(reading, **roles)

    @classmethod
    def after(cls, stored: dict[str, Any], options: ReadOptions) -> "EdgeRequest":
        columns = stored["columns"]
        names = columns["names"] if columns else []
        like = names or ([] if columns and stored["from_files"] else None)
        named = names and columns["weight"] is not None
        attributes = (
            {names[columns["weight"]] if named else "weight": 1} if stored["weighted"] else {}
        )
        attributes |= {names[i]: None for i in columns["time"]} if names else {}
        reading = Reading.after(stored, options, like=like, edges=True, attributes=attributes)
        return cls(reading, earlier=stored)

    @property
    def sides(self) -> str | None:
        """directed, bipartite or None."""
        return self.reading.settled.get("sides")

    @property
    def takes_values(self) -> bool:
        """Whether the values of a matrix are weights."""
        if self.earlier is not None:
            return self.earlier["weighted"] and not self.removal
        return not wants_none(self.weight)

    def chosen(self) -> list[str]:
        """The roles for which the user has named a column."""
        choices = {role: getattr(self, role) for role in ("source", "target", "time", "weight")}
        return [r for r, c in choices.items() if not (c is None or c is True or wants_none(c))]

    def layout(self, weighted: bool | None = None, columns: Any = None, times: Any = None) -> Any:
        """What later inputs are told of this one."""
        asked = self.weight is True or "weight" in self.chosen()
        return {
            "weighted": asked if weighted is None else weighted,
            "ignore_time": wants_none(self.time),
            "columns": columns,
            "times": times,
            "from_files": self.from_files,
        }


@dataclass(frozen=True)
class Edges:
    """The rows of one item of input: a file, the files of a pattern, or an object."""

    name: str
    pieces: list[Piece]
    nodes: Sides = None, None
    digests: list[str] = field(default_factory=list)  # of its files that hold rows

    @property
    def latest(self) -> int | None:
        return max((piece.span[1] for piece in self.pieces if piece.span), default=None)
