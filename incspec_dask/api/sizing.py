"""What a graph's job will need, before any of it is run."""

import math
from dataclasses import dataclass, replace
from numbers import Integral

from incspec_dask.engine.machine import usable_cores
from incspec_dask.engine.placement import parse_size
from incspec_dask.engine.runner import WORKER_SHARE
from incspec_dask.errors import InputError
from incspec_dask.problems.graph.edits import EdgeFormat
from incspec_dask.problems.graph.plan import Site, least_memory, plan_memory, roomy_memory
from incspec_dask.tracking.follow import planned_columns
from incspec_dask.tracking.settings import Settings

NODE_STORE_BYTES = 32  # a row pointer, a degree, an integer id and its place in the index


@dataclass(frozen=True)
class Footprint:
    """Of each process, in bytes."""

    limit: float
    peak: float
    spills: bool  # whether the vectors rest in the store
    resident_share: float  # of the edges, that stay in memory


@dataclass(frozen=True)
class Sizing:
    rank: int
    least: Footprint  # under the least limit that is not refused
    roomy: Footprint  # under the least at which all stays in memory
    given: Footprint | None
    store: float  # bytes, after the first step
    step: float  # and at most for each further one, unless the edges are written anew


def size_job(
    nodes: int,
    edges: int,
    dim: int | None = None,
    rank: int | None = None,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    weighted: bool = False,
    window: str | None = None,
    directed: bool = False,
) -> Sizing:
    """Raises InputError if the job would be refused under `memory_limit`."""
    counts = (("nodes", nodes, 1), ("edges", edges, 0), ("workers", workers, 1))
    for name, count, least in counts:
        if count is not None and not (isinstance(count, Integral) and count >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {count!r}.")
    named = {name: v for name, v in (("dim", dim), ("rank", rank)) if v is not None}
    settings = Settings.given(named, "graph", directed)
    columns, edge_format = planned_columns(settings), EdgeFormat(weighted, window is not None)
    nodes = int(nodes) * (2 if directed else 1)
    job = nodes, 2 * int(edges), columns, edge_format
    site = Site(0, workers, workers, WORKER_SHARE) if workers else Site(0, 1, usable_cores())

    def under(limit: float) -> Footprint:
        plan = plan_memory(replace(site, memory=limit), *job)
        resident = min(plan.resident_entries / (2 * edges), 1.0) if edges else 1.0
        return Footprint(limit, plan.peak, plan.spills, resident)

    width = settings.rank if isinstance(settings.rank, int) else columns
    store = nodes * (NODE_STORE_BYTES + 4 * columns) + 2 * edges * edge_format.entry_bytes
    return Sizing(
        width,
        under(_rounded_up(least_memory(site, *job))),
        under(_rounded_up(roomy_memory(site, *job))),
        None if memory_limit is None else under(parse_size(memory_limit)),
        store,
        4 * nodes * width,
    )


def _rounded_up(size: float) -> float:
    """To two digits, so that it can be typed as it is printed."""
    unit = 10 ** (math.floor(math.log10(size)) - 1)
    return math.ceil(size / unit + 1e-6) * unit
