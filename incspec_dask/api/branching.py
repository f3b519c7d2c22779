"""A new store that starts from a step of another."""

from contextlib import ExitStack
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from incspec_dask.api.session import group_options
from incspec_dask.engine.placement import PLACEMENT_OPTIONS, choose_runner
from incspec_dask.engine.runner import Runner
from incspec_dask.errors import ConflictError, InputError
from incspec_dask.results.run import Run
from incspec_dask.results.step import reading_data
from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.draft import Draft
from incspec_dask.store.garbage import data_of
from incspec_dask.store.locations import files_at
from incspec_dask.store.maintenance import keeps_data
from incspec_dask.store.opening import create_store, open_store
from incspec_dask.store.record import Record, arrays_in
from incspec_dask.store.store import Location, Store
from incspec_dask.tracking.driver import Driver, Origin
from incspec_dask.tracking.settings import SETTING_NAMES, Settings, split_settings

# The problems' own settings that leave the stored data as it is.
_CHANGEABLE = {"graph": ("tau",), "pca": ("standardize",)}
# The old settings that a new one does away with.
_DISPLACED = {"dim": ("rank", "eps"), "rank": ("dim",), "tol": ("eps",), "eps": ("dim", "tol")}


def branch(store: Location, new: Location | None, step: int = -1, **settings: Any) -> Any:
    """Start the store `new` from an unpruned step of `store`, and return its open tracker.

    Its step 0 has a copy of that step's data, and is solved from that step's vectors. `settings`
    replace the old ones, and may say where it runs. `store` is only read.
    """
    old = open_store(store)
    record = _starting_point(old, step)
    kind = record.settings["kind"]
    common, own, where = group_options(
        settings, SETTING_NAMES, _CHANGEABLE.get(kind, ()), PLACEMENT_OPTIONS
    )
    chosen, options = _settings(record, common), _options(record, own, common)
    if new is not None and f"{files_at(new).location}/".startswith(f"{old.location}/"):
        raise InputError(f"{new} is within {store}, which must not change. Choose another path.")
    with ExitStack() as cleanup:
        created = create_store(new)
        cleanup.callback(created.close)
        runner = choose_runner(**where)
        cleanup.callback(runner.close)
        driver = Driver(created, runner, kind, chosen, options)
        driver.origin = Origin(record, partial(_copy_data, runner, record))
        driver.advance(_nothing(record), partial(_copy_input, old, record))
        cleanup.pop_all()
    return getattr(import_module(f"incspec_dask.api.{kind}"), f"{kind.title()}Tracker")(driver)


def _starting_point(store: Store, step: int) -> Record:
    record = Run(store)[step]._record
    if store.pruned(record.index):
        raise InputError(f"Step {record.index} was pruned. `incspec history` shows the steps kept.")
    if not keeps_data(store, record.index):
        raise InputError(
            f"The data of step {record.index} is gone: release 1.0 took a later step, and it kept "
            "the data of the newest step only. Branch from the newest step, or build a new store."
        )
    if record.settings["kind"] == "matrix" and record.state["problem"]["total"] is None:
        raise InputError(
            f"The matrix of step {record.index} was a LinearOperator, which is not stored. "
            "Start a new store from it with track_matrix()."
        )
    return record


def _settings(record: Record, given: dict[str, Any]) -> Settings:
    kept = {name: record.settings.get(name) for name in SETTING_NAMES}
    for name in [name for name, value in given.items() if value is not None]:
        kept |= dict.fromkeys(_DISPLACED.get(name, ()))
    if given.get("dim", kept["dim"]) is not None:
        kept["rank"] = None  # which follows from it
    kept = {name: value for name, value in kept.items() if value is not None}
    directed = bool(record.settings.get("directed"))
    return Settings.given(kept | given, record.settings["kind"], directed)


def _options(record: Record, own: dict[str, Any], common: dict[str, Any]) -> dict[str, Any]:
    options = split_settings(record.settings)[1] | own
    if "tau" in own:
        from incspec_dask.api.graph import checked_tau

        options["tau"] = checked_tau(own["tau"])
    elif common.get("dim") and not record.settings.get("dim"):
        options["tau"] = "dim"
    if options.pop("standardize", False):
        from incspec_dask.api.pca import standardizing

        options |= standardizing(options["center"])
    return options


def _nothing(record: Record) -> Any:
    """A batch that changes no data."""
    kind, time = record.settings["kind"], record.summary["time"]
    if kind == "graph":
        from incspec_dask.problems.graph.batch import EdgeBatch

        return EdgeBatch([], [], time, None, record.settings["weighted"])
    if kind == "pca":
        from incspec_dask.problems.pca.batch import RowBatch

        return RowBatch(time=time)
    if kind == "matrix":
        from incspec_dask.problems.matrix.batch import MatrixBatch

        return MatrixBatch(time=time)
    from incspec_dask.problems.ssa.intake import SeriesBatch

    return SeriesBatch(np.zeros(0), None)


def _copy_data(runner: Runner, record: Record, draft: Draft) -> dict[str, Any]:
    data = data_of(record.state)
    arrays = {array.key: array for array in arrays_in(data)}
    copies = runner.compute(_copy, list(arrays.values()), index=record.index, draft=draft)
    return _with_arrays(data, dict(zip(arrays, copies, strict=True)))


def _copy(array: StoredArray, index: int, draft: Draft) -> StoredArray:
    with reading_data(index):
        values = array.read()
    role, *name, _ = array.key.rpartition("/")[2].split(".")
    return (draft.result if role == "result" else draft.state)(".".join(name), values)


def _with_arrays(tree: Any, arrays: dict[str, StoredArray]) -> Any:
    if isinstance(tree, dict):
        return {name: _with_arrays(item, arrays) for name, item in tree.items()}
    if isinstance(tree, list):
        return [_with_arrays(item, arrays) for item in tree]
    return arrays[tree.key] if isinstance(tree, StoredArray) else tree


def _copy_input(store: Store, record: Record, draft: Draft) -> dict[str, Any]:
    """How files are read, and which had been applied by then. Later ones may be applied again."""
    noted = record.state["input"] | {"replay": None}
    if noted["files"] is not None:
        noted["files"] = draft.state("files", _applied_files(store)[: noted["files"].shape[0]])
    return noted


def _applied_files(store: Store) -> np.ndarray:
    """Only the newest step's list is kept. It begins with that of every earlier step."""
    while True:
        newest = store.newest()
        try:
            return store.record(newest).state["input"]["files"].read()
        except ConflictError:
            if store.newest() == newest:
                raise
