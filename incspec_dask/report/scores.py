"""A sample of a PCA's rows, by their scores at the newest step."""

from typing import Any

import numpy as np

from incspec_dask.report.cast import MOST_COORDINATES
from incspec_dask.report.packing import name_of, packed

MOST_POINTS = 3000


def scores_view(step: Any) -> dict[str, Any] | None:
    if not step.samples:
        return None
    count = min(step.samples, MOST_POINTS)
    chosen = np.sort(np.random.default_rng(0).choice(step.samples, count, replace=False))
    names: list[Any] = []
    rows, start = [], 0
    for piece in step._score_pieces():
        stop = start + len(piece["row"])
        own = chosen[slice(*np.searchsorted(chosen, [start, stop]))] - start
        names += (
            piece["id"][own].tolist() if "id" in piece else [f"row {n}" for n in piece["row"][own]]
        )
        rows.append(piece["scores"][own, :MOST_COORDINATES])
        start = stop
    return {
        "ids": list(map(name_of, names)),
        "shares": step.explained_variance_ratio[:MOST_COORDINATES].tolist(),
        **packed(np.vstack(rows).T),
    }
