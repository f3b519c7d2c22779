"""What each command asks of the API, and what it prints."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

import incspec_dask as incspec
from incspec_dask.cli import show
from incspec_dask.cli.demo import demo
from incspec_dask.cli.progress import progress
from incspec_dask.cli.values import KeepRule
from incspec_dask.errors import InputError
from incspec_dask.results.run import open_run
from incspec_dask.results.step import Step
from incspec_dask.results.tables import forecast_table, projection_table, ranking_table, step_table
from incspec_dask.results.text import for_terminal


def track(kind: str, files: list[str], store: str, **options: Any) -> None:
    if "columns" in options:
        options["columns"] = ",".join(options["columns"])
    with progress("reading and solving"):
        start = getattr(incspec, f"track_{kind}")
        with start(files if len(files) > 1 else files[0], store, **options) as tracker:
            step = tracker.step
    show.print_outcome(store, step)


def update(
    store: str, files: list[str], remove: bool = False, at: str | None = None, **options: Any
) -> None:
    from incspec_dask.api.session import LIMIT_OPTIONS
    from incspec_dask.engine.placement import PLACEMENT_OPTIONS

    kind = open_run(store).settings["kind"]
    if remove and kind == "ssa":
        raise InputError("Points cannot be removed from a series. To drop old ones, use --length.")
    action = "remove" if remove else "add"
    if options.pop("remove_nodes", False):
        if kind != "graph":
            raise InputError(f"--remove-nodes is for graphs, and this store is of kind {kind}.")
        if remove:
            raise InputError("Choose --remove for files of edges, or --remove-nodes for ids.")
        action = "remove_nodes"
    elif "side" in options:
        raise InputError("--side says where the ids of --remove-nodes are. Add that, or drop it.")
    if at is not None:
        if kind != "graph":
            raise InputError(f"--at is for graphs, and this store is of kind {kind}. Leave it out.")
        options["time"] = at
    _check_present(files)
    where = {n: options.pop(n) for n in (*PLACEMENT_OPTIONS, *LIMIT_OPTIONS) if n in options}
    with progress("updating"), incspec.resume(store, **where) as tracker:
        for file in files:
            step = tracker.update(**{action: file}, **options)
    show.print_outcome(store, step)


def branch(store: str, new: str, step: int = -1, at: str | None = None, **settings: Any) -> None:
    index = _chosen(store, step, at).index
    with progress("copying and solving"), incspec.branch(store, new, index, **settings) as tracker:
        first = tracker.step
    _say(f"Step 0 of {new} is step {index} of {store}.")
    show.print_outcome(new, first)


def export(
    store: str,
    what: str = "embedding",
    components: Sequence[int] | None = None,
    step: int = -1,
    at: str | None = None,
    side: str = "left",
    **target: Any,
) -> None:
    _write(step_table(_chosen(store, step, at), what, components, side), **target)


def neighbors(
    store: str,
    ids: list[str],
    k: int = 10,
    recommend: bool = False,
    step: int = -1,
    at: str | None = None,
    **options: Any,
) -> None:
    sides = {name: options.pop(name) for name in ("side", "among") if name in options}
    _write(ranking_table(_chosen(store, step, at), ids, k, recommend, **sides), **options)


def transform(
    store: str, files: list[str], step: int = -1, at: str | None = None, **options: Any
) -> None:
    from incspec_dask.inputs.options import ReadOptions

    target = {name: options.pop(name) for name in ("output", "form") if name in options}
    _write(projection_table(_chosen(store, step, at), files, ReadOptions.of(options)), **target)


def forecast(
    store: str,
    horizon: int | None = None,
    components: Sequence[int] | None = None,
    step: int = -1,
    at: str | None = None,
    **target: Any,
) -> None:
    _write(forecast_table(_chosen(store, step, at), horizon, components), **target)


def verify(store: str, deep: bool = False) -> None:
    run = open_run(store)
    steps = len(run)
    with progress("verifying"):
        run.verify(deep=deep)
    residual = ", and the newest step's residual is as recorded" * deep
    _say(f"{store} is sound: every checksum matches up to step {steps - 1}{residual}.")


def prune(store: str, keep: list[KeepRule]) -> None:
    run = open_run(store)
    count = len(run)
    with progress("pruning"):
        freed = run.prune(chain.from_iterable(steps for rule in keep for steps in rule(count)))
    rows = run._rows()
    kept = sum(not row["pruned"] for row in rows)
    _say(f"Freed {freed / 1e6:,.2f} MB. {kept:,} of {len(rows):,} steps keep their arrays.")


def report(store: str, output: str = "report.html") -> None:
    from incspec_dask.report.page import write_report

    with progress("writing the report"):
        write_report(open_run(store), output)
    _say(f"Wrote {output}. Open it in a browser; it needs no network.")


def _check_present(files: list[str]) -> None:
    """A mistyped last name should not leave the job half done."""
    for file in files[1:]:
        plain = file != "-" and "://" not in file and not set(file) & set("*?[")
        if plain and not os.path.exists(os.path.expanduser(file)):
            raise InputError(f"There is no file {file}. Check the path. Nothing was applied.")


def _chosen(store: str, index: int, at: str | None) -> Step:
    run = open_run(store)
    if at is None:
        step = run[index]
    else:
        from incspec_dask.inputs.options import ReadOptions
        from incspec_dask.inputs.reading import Reading
        from incspec_dask.inputs.times import parse_time

        stored = run._store.record(len(run) - 1).state["input"]["reading"]
        moment = parse_time(at, Reading.after(stored, ReadOptions()).times)
        step = run.at(np.datetime64(moment, "ns"))
    if run._store.pruned(step.index):
        raise InputError(f"Step {step.index} was pruned. `incspec history` shows the steps kept.")
    return step


def _write(table: Any, output: str | None = None, form: str | None = None) -> None:
    from incspec_dask.results.export import write_table

    if output in (None, "-", "/dev/stdout"):  # a bar would get between the rows
        write_table(table, None, form)
        return
    with progress("writing"):
        write_table(table, output, form)
    _say(f"Wrote {output}.")


def plan(**options: Any) -> None:
    from incspec_dask.cli.plan import show_plan

    show_plan(**options)


def _say(text: str) -> None:
    print(for_terminal(text))


COMMANDS: dict[str, Callable[..., None]] = {
    **{kind: partial(track, kind) for kind in ("graph", "pca", "matrix", "ssa")},
    "update": update,
    "branch": branch,
    "info": show.info,
    "history": show.history,
    "export": export,
    "neighbors": neighbors,
    "transform": transform,
    "verify": verify,
    "prune": prune,
    "report": report,
    "forecast": forecast,
    "plan": plan,
    "demo": demo,
}
