"""Making and opening stores."""

from incspec_dask.store import locations
from incspec_dask.store.durable import DurableStore
from incspec_dask.store.memory import MemoryStore
from incspec_dask.store.store import Location, Store


def create_store(location: Location | None) -> Store:
    """A new store, in memory for None. One that never got a step counts as absent."""
    return MemoryStore() if location is None else DurableStore.create_at(location)


def open_store(location: Location) -> Store:
    """An existing store. Nothing is written until a draft is asked for."""
    return DurableStore.open_at(location)


def holds_steps(location: Location) -> bool:
    return locations.holds_steps(locations.files_at(location))
