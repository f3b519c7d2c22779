"""The names of a matrix's rows and columns. Updates go by position, so theirs must agree."""

import hashlib
import json
from typing import Any

from incspec_dask.errors import InputError
from incspec_dask.ids.table import IdTable
from incspec_dask.problems.matrix.batch import Entries
from incspec_dask.problems.pca.columns import as_ids
from incspec_dask.store.draft import Draft


class Labels:
    def __init__(self, tree: dict[str, Any] | None) -> None:
        self.ids = tree["ids"] if tree else None
        self._digests: dict[str, str] = tree["digests"] if tree else {}

    def tree(self) -> dict[str, Any]:
        return {"ids": self.ids, "digests": self._digests}

    def renew(self, whole: Entries | None, grown: bool, draft: Draft) -> None:
        """For a new matrix. One of the same shape that brings no names keeps the old ones."""
        if grown:
            self.ids, self._digests = None, {}
        if whole is None:
            return
        self.check(whole)
        if whole.labels is not None and "row" not in self._digests:
            table = IdTable.empty().extend(as_ids(whole.labels))[0]
            if len(table) == len(whole.labels):  # labels that repeat identify nothing
                self.ids = table.save(draft, None)
        self._digests = self._digests | _digests(whole)

    def check(self, matrix: Entries) -> None:
        for side, digest in _digests(matrix).items():
            if self._digests.get(side, digest) != digest:
                raise InputError(
                    f"The {side} names of {matrix.source} are not those of the matrix, or not in "
                    "its order. Reorder them, or leave them out to go by position."
                )


def _digests(matrix: Entries) -> dict[str, str]:
    return {
        side: hashlib.sha256(json.dumps(list(map(str, names))).encode()).hexdigest()[:16]
        for side, names in (("row", matrix.labels), ("column", matrix.names))
        if names is not None
    }
