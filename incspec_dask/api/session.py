"""Starting a run, or going on with one that was cut short."""

import hashlib
import json
import logging
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

from incspec_dask.api.tracker import Tracker
from incspec_dask.engine.placement import PLACEMENT_OPTIONS, choose_runner
from incspec_dask.errors import InputError
from incspec_dask.inputs.feed import Feed, Workspace
from incspec_dask.inputs.options import READ_OPTIONS, ReadOptions
from incspec_dask.store.opening import create_store, holds_steps, open_store
from incspec_dask.store.store import Location
from incspec_dask.tracking.driver import Driver
from incspec_dask.tracking.settings import SETTING_NAMES, Settings, split_settings

T = TypeVar("T", bound=Tracker)
# These only decide when to give up, so a later process may choose them afresh.
LIMIT_OPTIONS = ("strict", "max_iterations")
log = logging.getLogger("incspec")


def group_options(options: dict[str, Any], *groups: tuple[str, ...]) -> list[dict[str, Any]]:
    """Sort keyword arguments into groups, and refuse any that belongs to none."""
    known = [name for group in groups for name in group]
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"There is no option {unknown[0]!r} here. There are: {', '.join(known)}.")
    return [{name: options[name] for name in group if name in options} for group in groups]


def start(
    tracker_type: type[T],
    store: Location | None,
    problem_options: dict[str, Any],
    options: dict[str, Any],
    read: Callable[[Workspace, ReadOptions], Feed],
) -> T:
    """Create a store and take every step of the feed that `read` makes."""
    kind = tracker_type.problem_type.kind
    common, where, reading = group_options(options, SETTING_NAMES, PLACEMENT_OPTIONS, READ_OPTIONS)
    settings = Settings.given(common, kind, problem_options.get("directed", False))
    read_options = ReadOptions(**reading)
    with ExitStack() as cleanup:
        record, stored_options = None, problem_options
        if store is not None and holds_steps(store):
            opened = open_store(store)
            record = opened.record(opened.newest())
            if record.settings["kind"] != kind or not record.state["input"]["replay"]:
                raise _exists(store)
            stored_options = split_settings(record.settings)[1]
        else:
            opened = create_store(store)
        cleanup.callback(opened.close)
        runner = choose_runner(**where)
        cleanup.callback(runner.close)
        tracker = tracker_type(Driver(opened, runner, kind, settings, stored_options, record))

        feed = read(tracker._workspace(), read_options)
        request = _name_request(settings, problem_options, feed)
        first = 0
        if record is not None:
            replay, first = record.state["input"]["replay"], record.index + 1
            if replay["request"] != request and not replay["done"]:
                raise InputError(
                    f"{store} holds an interrupted replay of other input or with other settings. "
                    "Run the original command again to finish it, or choose another store."
                )
            if replay["request"] != request or not feed.fingerprint:
                raise _exists(store)
            log.warning("%s already holds %d of this replay's %d steps", store, first, feed.count)
        for position in range(first, feed.count):
            tracker._take(feed, position, request)
        cleanup.pop_all()
    return tracker


def _name_request(settings: Settings, problem_options: dict[str, Any], feed: Feed) -> str:
    lasting = {name: v for name, v in settings.stored().items() if name not in LIMIT_OPTIONS}
    text = json.dumps([lasting, problem_options, feed.fingerprint], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _exists(store: Location | None) -> InputError:
    return InputError(
        f"A store already exists at {store}. Add to it with `incspec update` or resume(), or "
        "choose another path."
    )
