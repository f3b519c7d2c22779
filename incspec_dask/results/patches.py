"""An embedding in the store as an earlier step's basis, some patched rows and a mixing."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from incspec_dask.engine.patched import Patch, Patched, mixed_rows
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.stored import Part, write_tall
from incspec_dask.store.arrays import StoredArray
from incspec_dask.store.draft import Draft


def write_patched(
    embedding: Patched, draft: Draft, earlier: Tall | None, stored: Any
) -> dict[str, Any]:
    """Write what is not in the store yet. `stored` is the form of `earlier` there."""
    work, known = embedding.work, {}
    if isinstance(earlier, Patched) and isinstance(stored, dict) and earlier.work.base is work.base:
        basis = stored["basis"]
        known = dict(zip(map(id, earlier.work.patches), stored["patches"], strict=True))
    else:
        basis = write_tall(work.base, draft.result, "basis")
    patches = [
        known.get(id(patch))
        or {name: draft.result(f"patch-{name}", array) for name, array in patch._asdict().items()}
        for patch in work.patches
    ]
    mixing = embedding.mixing.tolist()
    return {"basis": basis, "patches": patches, "mixing": mixing, "height": embedding.rows}


def parts_of(stored: Any) -> list[Part]:
    """The row blocks of a stored embedding of either form."""
    if not isinstance(stored, dict):
        return stored
    starts = list(accumulate((part.shape[0] for part in stored["basis"][:-1]), initial=0))
    places = zip(stored["basis"], starts, [*starts[1:], stored["height"]], strict=True)
    return [_PatchedPart(*place, stored["patches"], np.array(stored["mixing"])) for place in places]


@dataclass(frozen=True)
class _PatchedPart:
    basis: StoredArray
    start: int
    stop: int
    patches: list[dict[str, StoredArray]]
    mixing: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stop - self.start, self.mixing.shape[1]

    @property
    def dtype(self) -> np.dtype:
        return self.basis.dtype

    def read(self) -> np.ndarray:
        patches = [Patch(patch["rows"].read(), patch["values"].read()) for patch in self.patches]
        return mixed_rows(self.basis.read(), self.start, self.stop, patches, self.mixing)
