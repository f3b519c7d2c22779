"""Opening a store to take further steps."""

from dataclasses import replace
from importlib import import_module
from typing import Any

from incspec_dask.api.session import LIMIT_OPTIONS, group_options
from incspec_dask.engine.placement import PLACEMENT_OPTIONS, choose_runner
from incspec_dask.store.opening import open_store
from incspec_dask.store.store import Location
from incspec_dask.tracking.driver import Driver
from incspec_dask.tracking.settings import split_settings


def resume(store: Location, **options: Any) -> Any:
    """A tracker that goes on, warm, from a store's newest step and with its settings.

    The options say where it runs (`workers`, `memory_limit`, `scheduler`, `blocks`), and may set
    `strict` and `max_iterations` for this tracker alone.
    """
    where, limits = group_options(options, PLACEMENT_OPTIONS, LIMIT_OPTIONS)
    opened = open_store(store)
    record = opened.record(opened.newest())
    kind, (settings, own) = record.settings["kind"], split_settings(record.settings)
    replace(settings, **limits)  # checks them
    tracker_type = getattr(import_module(f"incspec_dask.api.{kind}"), f"{kind.title()}Tracker")
    driver = Driver(opened, choose_runner(**where), kind, settings, own, record)
    driver.overrides = limits
    return tracker_type(driver)
