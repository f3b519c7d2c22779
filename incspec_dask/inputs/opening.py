"""The one way in: any files or object as tables and arrays, and tasks that read them."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.inputs.arrays import Array, anchored, check_zarr_inside
from incspec_dask.inputs.feed import Workspace
from incspec_dask.inputs.formats import open_file
from incspec_dask.inputs.headings import find_ends, fold
from incspec_dask.inputs.objects import DaskTable, open_object
from incspec_dask.inputs.reading import Reading
from incspec_dask.inputs.sources import Source, expand, is_paths
from incspec_dask.inputs.table import PROGRESS_SECONDS, Table

WAVE = 8  # tasks for each thread, between two looks at the clock
Job = tuple[Table, Callable[[Table], Any]]
log = logging.getLogger("incspec")


@dataclass(frozen=True)
class Item:
    """What makes one step: an object, a file, or the files of a folder or pattern."""

    name: str
    parts: list[Table | Array]
    sources: list[Source] = field(default_factory=list)  # one for each part, if they are files


def open_input(workspace: Workspace, data: Any, reading: Reading, name: str) -> list[Item]:
    """`name` is what messages call an object. `reading` learns what the input settles."""
    if is_paths(data):
        items = _open_files(workspace, expand(data, workspace), reading)
    else:
        items = [Item(name, [open_object(data, name, reading)])]
    for item in items:
        for i, part in enumerate(item.parts):
            if isinstance(part, Array) and part.is_zarr:
                item.parts[i] = replace(part, values=anchored(part.values, part.name))
    tables = [part for item in items for part in item.parts if isinstance(part, Table)]
    if len(marks := {table.shown_decimal() for table in tables} - {None}) == 1:
        reading.settled.setdefault("decimal", marks.pop())
    for table in tables:
        table.usual_decimal = reading.settled.get("decimal")
        log_notes(table.notes)
        table.notes = []
    return items


def read_parts(workspace: Workspace, jobs: Sequence[Job]) -> list[list[Any]]:
    """Each job's results for the parts of its table. Tasks run where the rows are."""
    parts = [[] if t.here or isinstance(t, DaskTable) else t.parts() for t, _ in jobs]
    done = _in_waves(
        workspace, [(job[1], part) for job, own in zip(jobs, parts, strict=True) for part in own]
    )
    results = []
    for (table, task), own in zip(jobs, parts, strict=True):
        found = [_attempt(task, table)] if table.here else list(islice(done, len(own)))
        if isinstance(table, DaskTable):
            read = partial(_attempt_partition, task, table)
            found = compute_lazy(workspace, read, table.frame, table.name)
        elif not table.typed and len(own) > 1 and any(isinstance(r, InputError) for r, _ in found):
            # Text was cut at line ends, perhaps inside quotes, and its parts cannot number lines.
            found = workspace.runner.compute(_attempt, [task], [table])
        for result, notes in found:
            log_notes(notes)
            if isinstance(result, InputError):
                raise result
        results.append([result for result, _ in found])
    return results


def compute_lazy(workspace: Workspace, task: Any, lazy: Any, name: str) -> list[Any]:
    """`task(chunk, number)`. dask runs its own collections, whose chunks may share work."""
    from dask.base import compute
    from dask.delayed import delayed

    client = getattr(workspace.runner, "client", None)
    check_zarr_inside(lazy, name, client)
    chunks = lazy.to_delayed()
    chunks = chunks if isinstance(chunks, list) else chunks.ravel()
    calls = [delayed(task, pure=False)(chunk, number) for number, chunk in enumerate(chunks)]
    return list(compute(*calls, scheduler=client or "threads"))


def _in_waves(workspace: Workspace, calls: list[tuple[Any, Table]]) -> Iterator[Any]:
    size, due = WAVE * max(workspace.runner.threads, 1), time.monotonic() + PROGRESS_SECONDS
    for start in range(0, len(calls), size):
        if time.monotonic() > due:
            log.info("%d of %d parts of the input are read", start, len(calls))
            due = time.monotonic() + PROGRESS_SECONDS
        yield from workspace.runner.compute(
            _attempt, *zip(*calls[start : start + size], strict=True)
        )


def _attempt(task: Callable[[Table], Any], table: Table) -> tuple[Any, list[str]]:
    """If a task raised, others would go on writing after the store had been cleared up."""
    table.notes = []
    try:
        return task(table), table.notes
    except InputError as error:
        return error, table.notes


def _attempt_partition(task: Any, table: DaskTable, frame: Any, number: int) -> Any:
    return _attempt(task, table.part(frame, number))


def log_notes(notes: list[str]) -> None:
    for note in dict.fromkeys(notes):
        log.warning("%s", note)


def _open_files(workspace: Workspace, groups: list[list[Source]], reading: Reading) -> list[Item]:
    """The first file with rows shows the others what their header would be."""
    sources, runner = [source for group in groups for source in group], workspace.runner
    opened: list[Any] = []
    while reading.like is None and len(opened) < len(sources):
        opened.append(first := open_file(sources[len(opened)], reading, runner.memory))
        if isinstance(first, Table) and not first.is_empty:
            reading = replace(reading, like=(first.names or [])[: first.own])
    with ThreadPoolExecutor() as pool:  # object stores answer slowly
        opener = partial(open_file, reading=reading, memory=runner.memory)
        opened += pool.map(opener, sources[len(opened) :])
    remaining = iter(opened)
    items = [Item(group[0].name, [next(remaining) for _ in group], group) for group in groups]
    for item in items:
        tables = [part for part in item.parts if isinstance(part, Table) and not part.is_empty]
        for table in tables[1:]:
            if not _belong_together(tables[0], table):
                raise InputError(
                    f"{table.name} is not laid out like {tables[0].name}, and they would be read "
                    "as one. Move one of them away, or name the files by a pattern such as '*.csv'."
                )
    return items


def _belong_together(first: Table, other: Table) -> bool:
    if first.has_names and other.has_names and first.names and other.names:
        shared = {*map(fold, first.names[: first.own])} & {*map(fold, other.names)}
        ends = find_ends(first.names) and find_ends(other.names)
        return bool(ends) or len(shared) >= min(2, first.own, other.own)
    marks = [getattr(table, "delimiter", None) for table in (first, other)]
    alike = first.has_names == other.has_names or None in marks or marks[0] == marks[1]
    return alike and (first.own == other.own or marks[0] == marks[1] != " ")
