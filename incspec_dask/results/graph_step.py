"""A step of a graph, and the questions that it answers by id."""

from collections.abc import Sequence
from functools import cached_property, partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.problems.stored import small_matrix
from incspec_dask.results.arrays import LazyArray
from incspec_dask.results.features import Features, implied_feature_map
from incspec_dask.results.links import Links
from incspec_dask.results.nearest import Best, Found, Searcher, highest, in_passes
from incspec_dask.results.placing import columns_of, place
from incspec_dask.results.side import column_names, id_index, named
from incspec_dask.results.step import Step

if TYPE_CHECKING:
    import pandas as pd

PAIRS_AT_ONCE = 1 << 16
_OTHER = {"left": "right", "right": "left"}


class GraphStep(Step):
    """Rows of `embedding` are the nodes; in a two-sided graph, the sources.

    A query's `side` says whether its ids are sources ("left") or targets ("right").
    """

    @property
    def features(self) -> LazyArray:
        """A row of length 1 (or 0) for each of `ids`, aligned over time."""
        return self._coordinates("left")

    @property
    def right_features(self) -> LazyArray | None:
        """Of a bipartite graph's targets, in the space of `features`. Else None."""
        return self._coordinates("right") if self._settings.get("bipartite") else None

    @property
    def right_ids(self) -> np.ndarray | None:
        """The targets: in a directed graph, `ids` again. None for an undirected graph."""
        return self._side("right").ids if self._two_sided else None

    @property
    def right_vectors(self) -> LazyArray | None:
        """A row for each of `right_ids`. None for an undirected graph."""
        return LazyArray(self._side("right").vectors) if self._two_sided else None

    @property
    def right_labels(self) -> np.ndarray | None:
        """The cluster of each of `right_ids`, numbered as `labels` are. None if there are none."""
        return self._side("right").labels if self._two_sided else None

    @property
    def singular_values(self) -> np.ndarray | None:
        """The leading `rank`, descending. None for an undirected graph."""
        return np.maximum(self.eigenvalues[: self.rank], 0) if self._two_sided else None

    def lookup(self, ids: Any, *, side: str = "left") -> "pd.DataFrame":
        """The features of these nodes, by id. Little else is read."""
        ids = self._side(side).listed(ids)
        return _frame(self._coordinates(side)[self._rows(ids, side)], ids)

    def neighbors(
        self, id: Any, k: int = 10, *, side: str = "left", among: str | None = None
    ) -> "pd.Series":
        """The `k` other nodes whose features have the largest cosines with this one's, by id.

        A list of ids is answered in one pass, and adds the index level `query`. In a bipartite
        graph, `among` is the side to search: by default the node's own.
        """
        among = among or side
        found = self._ranking(id, k, side, among, partial(self._nearest, side=side, among=among))
        return found.rename("cosine")

    def score(self, pairs: Any, *, side: str = "left") -> np.ndarray:
        """For each (source, target), the weight that the embedding expects of that edge.

        These are the entries of D^½ V Λ Vᵀ D^½. With side="right", pairs are (target, source).
        """
        first, second, _ = columns_of(pairs, self._record, weights=False)
        other = self._across(side)
        rows, columns = self._rows(first, side), self._rows(second, other)
        scores = np.empty(len(rows))
        for start in range(0, len(rows), PAIRS_AT_ONCE):
            some = slice(start, start + PAIRS_AT_ONCE)
            ends = self._weighted(rows[some], side), self._weighted(columns[some], other)
            scores[some] = (ends[0] * ends[1]) @ self.eigenvalues[: self.rank]
        return scores

    def recommend(self, id: Any, k: int = 10, *, side: str = "left") -> "pd.Series":
        """The `k` best scores among the nodes to which this one has no edge, by id.

        A list of ids is answered in one pass, and adds the index level `query`.
        """
        search = partial(self._recommended, side=side)
        return self._ranking(id, k, side, self._across(side), search).rename("score")

    def place(self, edges: Any, *, side: str = "left") -> "pd.DataFrame":
        """Features for the ids in `edges` that are not in the graph, from their links to it.

        Edges are (source, target) or (source, target, weight). In a bipartite graph, `side` says
        which ends are to be placed. No step is taken.
        """
        self._side(side)
        ids, features = place(self, columns_of(edges, self._record, weights=True), side)
        return _frame(features, ids)

    @property
    def _two_sided(self) -> bool:
        return "right_vectors" in self._results

    def _across(self, side: str) -> str:
        """Where the edges from a side end."""
        self._side(side)
        return _OTHER[side] if self._two_sided else side

    def _rows(self, ids: Sequence[Any], side: str) -> np.ndarray:
        rows = self._side(side).find(ids)
        if unknown := [ids[place] for place in np.flatnonzero(rows < 0).tolist()]:
            noun, advice = "node", "Check its spelling, and that it has arrived and not left."
            if self._settings.get("bipartite"):
                noun = "source" if side == "left" else "target"
                if self._side(_OTHER[side]).find(unknown[:1])[0] >= 0:
                    advice = f"It is on the other side: ask with side {_OTHER[side]!r}."
            raise _UnknownId(f"Step {self.index} has no {noun} {named(unknown)}. {advice}")
        return rows.astype(np.int64)

    def _ranking(self, id: Any, k: int, side: str, among: str, search: Any) -> "pd.Series":
        import pandas as pd

        if isinstance(k, bool) or not isinstance(k, Integral) or k < 1:
            raise InputError(f"k is a whole number from 1, not {k!r}.")
        ids, count = self._side(side).listed(id), max(min(int(k), len(self._side(among))), 1)
        askers, rows, scores = search(self._rows(ids, side), count)
        index = id_index(self._side(among).ids_at(rows))
        if not self._side(side).is_one(id):
            index = pd.MultiIndex.from_arrays([id_index(ids, "query")[askers], index])
        return pd.Series(scores, index)

    def _nearest(self, rows: np.ndarray, count: int, side: str, among: str) -> Found:
        one_set = among == side or not self._settings.get("bipartite")
        searcher = self._searchers.setdefault(among, Searcher(self._features(among)))

        def search(some: np.ndarray) -> Best:
            return searcher.nearest(self._coordinates(side)[some], count + one_set)

        askers, found, cosines = in_passes(search, rows, count, but_own=one_set)
        return askers, found, cosines.clip(-1, 1)

    def _recommended(self, rows: np.ndarray, count: int, side: str) -> Found:
        targets = self._side(self._across(side))
        roots = self._links.roots(np.arange(len(targets)), self._across(side))

        def search(some: np.ndarray) -> Best:
            askers, linked = self._links.edges(some, side)
            if not self._settings.get("bipartite"):
                askers, linked = np.r_[askers, : len(some)], np.r_[linked, some]
            queries = self._weighted(some, side) * self.eigenvalues[: self.rank]
            return highest(targets.vectors, queries, roots, (askers, linked), count)

        return in_passes(search, rows, count, but_own=False)

    def _weighted(self, rows: np.ndarray, side: str) -> np.ndarray:
        """These rows of D^½ V."""
        return LazyArray(self._side(side).vectors)[rows] * self._links.roots(rows, side)[:, None]

    def _coordinates(self, side: str) -> LazyArray:
        return LazyArray(self._features(side))

    def _features(self, side: str) -> Features:
        self._side(side)
        halves = list(_OTHER) if self._settings.get("directed") else [side]
        return Features(tuple(self._side(h).vectors.times(self._feature_map) for h in halves))

    @cached_property
    def _feature_map(self) -> np.ndarray:
        if "feature_map" in self._results:
            return small_matrix(self._results["feature_map"])
        return implied_feature_map(self.eigenvalues, self._rotation)

    @cached_property
    def _searchers(self) -> dict[str, Searcher]:
        return {}

    @cached_property
    def _links(self) -> Links:
        return Links(self._record)


class _UnknownId(InputError, KeyError):
    __str__ = Exception.__str__  # KeyError would put quotes around the message


def _frame(features: np.ndarray, ids: Sequence[Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(features, id_index(ids), column_names(features.shape[1]))
