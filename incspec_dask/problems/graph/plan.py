"""Planning a graph's row blocks and its memory before any is built."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from incspec_dask.engine.panels import NARROW, WIDE
from incspec_dask.engine.runner import Bounds, Runner
from incspec_dask.errors import InputError
from incspec_dask.problems.graph.edits import EdgeFormat

# Sizes and numbers of copies are fitted to the peaks that `benchmarks.cluster` measures.
PROCESS_BYTES = 280e6  # the interpreter and its libraries
NODE_BYTES = 40  # degrees, masses and row pointers, and a share of the ids
# Tall float32 matrices alive at once, shared among the workers; and more while they are on the way.
VECTOR_COPIES, SENT_COPIES = 6, 4
PANEL_COPIES = 4  # of a panel's every row, in a process that takes it through a filter
BLOCK_COPIES = 5  # of a block of vectors, in a task that reads them from the store
BUILD_COPIES = 5  # of a block's entries, while it is sorted and merged
ROW_WORK = 8  # a row costs a product as much as this many entries do
PARALLEL_WORK = 1_000_000  # below this, threads cost more than they save
LEAST_ENTRIES, MOST_ENTRIES = 1 << 16, 1 << 25  # for a block that is sized by memory


@dataclass(frozen=True)
class Site:
    """What a job has to run on."""

    memory: float  # of each process
    workers: int = 1
    threads: int = 1  # over all workers
    usable_share: float = 1.0
    can_spill: bool = True
    blocks: int | None = None  # the user's wish for the least number

    @classmethod
    def of(cls, runner: Runner) -> "Site":
        sizes = runner.memory, runner.workers, runner.threads
        return cls(*sizes, runner.usable_share, runner.can_spill, runner.blocks)

    @property
    def tasks(self) -> int:
        """That run at once in each process."""
        return math.ceil(self.threads / self.workers)

    def has_own_panels(self, columns: int) -> bool:
        """Whether each worker takes all rows of some columns through a filter."""
        return self.workers > 1 and columns > WIDE


@dataclass(frozen=True)
class Plan:
    blocks: int
    row_work: float  # in entries, for cutting them
    resident_entries: float  # how many can stay in memory, over all workers
    spills: bool  # whether the vectors rest in the store
    panel_bytes: int  # in a row of a panel
    local_bytes: float  # for the rows that the local path keeps, on the driver
    peak: float  # the bytes that the largest process is expected to reach

    def resident(self, entries: Sequence[int]) -> list[bool]:
        return (np.cumsum(entries) <= self.resident_entries).tolist()


@dataclass(frozen=True)
class _Layout:
    """One way to hold the vectors, and what it takes of each process."""

    spills: bool
    panel_bytes: int
    held: float  # all the time
    filtering: float  # on top of that, in a filter

    def least_memory(self, site: Site, entries: int, edge_format: EdgeFormat) -> float:
        building = BUILD_COPIES * edge_format.entry_bytes * site.tasks * min(entries, LEAST_ENTRIES)
        return PROCESS_BYTES + (self.held + self.filtering + building) / site.usable_share


def _layouts(site: Site, nodes: int, columns: int) -> list[_Layout]:
    """The fastest first."""
    layouts, copies = [], VECTOR_COPIES + SENT_COPIES * site.has_own_panels(columns)
    for spills in (False, True) if site.can_spill else (False,):
        vectors = 0 if spills else copies * 4 * columns / site.workers
        for lanes in (WIDE, NARROW):
            filtering = PANEL_COPIES * 4 * min(lanes, max(columns, NARROW)) * nodes
            layouts.append(_Layout(spills, 4 * lanes, nodes * (NODE_BYTES + vectors), filtering))
    return layouts


def least_memory(
    site: Site, nodes: int, entries: int, columns: int, edge_format: EdgeFormat
) -> float:
    return _layouts(site, nodes, columns)[-1].least_memory(site, entries, edge_format)


def roomy_memory(
    site: Site, nodes: int, entries: int, columns: int, edge_format: EdgeFormat
) -> float:
    """About the least that keeps all vectors and edges in memory."""
    memory = _layouts(site, nodes, columns)[0].least_memory(site, entries, edge_format)
    job = nodes, entries, columns, edge_format
    while plan_memory(replace(site, memory=memory), *job).resident_entries < entries:
        memory *= 1.02
    return memory


def plan_memory(
    site: Site, nodes: int, entries: int, columns: int, edge_format: EdgeFormat
) -> Plan:
    """Raises InputError if not even one narrow panel and one small block for each thread fit."""
    for layout in _layouts(site, nodes, columns):
        if (least := layout.least_memory(site, entries, edge_format)) <= site.memory:
            break
    else:
        remedy = "" if site.can_spill else " With a store, the vectors can rest there."
        raise InputError(
            f"A graph of {nodes:,} nodes at this rank needs {math.ceil(least / 1e6):,} MB in each "
            f"process, and has {site.memory / 1e6:,.0f} MB. Raise --memory-limit: `incspec plan` "
            f"shows what is needed.{remedy}"
        )
    spare = (site.memory - PROCESS_BYTES) * site.usable_share - layout.held - layout.filtering
    building = BUILD_COPIES * edge_format.entry_bytes * site.tasks  # for each entry of a block
    # Blocks are built while no filter runs.
    block_entries = (spare / 2 + layout.filtering) / building
    blocks = math.ceil(max(entries, 1) / min(max(block_entries, LEAST_ENTRIES), MOST_ENTRIES))
    work = entries + ROW_WORK * nodes
    if layout.spills:  # a block of short rows has the most of them
        passing = BLOCK_COPIES * 4 * columns * site.tasks * work / ROW_WORK
        blocks = max(blocks, math.ceil(passing / layout.filtering))
    if blocks > 1 or work > PARALLEL_WORK:
        blocks = math.ceil(blocks / site.threads) * site.threads
    blocks = min(max(blocks, site.blocks or 1), nodes)

    # Where panels share out the products, blocks share out dense passes alone.
    most_row_work = (min(block_entries, MOST_ENTRIES) * blocks - entries) / nodes
    row_work = max(ROW_WORK, min(columns * site.has_own_panels(columns), most_row_work))

    working = max(layout.filtering, building * entries / blocks)
    # An edit copies a resident block, so each counts twice.
    room = (spare + layout.filtering - working) / (2 * edge_format.entry_bytes)
    sharers = 1 if site.has_own_panels(columns) else site.workers  # of the edges
    edges = min(room, entries / sharers) * edge_format.entry_bytes
    peak = PROCESS_BYTES + layout.held + working + edges
    sizes = layout.panel_bytes, layout.filtering + spare / 2, peak  # no filter runs in a local step
    return Plan(blocks, row_work, room * sharers, layout.spills, *sizes)


def balanced_bounds(
    entries: np.ndarray, blocks: int, row_work: float = ROW_WORK
) -> tuple[Bounds, list[int]]:
    """Blocks of equal work from the entries in each row, and the entries in each block."""
    work = np.cumsum(entries + row_work)
    cuts = np.searchsorted(work, work[-1] * np.arange(1, blocks) / blocks) + 1
    # A hub may span several shares. Every block still gets a row.
    least = np.arange(1, blocks)
    cuts = np.minimum(np.maximum.accumulate((cuts - least).clip(0)), len(entries) - blocks) + least
    bounds = np.array([0, *cuts, len(entries)])
    return tuple(bounds.tolist()), np.add.reduceat(entries, bounds[:-1]).tolist()
