"""Tall matrices into and out of a record, so that what consecutive steps share is written once."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from incspec_dask.engine.patched import Patch, Patched, Patchwork
from incspec_dask.engine.runner import Runner
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.stored import StoredTall, read_tall, small_matrix, write_tall
from incspec_dask.results.patches import parts_of
from incspec_dask.store.draft import Draft

# For things in memory, by their identity: the thing, which keeps that in use, and its stored form.
Forms = dict[Hashable, tuple[Any, Any]]


class Shelf:
    """For writing one step. `forms` is what the step before has left in the store."""

    def __init__(self, draft: Draft, forms: Forms, as_lists: bool) -> None:
        self.draft, self._earlier, self.as_lists = draft, forms, as_lists
        self.forms: Forms = {}
        self._small: dict[str, list[tuple[np.ndarray, dict[str, Any]]]] = defaultdict(list)

    def once(self, thing: Any, write: Callable[[], Any]) -> Any:
        key = id(thing)
        if key not in self.forms:
            self.forms[key] = self._earlier.get(key) or (thing, write())
        return self.forms[key][1]

    def has(self, thing: Any) -> bool:
        return id(thing) in self.forms or id(thing) in self._earlier

    def small(self, matrix: np.ndarray, role: str = "result") -> Any:
        """Format 1 has lists, which for a wide embedding would be most of a small step's work.

        Later ones share an array for each role, since files cost more than these bytes do.
        """
        if self.as_lists:
            return matrix.tolist()
        start = sum(other.size for other, _ in self._small[role])
        self._small[role].append((matrix, form := {"start": start, "shape": matrix.shape}))
        return form

    def close(self) -> None:
        """Write the small matrices, which completes their forms."""
        for role, entries in self._small.items():
            joined = np.concatenate([matrix.ravel() for matrix, _ in entries], dtype=float)
            stored = getattr(self.draft, role)("small", joined)
            for _, form in entries:
                form["within"] = stored

    def result(self, tall: Tall, name: str) -> Any:
        if isinstance(tall, Patched):
            return self.patchwork(tall) | {"mixing": self.small(tall.mixing)}
        return self.once(tall, lambda: write_tall(tall, self.draft.result, name))

    def patchwork(self, tall: Tall) -> dict[str, Any]:
        """A patched matrix but for its mixing. A plain one is its own basis."""
        base, patches = (
            (tall.work.base, tall.work.patches) if isinstance(tall, Patched) else (tall, ())
        )
        basis = self.once(base, lambda: write_tall(base, self.draft.result, "basis"))
        return {"basis": basis, "patches": list(map(self._patch, patches)), "height": tall.rows}

    def _patch(self, patch: Patch) -> dict[str, Any]:
        named = patch._asdict().items()
        return self.once(patch, lambda: {n: self.draft.result(f"patch-{n}", a) for n, a in named})


def read_matrix(runner: Runner, stored: Any) -> Tall:
    return read_tall(runner, parts_of(stored))


def read_patchwork(
    runner: Runner, stored: dict[str, Any], sums: dict[str, Any], forms: Forms
) -> Patchwork:
    """Its base stays in the store until rows are asked for. `forms` is filled in."""
    base = StoredTall(runner, stored["basis"])
    patches = tuple(
        Patch(patch["rows"].read(), patch["values"].read()) for patch in stored["patches"]
    )
    pairs = zip((base, *patches), (stored["basis"], *stored["patches"]), strict=True)
    forms.update({id(thing): (thing, form) for thing, form in pairs})
    gram, hashed_sums = small_matrix(sums["gram"]), np.array(sums["hashed_sums"])
    return Patchwork(base, patches, gram, hashed_sums, sums["count"])
