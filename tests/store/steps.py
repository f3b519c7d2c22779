"""Steps whose content follows from their index."""

import fsspec
import numpy as np

from incspec_dask.store.opening import create_store
from incspec_dask.store.record import Record


def embedding(index):
    return np.random.default_rng(index).normal(size=(20, 3))


def prepare(store, index):
    """A step with one result and one state array of its own, and one of each from step 0."""
    draft = store.draft(index)
    if index:
        before = store.record(index - 1)
        ids, base = before.results["ids"], before.state["base"]
    else:
        ids, base = draft.result("ids", np.arange(20)), draft.state("base", np.ones(5))
    results = {"embedding": draft.result("embedding/0", embedding(index)), "ids": ids}
    state = {"base": base, "solver": draft.state("solver", embedding(index) * 2)}
    return draft, Record(index, {"kind": "test"}, {"step": index}, results, state)


def advance(store, steps=1):
    for _ in range(steps):
        store.commit(*prepare(store, store.newest() + 1))
    return store


def build(location, steps):
    store = advance(create_store(location), steps)
    store.close()
    return store


def listing(location):
    system, root = fsspec.url_to_fs(str(location), use_listings_cache=False)
    return sorted(name.removeprefix(root + "/") for name in system.find(root))


def files_for(steps):
    """The files of a tidy store: two groups, `ids`, `base` and `solver`, and four a step."""
    return 2 + 6 + 4 * steps
