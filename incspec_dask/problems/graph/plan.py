"""Planning a graph's row blocks and its memory before any is built."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from incspec_dask.engine.runner import Bounds, Runner
from incspec_dask.errors import InputError
from incspec_dask.problems.graph.edits import EdgeFormat

PROCESS_BYTES = 300e6  # the interpreter and its libraries
WORKER_SHARE = 0.7  # dask spills and pauses a worker well before its limit
NODE_BYTES = 80  # the id table, degrees and row pointers
VECTOR_COPIES = 8  # tall float32 blocks alive at once, shared among the workers
GATHERED_COPIES = 4  # and the whole panels of up to 16 columns that each worker holds
BUILD_COPIES = 5  # of a block's entries, while it is sorted and merged
ROW_WORK = 8  # a row costs a product as much as this many entries do
PARALLEL_WORK = 1_000_000  # below this, threads cost more than they save
LEAST_ENTRIES, MOST_ENTRIES = 1 << 16, 1 << 25  # for a block that is sized by memory


@dataclass(frozen=True)
class Plan:
    blocks: int
    resident_entries: float  # how many can stay in memory, over all workers

    def resident(self, entries: Sequence[int]) -> list[bool]:
        return (np.cumsum(entries) <= self.resident_entries).tolist()


def plan_memory(
    runner: Runner, nodes: int, entries: int, columns: int, edge_format: EdgeFormat
) -> Plan:
    """Raises InputError if not even the vectors and one small block for each thread fit."""
    share = WORKER_SHARE if runner.remote else 1.0
    copies = VECTOR_COPIES * columns / runner.workers + GATHERED_COPIES * min(columns, 16)
    fixed = PROCESS_BYTES * share + nodes * (NODE_BYTES + 4 * copies)
    building = BUILD_COPIES * edge_format.entry_bytes * math.ceil(runner.threads / runner.workers)
    least = fixed + building * min(entries, LEAST_ENTRIES)
    if least > runner.memory * share:
        raise InputError(
            f"A graph of {nodes:,} nodes at this rank needs {math.ceil(least / share / 1e6):,} MB "
            f"in each process, and has {runner.memory / 1e6:,.0f} MB. Raise --memory-limit, add "
            "workers, or lower --rank."
        )
    spare = runner.memory * share - fixed
    block_entries = min(max(spare / 2 / building, LEAST_ENTRIES), MOST_ENTRIES)
    blocks = math.ceil(max(entries, 1) / block_entries)
    if blocks > 1 or entries + ROW_WORK * nodes > PARALLEL_WORK:
        blocks = math.ceil(blocks / runner.threads) * runner.threads
    blocks = min(max(blocks, runner.blocks or 1), nodes)
    # An edit copies a resident block, so each counts twice.
    room = (spare - building * entries / blocks) / (2 * edge_format.entry_bytes)
    return Plan(blocks, room * runner.workers)


def balanced_bounds(entries: np.ndarray, blocks: int) -> tuple[Bounds, list[int]]:
    """Blocks of equal work from the entries in each row, and the entries in each block."""
    work = np.cumsum(entries + ROW_WORK)
    cuts = np.searchsorted(work, work[-1] * np.arange(1, blocks) / blocks) + 1
    # A hub may span several shares. Every block still gets a row.
    least = np.arange(1, blocks)
    cuts = np.minimum(np.maximum.accumulate((cuts - least).clip(0)), len(entries) - blocks) + least
    bounds = np.array([0, *cuts, len(entries)])
    return tuple(bounds.tolist()), np.add.reduceat(entries, bounds[:-1]).tolist()
