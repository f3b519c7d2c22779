"""A series, from files or from memory, as the steps of a run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.inputs.feed import Feed, Workspace
from incspec_dask.inputs.options import ReadOptions
from incspec_dask.inputs.replay import Replay
from incspec_dask.inputs.sources import combine_digests, expand, is_paths
from incspec_dask.problems.ssa.cadence import Cadence
from incspec_dask.problems.ssa.intake import LARGEST_VALUE, SeriesBatch


@dataclass(frozen=True)
class _Loaded:
    items: list[SeriesBatch]  # one for each path given, or one for data in memory
    digests: list[list[str]]  # of each item's files
    reading: dict[str, Any]
    zone: str | None = None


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
    loaded = _load(workspace, series, options, {"column": column, "time": time})
    whole = _joined(loaded.items)
    if resample and resample["timed"] != (whole.times is not None):
        raise InputError(
            "This series has no timestamps, so resample counts rows, as in '30/20'. To resample "
            "by time, name a time column with --time."
            if resample["timed"]
            else "This series has timestamps, so resample takes durations, as in '30min/20min'."
        )
    cadence = None
    if whole.times is not None and len(whole.times):
        cadence = Cadence.of(whole.times, loaded.zone)
        if not resample:
            cadence.strides(whole.times)  # refuses uneven times before any step is taken

    if replay.active:
        bounds = replay.cut(len(whole.values), whole.times).bounds
        files = {len(bounds) - 2: [digest for item in loaded.digests for digest in item]}
    else:
        _check_order(loaded.items, series)
        bounds = np.cumsum([0, *(len(item.values) for item in loaded.items)]).tolist()
        files = dict(enumerate(loaded.digests))

    def batch(position: int) -> SeriesBatch:
        rows = slice(*bounds[position : position + 2])
        times = None if whole.times is None else whole.times[rows]
        return SeriesBatch(whole.values[rows], times, cadence)

    fingerprint = combine_digests(_digest(whole.values), _digest(whole.times), bounds)
    reading = loaded.reading | {"options": options.stored()}
    return Feed(len(bounds) - 1, batch, fingerprint, files, reading)


def series_update(
    workspace: Workspace, add: Any, reading: dict[str, Any], options: ReadOptions
) -> Feed:
    """One step for each path, read as the first file was."""
    loaded = _load(workspace, [] if add is None else add, options.over(reading["options"]), reading)
    _check_order(loaded.items, add)
    return Feed(len(loaded.items), loaded.items.__getitem__, "", dict(enumerate(loaded.digests)))


def _load(workspace: Workspace, data: Any, options: ReadOptions, like: dict[str, Any]) -> _Loaded:
    """`like` is the user's choice of columns, or how the run's first input was read."""
    starting = "options" not in like
    chosen = starting and (like["column"] is not None or like["time"] is not None)
    if not chosen and (values := _plain_values(data)) is not None:
        return _Loaded([SeriesBatch(values, None)], [[]], {"time": False})
    # Tables need pyarrow, which is slow to import.
    from incspec_dask.inputs.series_tables import read_files, read_memory

    if not is_paths(data):
        batch, reading, zone = read_memory(data, options, like)
        return _Loaded([_joined([batch])], [[]], reading, zone or options.time_zone)
    sources = expand(data, workspace)
    batches, reading = read_files([source for item in sources for source in item], options, like)
    remaining = iter(batches)
    items = [_joined([next(remaining) for _ in item]) for item in sources]
    digests = [[combine_digests("add", source.digest()) for source in item] for item in sources]
    return _Loaded(items, digests, reading, options.time_zone)


def _plain_values(data: Any) -> np.ndarray | None:
    """The values of a bare array or list, unless they need a closer look."""
    if type(data) is np.ndarray:
        plain = data.ndim == 1 and data.dtype.kind in "iuf"
    else:
        plain = isinstance(data, list | tuple) and all(isinstance(x, float) for x in data)
    if not plain:
        return None
    values = np.array(data, float)
    return None if np.any(np.abs(values) > LARGEST_VALUE) else values


def _joined(batches: list[SeriesBatch]) -> SeriesBatch:
    """All the readings, in time order."""
    batches = [batch for batch in batches if len(batch.values)] or batches[:1]
    values = np.concatenate([batch.values for batch in batches])
    timed = [batch.times for batch in batches if batch.times is not None]
    if not timed:
        return SeriesBatch(values, None)
    if len(timed) < len(batches):
        raise InputError(
            "Some of these files have timestamps and some have none. Give all of them a time "
            "column, or pass --time none."
        )
    times = np.concatenate(timed)
    order = np.argsort(times, kind="stable")
    return SeriesBatch(values[order], times[order])


def _check_order(items: list[SeriesBatch], paths: Any) -> None:
    timed = [(i, item.times) for i, item in enumerate(items) if item.time is not None]
    for (first, earlier), (second, later) in zip(timed, timed[1:], strict=False):
        if earlier is not None and later is not None and later[0] < earlier[-1]:
            raise InputError(
                f"{paths[second]} starts before {paths[first]} ends. Each file is a step, so give "
                "them in time order, without overlap."
            )


def _digest(array: np.ndarray | None) -> str | None:
    import xxhash

    return None if array is None else xxhash.xxh3_128_hexdigest(array.tobytes())
