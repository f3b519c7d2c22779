"""Printing runs and steps, for people and as JSON."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from incspec_dask.results.run import open_run
from incspec_dask.results.step import Step
from incspec_dask.results.text import for_json, for_terminal, iso_time, setting_texts, size_text

MOST_LISTED = 12
_HISTORY = (
    "step",
    "time",
    "rows",
    "right_nodes",
    "edges",
    "samples",
    "points",
    "rank",
    "status",
    "error_bound",
    "residual",
    "path",
    "iterations",
    "matvecs",
    "seconds",
)


def info(store: str, as_json: bool = False) -> None:
    run = open_run(store)
    step = run[-1]
    if as_json:
        newest = {**_with_time(step._summary), "eigenvalues": step.eigenvalues.tolist()}
        head = {"store": run.location, "kind": step._settings["kind"], "steps": step.index + 1}
        _print_json({**head, "settings": step._settings, "newest": newest})
        return
    settings = ", ".join(f"{name} {text}" for name, text in setting_texts(step._settings).items())
    print_facts({"store": store, "settings": settings, **step_facts(step)})


def history(store: str, as_json: bool = False) -> None:
    rows = open_run(store)._rows()
    if as_json:
        _print_json([_with_time(row) for row in rows])
    else:
        print_history(rows)


def print_history(rows: Sequence[dict[str, Any]]) -> None:
    names = [name for name in _HISTORY if any(row.get(name) is not None for row in rows)]
    names += ["pruned"] * any(row["pruned"] for row in rows)
    lines = [names, *([_cell(name, row.get(name)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))


def print_outcome(store: str, step: Step) -> None:
    print_facts({"store": store, **step_facts(step)})


def step_facts(step: Any) -> dict[str, str]:
    """Of the newest step."""
    summary, kind = step._summary, step._settings["kind"]
    when = "" if summary["time"] is None else f" at {_cell('time', summary['time'])} UTC"
    values = "singular values" if kind == "graph" and step._two_sided else "eigenvalues"
    facts = {
        "steps": f"{step.index + 1:,}; the newest is step {step.index}{when}",
        kind: _size(step),
        **_arrays(step),
        values: _listed([f"{value:.6g}" for value in step.eigenvalues[: step.rank]]),
    }
    if summary.get("explained") is not None:
        facts["explained"] = f"{summary['explained']:.1%}"
    if step.labels is not None:
        both = (
            [step.labels, step.right_labels] if step._settings.get("bipartite") else [step.labels]
        )
        sizes = np.bincount(np.concatenate(both))
        numbers = sorted(np.flatnonzero(sizes), key=lambda number: -sizes[number])
        facts["cluster sizes"] = _listed([f"{sizes[i]:,} (#{i})" for i in numbers])
        if kind == "pca":
            facts["cluster sizes"] += "; these group the columns, not the samples"
    return facts


def print_facts(facts: dict[str, str]) -> None:
    width = max(map(len, facts))
    for name, text in facts.items():
        print(f"{name:<{width}}  {for_terminal(text)}")


def _arrays(step: Any) -> dict[str, str]:
    """The shape of what the run was asked for, and the accuracy that it was asked for."""
    settings, name = step._settings, "features" if step._settings.get("dim") else "embedding"
    arrays = [getattr(step, name)]
    if settings.get("bipartite"):
        arrays.append(step.right_features if settings.get("dim") else step.right_vectors)
    shapes = " and ".join("{:,} x {}".format(*array.shape) for array in arrays)
    if settings.get("tol"):
        accuracy = f"residual {step.residual:.1e} (tol {settings['tol']:g})"
    else:
        accuracy = f"error bound {step.error_bound:.1e} (eps {settings['eps']:g})"
    return {name: f"{shapes}, {step.status}, {accuracy}"}


def _size(step: Any) -> str:
    kind = step._settings["kind"]
    if kind == "matrix":
        return "{:,} x {:,}".format(*step.shape)
    if kind == "pca":
        return "{samples:,} rows, {rows:,} columns".format_map(step._summary)
    filled = f", {step._summary['filled']:,} of them filled in" if kind == "ssa" else ""
    return size_text(kind, step._summary) + filled


def _listed(texts: list[str]) -> str:
    more = len(texts) - MOST_LISTED
    return ", ".join(texts[:MOST_LISTED]) + f" and {more} more" * (more > 0)


def _cell(name: str, value: Any) -> str:
    if value is None:
        return "-"
    if name == "time":
        return str(iso_time(value))[:19].replace("T", " ")
    if name == "pruned":
        return "yes" if value else "no"
    return format(value, {"error_bound": ".1e", "residual": ".1e", "seconds": ".3f"}.get(name, ""))


def _with_time(row: dict[str, Any]) -> dict[str, Any]:
    return {**row, "time": iso_time(row["time"])}


def _print_json(value: Any) -> None:
    print(json.dumps(for_json(value), indent=2, allow_nan=False))
