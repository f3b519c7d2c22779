"""How input is read: what the user said, and what earlier input has settled."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.inputs.options import ReadOptions

# A sentence of advice for the commands that create a store. `update` has none of these flags.
_FOR_CREATION = re.compile(
    r"(?<=[.?]) [A-Z](?:[^.]|\.\S)*"
    r"--(source|target|weight|columns?|time|bipartite|directed)(?![\w-]).*?\.(?= |$)"
)


@dataclass
class Reading:
    options: ReadOptions
    named: list[str] = field(default_factory=list)  # columns that the user asked for
    like: list[str] | None = None  # the first input's header, or [] if it had none
    later: bool = False  # whether a store exists already
    # What input has shown so far, as JSON: its decimal mark, its form of times, its kinds of id.
    # It grows while input is read, and decides whatever a later batch leaves open.
    settled: dict[str, Any] = field(default_factory=dict)
    edges: bool = False  # whether rows are edges, and not numbers
    ids: bool = False  # whether each row is an id
    attributes: dict[str, Any] = field(default_factory=dict)  # of edges: those wanted, by default

    @classmethod
    def after(cls, stored: dict[str, Any], options: ReadOptions, **more: Any) -> "Reading":
        """For a later batch. Stores of format 1 keep only the unit and order of times."""
        settled = deepcopy(stored.get("settled", {}))
        settled.setdefault("times", dict(stored.get("times") or stored.get("format") or {}))
        return cls(options.over(stored["options"]), later=True, settled=settled, **more)

    @property
    def times(self) -> dict[str, Any]:
        """The unit, order and zone of times that do not show their own."""
        options = self.options
        given = {"unit": options.time_unit, "order": options.date_order, "zone": options.time_zone}
        return self.settled.get("times", {}) | {key: v for key, v in given.items() if v}

    def stored(self, layout: dict[str, Any]) -> dict[str, Any]:
        return {"options": self.options.stored(), **layout, "settled": self.settled}


def column_names(*choices: Any) -> list[str]:
    """The names among a user's choices of columns, each of which may be a list."""
    lists = [choice if isinstance(choice, list | tuple) else [choice] for choice in choices]
    return [name for names in lists for name in names if isinstance(name, str)]


def lasting(stored: dict[str, Any]) -> dict[str, Any]:
    """What names a replay. Any release must find the same, so as to continue one."""
    return {key: value for key, value in stored.items() if key != "settled"}


@contextmanager
def advising_updates() -> Iterator[None]:
    """Refusals raised inside keep only the advice that an update can follow."""
    try:
        yield
    except InputError as error:
        error.args = (_FOR_CREATION.sub("", str(error)),)
        raise
