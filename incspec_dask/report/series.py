"""The newest step's series, its reconstruction, its components and a forecast."""

from typing import Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.report.packing import encoded, packed, rounded
from incspec_dask.results.reconstruction import w_correlations

MOST_POINTS = 90_000
MOST_COMPONENTS = 10
PAIRED = 0.7  # the w-correlation from which two components are one oscillation
LEAST_SHOWN, TURNS_SHOWN = 120, 40  # points, and peaks and troughs, in the first view


def series_view(step: Any) -> dict[str, Any]:
    series, fitted = step.series, step.reconstruct().to_numpy()
    values, kept = series.to_numpy(), _thinned(series.to_numpy())
    groups, parts = _components(step)
    filled = np.where(step.filled, values, np.nan)
    shown = _first_shown(fitted)
    energies = np.maximum(step.eigenvalues[: step.rank], 0)
    shares = energies * (step._summary["explained"] or 0) / (energies.sum() or 1)
    view = {
        "timed": series.index.name == "time",
        "places": encoded(_places(series)[kept], "<f8"),
        "thinned": len(kept) < len(values),
        "start": _places(series)[-shown],
        "groups": [{"members": g, "share": rounded(float(shares[g].sum()))} for g in groups],
        **packed(np.array([column[kept] for column in (values, fitted, filled, *parts)])),
    }
    try:
        future = step.forecast(min(len(step.embedding), max(shown // 4, 1), MOST_POINTS // 10))
    except InputError as error:
        return view | {"no_forecast": str(error)}
    return view | {"forecast": list(zip(_places(future), future.tolist(), strict=True))}


def _components(step: Any) -> tuple[list[list[int]], list[np.ndarray]]:
    each = [step.reconstruct(i).to_numpy() for i in range(min(step.rank, MOST_COMPONENTS))]
    cosines, groups = w_correlations(each, len(step.embedding)), [[0]]
    for i in range(1, len(each)):
        if len(groups[-1]) == 1 and cosines[i - 1, i] > PAIRED:
            groups[-1].append(i)
        else:
            groups.append([i])
    return groups, [np.sum([each[i] for i in group], axis=0) for group in groups]


def _first_shown(fitted: np.ndarray) -> int:
    """How many of the newest points can be drawn before their swings merge into a band."""
    slopes = np.diff(fitted) > 0
    turns = np.flatnonzero(slopes[1:] != slopes[:-1])
    if len(turns) <= 2 * TURNS_SHOWN:
        return len(fitted)
    return min(max(len(fitted) - int(turns[-TURNS_SHOWN]), LEAST_SHOWN), len(fitted))


def _places(series: Any) -> np.ndarray:
    """Milliseconds, or positions."""
    places = series.index.values
    if places.dtype.kind == "M":
        return (places - np.datetime64(0, "ms")) / np.timedelta64(1, "ms")
    return places.astype(float)


def _thinned(values: np.ndarray) -> np.ndarray:
    """The lowest and the highest point of each stretch, so that peaks stay."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    length = -(-2 * len(values) // MOST_POINTS)
    stretches = np.pad(values, (0, -len(values) % length), "edge").reshape(-1, length)
    starts = np.arange(0, len(values), length)
    return np.unique([starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)])
