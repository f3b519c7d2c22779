"""The newest step's series, reconstruction and forecast, thinned for drawing."""

from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.report.timeline import rounded

MOST_POINTS = 6000


def series_view(step: Any) -> dict[str, Any]:
    series = step.series
    view = {
        "timed": series.index.name == "time",
        "series": _thinned(series),
        "reconstruction": _thinned(step.reconstruct()),
        "filled": _thinned(series[step.filled]),
    }
    try:
        horizon = min(len(step.embedding), max(len(series) // 4, 1))
        return view | {"forecast": _thinned(step.forecast(horizon))}
    except InputError as error:
        return view | {"no_forecast": str(error)}


def _thinned(series: Any) -> list[tuple[float, float]]:
    """(place, value) pairs, with the lowest and the highest of each stretch so that peaks stay."""
    values, places = series.to_numpy(), series.index.values
    if places.dtype.kind == "M":
        places = (places - np.datetime64(0, "ms")) / np.timedelta64(1, "ms")
    kept = np.arange(len(values))
    if len(values) > MOST_POINTS:
        stretches = np.array_split(kept, MOST_POINTS // 2)
        kept = np.unique(
            [rows[[values[rows].argmin(), values[rows].argmax()]] for rows in stretches]
        )
    return list(zip(places[kept].tolist(), map(rounded, values[kept].tolist()), strict=True))
