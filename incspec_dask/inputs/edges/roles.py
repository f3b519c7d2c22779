"""Which columns of a table are an edge's ends, its time and its weight."""

import logging
import re
from dataclasses import dataclass
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.inputs.edges.adjacency import WIDEST_LIST
from incspec_dask.inputs.edges.id_kinds import FRACTIONS, text_kinds
from incspec_dask.inputs.edges.request import EdgeRequest
from incspec_dask.inputs.headings import WEIGHT_NAMES, find_ends, plain
from incspec_dask.inputs.table import Table
from incspec_dask.inputs.time_columns import choose_time, holds_unix_times

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")
_PAIRS: dict[str, Any] = {"names": [], "width": 2, "ends": [0, 1], "weight": None, "time": []}
log = logging.getLogger("incspec")


@dataclass(frozen=True)
class Roles:
    source: int
    target: int
    weight: int | None
    time: tuple[int, ...]

    @property
    def columns(self) -> list[int]:
        weight = [] if self.weight is None else [self.weight]
        return [self.source, self.target, *self.time, *weight]

    def stored(self, table: Table) -> dict[str, Any]:
        roles = {"ends": [self.source, self.target], "weight": self.weight, "time": list(self.time)}
        return table.layout(self.columns) | roles

    def describe(self, table: Table, time_format: str) -> str:
        parts = [f"source is {table.label(self.source)}", f"target is {table.label(self.target)}"]
        if self.time:
            parts.append(f"time is {' with '.join(map(table.label, self.time))}, {time_format}")
        if self.weight is not None:
            parts.append(f"weight is {table.label(self.weight)}")
        unused = [table.label(i) for i in range(table.own) if i not in self.columns]
        if unused:
            parts.append("not used: " + ", ".join(unused[:5]) + ", ..." * (len(unused) > 5))
        if unused and self.weight is None:
            parts.append("edges have no weights without --weight")
        return "; ".join(parts)


def choose_roles(table: Table, request: EdgeRequest) -> Roles:
    if table.typed and not table.has_names and not table.index:
        _check_array(table, request)
    if table.width < 2:
        raise InputError(
            f"{table.name} has only one column, and an edge needs two: its source and its target. "
            "If the fields are parted by an unusual mark, name it with --delimiter."
        )
    if request.earlier is None:
        roles = _first_roles(table, request)
    else:
        roles = _later_roles(table, request, request.earlier)
    for column in roles.columns:
        if roles.columns.count(column) > 1:
            raise InputError(
                f"{table.name}: {table.label(column)} would serve twice, and each role needs a "
                "column of its own. Check --source, --target, --time and --weight."
            )
    return roles


def _check_array(table: Table, request: EdgeRequest) -> None:
    """Edges stood on their side, as (2, m), have one row of sources and one of targets."""
    first = (request.earlier or {}).get("columns") or {}
    known = request.source is not None or table.own == first.get("width")
    turned = len(table.sample(0)) == 2 < table.own and request.earlier and not request.takes_values
    turned = turned and FRACTIONS not in text_kinds(table.sample(2))
    if table.own < 2 or (not known and (table.own > WIDEST_LIST or turned)):
        raise InputError(
            f"An array of edges has the shape (m, 2), and this one has {table.own} columns. Give "
            "one row for each edge, as in [(source, target)], or give a square adjacency matrix; "
            "an array of the shape (2, m) needs transposing."
        )


def _first_roles(table: Table, request: EdgeRequest) -> Roles:
    source, target = (
        None if choice is None else table.find(choice, option)
        for choice, option in ((request.source, "--source"), (request.target, "--target"))
    )
    explicit = source is not None and target is not None
    konect = _KONECT.match(table.first_line)
    if konect and konect[1] == "bip" and not (explicit or request.sides == "bipartite"):
        raise InputError(
            f"{table.name} is a bipartite KONECT list, which numbers each side from 1, so that "
            "different nodes would be merged. Pass --bipartite, or "
            "--source 1 --target 2 if equal numbers do mean the same node."
        )
    weight = table.find(request.weight, "--weight") if "weight" in request.chosen() else None
    time = () if request.time is None else choose_time(table, request.time)
    source, target = _find_ends(table, source, target, {weight, *time}, request.time is None)

    free = [i for i in range(table.width) if i not in (source, target, weight, *time)]
    if request.time is None and free:
        by_format = konect and 3 in free and table.kind(3) == "number"
        time = (3,) if by_format else choose_time(table, None, free)
        free = [i for i in free if i not in time]
    if request.weight is True:
        weight = _find_weight(table, free, None)
    if request.time is None and request.weight is None and not (time or explicit or konect):
        _refuse_unexplained(table, free)
    if not (explicit or find_ends(table.names or [])):
        _doubt_ends(table, source, target, free, request.sides == "bipartite")
    return Roles(source, target, weight, time)


