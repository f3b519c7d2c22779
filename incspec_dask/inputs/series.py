"""A series, from files or from memory, as the steps of a run."""

from itertools import pairwise
from typing import Any

import numpy as np
import xxhash

from incspec_dask.errors import InputError
from incspec_dask.inputs.feed import Feed, Workspace
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.reading import Reading, column_names
from incspec_dask.inputs.replay import Replay
from incspec_dask.inputs.sources import combine_digests
from incspec_dask.problems.ssa.cadence import Cadence
from incspec_dask.problems.ssa.intake import LARGEST_VALUE, SeriesBatch


def series_feed(
    workspace: Workspace,
    series: Any,
    options: ReadOptions,
    *,
    column: Any,
    time: Any,
    resample: dict[str, Any] | None,
    replay: Replay,
) -> Feed:
    reading = Reading(options, column_names(column, time))
    items, digests, layout = _load(workspace, series, reading, {"column": column, "time": time})
    whole = _joined(items)
    if resample and resample["timed"] != (whole.times is not None):
        raise InputError(
            "This series has no timestamps, so resample counts rows, as in '30/20'. To resample "
            "by time, name a time column with --time."
            if resample["timed"]
            else "This series has timestamps, so resample takes durations, as in '30min/20min'."
        )
    cadence = None
    if whole.times is not None and len(whole.times):
        cadence = Cadence.of(whole.times, layout.pop("zone") or options.time_zone)
        if not resample:
            cadence.strides(whole.times)  # refuses uneven times before any step is taken

    if replay.active:
        bounds = replay.cut(len(whole.values), whole.times).bounds
        files = {len(bounds) - 2: [digest for item in digests for digest in item]}
    else:
        _check_order(items, series)
        bounds = np.cumsum([0, *(len(item.values) for item in items)]).tolist()
        files = dict(enumerate(digests))

    def batch(position: int) -> SeriesBatch:
        rows = slice(*bounds[position : position + 2])
        times = None if whole.times is None else whole.times[rows]
        return SeriesBatch(whole.values[rows], times, cadence)

    content = [
        a if a is None else xxhash.xxh3_128_hexdigest(a.data) for a in (whole.values, whole.times)
    ]
    fingerprint = combine_digests(*content, bounds)
    return Feed(len(bounds) - 1, batch, fingerprint, files, reading.stored(layout))


def series_update(
    workspace: Workspace, add: Any, stored: dict[str, Any], options: ReadOptions, last: int | None
) -> Feed:
    """One step for each path, read as the first file was. `last` is the newest reading's time."""
    reading = Reading.after(stored, options, like=stored.get("names"))
    items, digests, _ = _load(workspace, [] if add is None else add, reading, stored, last)
    _check_order(items, add)
    kept = stored | {"settled": reading.settled}
    return Feed(len(items), items.__getitem__, "", dict(enumerate(digests)), kept)


def _load(
    workspace: Workspace, data: Any, reading: Reading, like: dict[str, Any], last: int | None = None
) -> tuple[list[SeriesBatch], list[list[str]], dict[str, Any]]:
    """Each item's readings and digests, and their layout. `like` is a layout, or a choice."""
    chosen = not reading.later and (like["column"] is not None or like["time"] is not None)
    if not chosen and (values := _plain_values(data)) is not None:
        return [SeriesBatch(values, None)], [[]], {"time": False}
    # Tables need pyarrow, which is slow to import.
    from incspec_dask.inputs.opening import open_input
    from incspec_dask.inputs.series_tables import read_series

    items = open_input(workspace, data, reading, "the series")
    parts = [part for item in items for part in item.parts]
    batches, layout = read_series(parts, reading, like, workspace.runner.memory, last)
    remaining = iter(batches)
    joined = [_joined([next(remaining) for _ in item.parts]) for item in items]
    digests = [[combine_digests("add", file.digest()) for file in item.sources] for item in items]
    return joined, digests, layout


def _plain_values(data: Any) -> np.ndarray | None:
    """The values of a bare array or list, unless they need a closer look."""
    if type(data) is np.ndarray:
        plain = data.ndim == 1 and data.dtype.kind in "iuf"
    else:
        plain = isinstance(data, list | tuple) and all(isinstance(x, float) for x in data)
    values = np.array(data, float) if plain else None
    return None if values is None or np.any(np.abs(values) > LARGEST_VALUE) else values


def _joined(batches: list[SeriesBatch]) -> SeriesBatch:
    """All the readings, in time order."""
    batches = [batch for batch in batches if len(batch.values)] or batches[:1]
    values = (
        np.concatenate([batch.values for batch in batches]) if batches[1:] else batches[0].values
    )
    timed = [batch.times for batch in batches if batch.times is not None]
    if not timed:
        return SeriesBatch(values, None)
    if len(timed) < len(batches):
        raise InputError(
            "Some of these files have timestamps and some have none. Give all of them a time "
            "column. Or pass --time none."
        )
    order = np.argsort(times := np.concatenate(timed), kind="stable")
    return SeriesBatch(values[order], times[order])


def _check_order(items: list[SeriesBatch], paths: Any) -> None:
    timed = [(i, item.times) for i, item in enumerate(items) if item.time is not None]
    for (first, earlier), (second, later) in pairwise(timed):
        if earlier is not None and later is not None and later[0] < earlier[-1]:
            raise InputError(
                f"{paths[second]} starts before {paths[first]} ends. Each file is a step, so give "
                "them in time order, without overlap."
            )
