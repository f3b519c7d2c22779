"""Reading edges without solving anything."""

from incspec_dask.engine.runner import LocalRunner
from incspec_dask.inputs.edges import edge_feed, edge_update
from incspec_dask.inputs.feed import Workspace
from incspec_dask.inputs.options import READ_OPTIONS, ReadOptions
from incspec_dask.store.opening import create_store


def workspace(store=None, runner=None):
    return Workspace(runner or LocalRunner(), create_store(store).draft(0))


def feed_of(edges, space=None, **options):
    reading = {name: options.pop(name) for name in READ_OPTIONS if name in options}
    return edge_feed(space or workspace(), edges, ReadOptions(**reading), **options)


def later(feed, add=None, remove=None, time=None, **options):
    """The batch of an update that follows `feed`."""
    update = edge_update(workspace(), add, remove, feed.reading, ReadOptions(**options), time=time)
    return update.batch(0)


def rows_of(pieces):
    """(source, target[, weight][, seconds]), with ids as text."""
    found = []
    for piece in pieces:
        rows = piece.load()
        columns = [rows.source.text().to_pylist(), rows.target.text().to_pylist()]
        columns += [] if rows.weight is None else [rows.weight.tolist()]
        columns += [] if rows.time is None else [[t / 10**9 for t in rows.time.tolist()]]
        found += zip(*columns, strict=True)
    return found


def steps_of(feed):
    return [rows_of(feed.batch(i).add) for i in range(feed.count)]


def read(edges, **options):
    (rows,) = steps_of(feed_of(edges, **options))
    return rows