def _find_ends(
    table: Table, source: int | None, target: int | None, taken: set[Any], skip_times: bool
) -> tuple[int, int]:
    if source is not None and target is not None:
        return source, target
    taken = taken | {source, target}
    named = find_ends(table.names or []) if table.has_names or table.index else None
    if not named and len(table.index) == 2:  # as a groupby leaves them
        levels = not any(table.title(i).startswith("__") for i in table.index)
        values = [i for i in range(table.own) if i not in table.index]
        if len(values) < 2 or (levels and all(table.kind(i) == "number" for i in values)):
            named = table.index[0], table.index[1]
    free = [
        i for i in range(table.width) if i not in taken and (i < table.own or i in (named or ()))
    ]
    if named and (candidates := [i for i in named if i in free]):
        free = candidates + [i for i in free if i not in named]
    elif table.own > 2 or table.has_names:
        free = [i for i in free if not _is_no_end(table, i, skip_times)]
    if len(free) < (source, target).count(None):
        raise InputError(
            f"{table.name} seems to lack the source or the target of its edges: it has "
            f"{', '.join(map(table.label, range(min(table.width, 8))))}. "
            "Give both as columns. If they are there, name them with --source and --target."
        )
    first = free.pop(0) if source is None else source
    return first, free[0] if target is None else target


def _is_no_end(table: Table, column: int, skip_times: bool) -> bool:
    name = plain(table.title(column))
    if name in ("weight", "weights"):
        return True
    if table.own > 2:
        counted = name == "id" and len(set(cells := table.sample(column))) == len(cells)
        if counted or table.is_row_index(column) or name in ("edgeid", "rowid"):
            return True
    if not name and not any(table.sample(column)):
        return True
    timed = table.kind(column) in ("date", "clock") or (name and choose_time(table, None, [column]))
    return skip_times and bool(timed)


def _doubt_ends(table: Table, source: int, target: int, free: list[int], apart: bool) -> None:
    """Warns if columns that were taken for the ends by their place alone do not look the part."""
    sources, targets = set(table.sample(source)), set(table.sample(target))
    # In triples the relation stands between the two ends.
    shared = [i for i in free[:20] if i < table.own and sources & set(table.sample(i))]
    few = len(targets) <= len(table.sample(target)) / 2
    rivals = [i for i in free[:20] if few and len(set(table.sample(i))) >= 2 * len(targets)]
    rivals = [i for i in (*([] if apart else shared), *rivals) if table.kind(i) != "date"]
    labels = [i for i in free if table.is_row_index(i) and table.title(i) != "index"]
    if rivals and not sources & targets and table.kind(rivals[0]) == table.kind(source):
        doubt = f"if {table.label(rivals[0])} is meant, pass --target {rivals[0] + 1}"
    elif FRACTIONS in text_kinds(sources | targets):
        doubt = "their ids have fractions, so check --source and --target"
    elif (
        len(free) > 1
        and _numbers(table, free[:20])
        and all(re.fullmatch(r"\d?(\.0)?", cell) for cell in targets)
    ):
        doubt = "if it is a matrix, leave its corner blank" + ", and pass --bipartite" * (not apart)
    elif any(table.kind(i) == "text" or table.title(i).isalpha() for i in labels):
        doubt = "if its index holds nodes, make that a column, or for a matrix pass --bipartite"
    else:
        return
    log.warning(
        f"{table.name}: edges go from {table.label(source)} to {table.label(target)}; {doubt}"
    )


def _refuse_unexplained(table: Table, free: list[int]) -> None:
    """Without a header, further numbers could be anything."""
    numbers = _numbers(table, free[:50])
    if table.has_names or not numbers or len(table.index) > 1:
        return
    if holds_unix_times(table, 0) and not holds_unix_times(table, 1):
        raise InputError(
            f"{table.name}: column 1 looks like a time and not like a node. If it is, pass "
            "--time 1 --source 2 --target 3; if not, --source 1 --target 2."
        )
    position = numbers[0] + 1
    raise InputError(
        f"{table.name}: column {position} (first value {table.sample(numbers[0])[0]}) could be a "
        f"time or a weight. Pass --time {position} or --weight {position}, or --time none to "
        "leave it out."
    )


