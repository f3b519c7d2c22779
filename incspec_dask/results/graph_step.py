"""A step of a graph."""

from functools import cached_property

import numpy as np

from incspec_dask.results.arrays import LazyArray
from incspec_dask.results.features import Features, implied_feature_map
from incspec_dask.results.patches import StoredMatrix, small_matrix
from incspec_dask.results.step import Step


class GraphStep(Step):
    """Rows of `embedding` are the nodes; in a two-sided graph, the sources."""

    @property
    def features(self) -> LazyArray:
        """A row of length 1 (or 0) for each of `ids`, aligned over time."""
        names = ["embedding"] + ["right_vectors"] * bool(self._settings.get("directed"))
        return self._features(*names)

    @property
    def right_features(self) -> LazyArray | None:
        """Of a bipartite graph's targets, in the space of `features`. Else None."""
        return self._features("right_vectors") if self._settings.get("bipartite") else None

    @property
    def right_vectors(self) -> LazyArray | None:
        """A row for each of `right_ids`. None for an undirected graph."""
        stored = self._results.get("right_vectors")
        return None if stored is None else LazyArray(StoredMatrix.of(stored))

    @property
    def singular_values(self) -> np.ndarray | None:
        """The leading `rank`, descending. None for an undirected graph."""
        two_sided = "right_vectors" in self._results
        return np.maximum(self.eigenvalues[: self.rank], 0) if two_sided else None

    def _features(self, *names: str) -> LazyArray:
        halves = (StoredMatrix.of(self._results[name]).times(self._feature_map) for name in names)
        return LazyArray(Features(tuple(halves)))

    @cached_property
    def _feature_map(self) -> np.ndarray:
        if "feature_map" in self._results:
            return small_matrix(self._results["feature_map"])
        return implied_feature_map(self.eigenvalues, self._rotation)
