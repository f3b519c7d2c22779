"""Printing runs and steps, for people and as JSON."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from incspec_dask.results.run import open_run
from incspec_dask.results.step import Step
from incspec_dask.results.text import for_json, for_terminal, iso_time, setting_texts

MOST_LISTED = 12
_HISTORY = (
    "step",
    "time",
    "rows",
    "edges",
    "samples",
    "points",
    "rank",
    "status",
    "error_bound",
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


def step_facts(step: Step) -> dict[str, str]:
    """Of the newest step."""
    summary, kind = step._summary, step._settings["kind"]
    when = "" if summary["time"] is None else f" at {_cell('time', summary['time'])} UTC"
    facts = {
        "steps": f"{step.index + 1:,}; the newest is step {step.index}{when}",
        kind: _size(step),
        "embedding": f"{summary['rows']:,} x {step.rank}, {step.status}, "
        f"error bound {step.error_bound:.1e} (eps {step._settings['eps']:g})",
        "eigenvalues": _listed([f"{value:.6g}" for value in step.eigenvalues[: step.rank]]),
    }
    if summary.get("explained") is not None:
        facts["explained"] = f"{summary['explained']:.1%}"
    if step.labels is not None:
        sizes = np.bincount(step.labels)
        numbers = sorted(np.flatnonzero(sizes), key=lambda number: -sizes[number])
        facts["cluster sizes"] = _listed([f"{sizes[i]:,} (#{i})" for i in numbers])
    return facts


def print_facts(facts: dict[str, str]) -> None:
    width = max(map(len, facts))
    for name, text in facts.items():
        print(f"{name:<{width}}  {for_terminal(text)}")


def _size(step: Any) -> str:
    kind = step._settings["kind"]
    if kind == "matrix":
        return "{:,} x {:,}".format(*step.shape)
    return {
        "graph": "{nodes:,} nodes, {edges:,} edges",
        "pca": "{samples:,} rows, {rows:,} columns",
        "ssa": "{points:,} points, {filled:,} of them filled in",
    }[kind].format_map(step._summary)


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
    return format(value, {"error_bound": ".1e", "seconds": ".3f"}.get(name, ""))


def _with_time(row: dict[str, Any]) -> dict[str, Any]:
    return {**row, "time": iso_time(row["time"])}


def _print_json(value: Any) -> None:
    print(json.dumps(for_json(value), indent=2, allow_nan=False))
