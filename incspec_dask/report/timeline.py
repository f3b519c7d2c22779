"""The history as the page draws it: at most a few thousand steps, the worst ones among them."""

from collections import Counter
from typing import Any

import numpy as np

from incspec_dask.report.packing import evenly, rounded
from incspec_dask.results.run import Run
from incspec_dask.results.text import iso_time

MOST_STEPS = 1500
MOST_EIGENVALUES = 40
_COLUMNS = (
    "step",
    "rank",
    "status",
    "error_bound",
    "residual",
    "path",
    "gap",
    "iterations",
    "iteration_bound",
    "iteration_estimate",
    "seconds",
    "solve_seconds",
    "rows",
    "right_nodes",
    "edges",
    "samples",
    "points",
    "explained",
    "total_variance",
)


def timeline(run: Run, rows: list[dict[str, Any]], needed: list[int]) -> dict[str, Any]:
    """The totals count every step, drawn or not. The steps `needed` are always drawn."""
    newest, steps = run[len(rows) - 1], []
    places = list(range(MOST_EIGENVALUES))
    if newest._settings["kind"] == "graph" and newest.rank > MOST_EIGENVALUES:
        places = [0, *evenly(list(range(1, newest.rank)), MOST_EIGENVALUES - 1)]
    for index in sorted({*needed, *_telling_steps(rows)}):
        row = rows[index]
        every = run[index].eigenvalues.tolist()
        values = [every[place] for place in places if place < len(every)]
        steps.append(
            {name: rounded(row[name]) for name in _COLUMNS if row.get(name) is not None}
            | {"time": iso_time(row["time"]), "eigenvalues": list(map(rounded, values))}
        )
    return {
        "steps": steps,
        "places": places,
        "count": len(rows),
        "pruned": sum(row["pruned"] for row in rows),
        "statuses": Counter(row["status"] for row in rows),
        "median_update": float(np.median([row["seconds"] for row in rows[1:] or rows])),
    }


def _telling_steps(rows: list[dict[str, Any]]) -> set[int]:
    """From each stretch of a long run: the last step, the least accurate and the slowest."""
    if len(rows) <= MOST_STEPS:
        return set(range(len(rows)))
    chosen = {0}
    for stretch in np.array_split(np.arange(len(rows)), MOST_STEPS // 3):
        steps = stretch.tolist()
        chosen.add(steps[-1])
        chosen.add(max(steps, key=lambda step: rows[step]["error_bound"]))
        chosen.add(max(steps, key=lambda step: rows[step]["seconds"]))
    return chosen