def _later_roles(table: Table, request: EdgeRequest, earlier: dict[str, Any]) -> Roles:
    """Columns are matched with the first input's by name, else by position, else by their looks."""
    first = earlier["columns"] or _PAIRS
    places = _match_columns(table, first)
    unnamed = first["names"] and not (table.has_names or request.from_files)
    if unnamed and table.own > 2 and first["ends"] != [0, 1]:
        raise InputError(
            f"The first input's columns were {', '.join(first['names'][:8])}, and these rows do "
            "not say which is which. Give a DataFrame with those names, or pairs."
        )
    if all(end in places for end in first["ends"]):
        source, target = (places[end] for end in first["ends"])
    elif table.own == 2 or table.has_names or first["ends"] == [0, 1]:
        source, target = _find_ends(table, None, None, set(), skip_times=True)
    else:
        raise InputError(
            f"{table.name} has {table.own} columns, and the store's first input had "
            f"{first['width']}. Give the same columns, or only the source and the target."
        )
    if first["names"] and table.has_names and not find_ends(table.names or []):
        _check_names(table, first, (source, target), request)
    free = [i for i in range(table.width) if i not in (source, target)]
    if request.removal:
        return Roles(source, target, None, ())
    weight = places.get(first["weight"])
    time = tuple(places[i] for i in first["time"] if i in places)
    if free and not earlier["ignore_time"] and not 0 < len(time) == len(first["time"]):
        time = choose_time(table, None, [i for i in free if i != weight])
    free = [i for i in free if i not in time]
    # Pairs from Python count once each, but a file that has lost its weights is a mistake.
    lost = first["weight"] is not None and request.from_files
    expected = lost or min(free, default=table.own) < table.own
    if earlier["weighted"] and weight is None and expected:
        weight = _find_weight(table, free, first["weight"])
    unused = _numbers(table, [i for i in free[:50] if i != weight])
    if unused and table.own > first["width"] and not table.has_names:
        log.warning(
            f"{table.name}: {table.label(unused[-1])} is not used, since the first input had none"
        )
    return Roles(source, target, weight, time)


def _check_names(
    table: Table, first: dict[str, Any], ends: tuple[int, int], request: EdgeRequest
) -> None:
    """Ends under other names are taken only from a table that is otherwise like the first."""
    wanted = [first["names"][i] for i in first["ends"]]
    if [table.index_of(name) for name in wanted] == list(ends):
        return
    fault = (
        f"{table.name} has no columns named {wanted[0]!r} and {wanted[1]!r}, as the first input had"
    )
    kinds = text_kinds(cell for end in ends for cell in table.sample(end))
    known = [kind for side in request.reading.settled.get("ids", [kinds]) for kind in side]
    new = {kind.split()[0] for kind in kinds} - {kind.split()[0] for kind in known}
    if new or table.own not in (2, first["width"]):
        raise InputError(f"{fault}. If it does list edges, give its columns those names.")
    log.warning(f"{fault}; {table.label(ends[0])} and {table.label(ends[1])} are taken for them")


def _match_columns(table: Table, first: dict[str, Any]) -> dict[int, int]:
    used = [*first["ends"], first["weight"], *first["time"]]
    used = [i for i in used if i is not None]
    if first["names"] and (table.has_names or table.index):
        found = {i: table.index_of(first["names"][i]) for i in used if first["names"][i]}
        if all(found.get(end) is not None for end in first["ends"]):
            return {i: place for i, place in found.items() if place is not None}
    ends = find_ends(table.names or []) if table.has_names else None
    fits = table.own == first["width"] and (ends is None or set(ends) == set(first["ends"]))
    if fits and first["names"] and table.has_names:
        # A name that has moved shows that positions cannot be trusted.
        fits = all(found.get(i) in (None, i) for i in used)
    wider = table.own > first["width"] and not table.has_names
    named = dict(zip(first["ends"], ends or (), strict=False))  # names say which end is which
    return {i: i for i in used} | named if fits or wider else {}


def _numbers(table: Table, free: list[int]) -> list[int]:
    return [
        i for i in free if i < table.own and table.kind(i) == "number" and not table.is_row_index(i)
    ]


def _find_weight(table: Table, free: list[int], before: int | None) -> int:
    named = [i for i in free if plain(table.title(i)) in WEIGHT_NAMES]
    numbers = _numbers(table, free)
    if named:
        return named[0]
    if not table.has_names and (before in numbers or len(numbers) == 1):
        return before if before in numbers else numbers[0]
    raise InputError(
        f"The graph is weighted, but no column of {table.name} can be told for the weight. "
        "Add a column named weight."
    )
