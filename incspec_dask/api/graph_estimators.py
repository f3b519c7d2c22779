"""scikit-learn estimators of graphs."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from incspec_dask.api.estimators import Tracked
from incspec_dask.api.graph import GraphTracker, track_graph
from incspec_dask.errors import InputError
from incspec_dask.ids.table import IdTable
from incspec_dask.inputs.arrays import is_bare
from incspec_dask.inputs.columns import as_ids
from incspec_dask.inputs.edges.adjacency import WIDEST_LIST
from incspec_dask.inputs.edges.feeds import named_nodes
from incspec_dask.inputs.headings import find_ends
from incspec_dask.problems.graph.stored_graph import StoredGraph
from incspec_dask.results.features import scale_rows


class _Graph(Tracked):
    """X is edges in any form that `track_graph` takes, or an adjacency matrix."""

    _tracker_type = GraphTracker
    n_components: int | str | None
    dim: int | None
    tau: float | str
    weight: str | int | None
    directed: bool
    bipartite: bool

    def fit(self, X: Any, y: Any = None) -> Self:
        """Start afresh from X."""
        super().fit(X)
        matrix = self._record.state["input"]["reading"]["columns"] is None
        if matrix and _shape(X)[1:] == self._targets.shape and hasattr(X, "columns"):
            validate_data(self, X, skip_check_array=True)  # the names alone
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise, tags.input_tags.positive_only = not self.bipartite, True
        return tags

    def _checked(self, X: Any, first: bool) -> Any:
        if not self._is_links(X):
            return X
        # Later matrices may be larger, and then bring new nodes.
        wider = not first and _shape(X)[-1] > len(self._targets)
        grown = wider and (self.bipartite or _shape(X)[0] == _shape(X)[-1])
        if not _is_counted(X):  # its labels say which nodes are meant
            return X if first else validate_data(self, X, reset=grown, skip_check_array=True)
        matrix = self._links(X, reset=first or grown)
        if matrix.shape[0] != matrix.shape[1] and not self.bipartite:
            raise InputError(
                f"X has shape {matrix.shape}. Give a square adjacency matrix, or edges in the "
                "shape (m, 2), or a DataFrame."
            )
        return matrix

    def _is_links(self, X: Any) -> bool:
        """Whether scikit-learn's rules hold: X has a column for each node, in a known order."""
        shape = _shape(X)
        if sparse.issparse(X) or hasattr(X, "npartitions"):
            return sparse.issparse(X)
        if isinstance(X, np.ndarray) and X.dtype.kind == "f" and (X.ndim == 1 or shape == (2, 2)):
            return True  # floats are more likely weights than ids
        if len(shape) != 2 or shape[1] == 2:
            return False
        if not hasattr(X, "columns") or list(X.columns) == list(range(shape[1])):
            listed = self.weight is not None and shape[0] != shape[1] <= WIDEST_LIST
            return (is_bare(X) or hasattr(X, "iloc")) and not listed
        names = [*map(str, getattr(X, "column_names", X.columns))]
        fits = getattr(self, "n_features_in_", None) == shape[1]
        foreign = fits and {*names}.isdisjoint(map(str, self._targets))
        return (foreign or hasattr(self, "feature_names_in_")) and not find_ends(names)

    def _links(self, X: Any, reset: bool) -> Any:
        matrix = self._numbers(X, reset=reset)
        check_non_negative(matrix, type(self).__name__)
        return sparse.csr_array(matrix)

    def _track(self, edges: Any, rank: Any, **options: Any) -> GraphTracker:
        if self.dim is not None:  # it has a rank, an accuracy and a tau of its own
            options.pop("eps", None)
            options["dim"] = self.dim
        options |= {} if rank == "auto" else {"rank": rank}
        options |= {} if self.tau == "auto" else {"tau": self.tau}
        options |= {side: True for side in ("directed", "bipartite") if getattr(self, side)}
        return track_graph(edges, weight=self.weight, **options)

    def _describe(self, step: Any) -> None:
        self.ids_, self.eigenvalues_ = step.ids, step.eigenvalues[: step.rank]
        self.embedding_ = np.asarray(step.aligned if self.dim is None else step.features, float)
        self.n_components_ = self.embedding_.shape[1]
        if self.bipartite:
            self.right_ids_ = step.right_ids
            right = np.asarray(step.right_vectors) @ step._rotation
            self.right_embedding_ = right if self.dim is None else np.asarray(step.right_features)

    @property
    def _targets(self) -> np.ndarray:
        return self.right_ids_ if self.bipartite else self.ids_


class GraphEmbedding(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _Graph):
    """The spectral embedding of a graph that grows with each `partial_fit`.

    X is edges in any form that `track_graph` takes, or an adjacency matrix. Fitted: `ids_`,
    `embedding_` (aligned with the one before; with `dim`, the features), `eigenvalues_`,
    `n_components_` and `error_bound_`. If `bipartite`, also `right_ids_` and `right_embedding_`.
    """

    def __init__(
        self,
        n_components: int | str | None = "auto",
        *,
        dim: int | None = None,
        directed: bool = False,
        bipartite: bool = False,
        tau: float | str = "auto",
        weight: str | int | None = None,
        eps: float = 1e-3,
        tol: float | None = None,
        solver: str = "chebyshev",
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.dim = dim
        self.directed = directed
        self.bipartite = bipartite
        self.tau = tau
        self.weight = weight
        self.eps = eps
        self.tol = tol
        self.solver = solver
        self.random_state = random_state

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """One row for each node: in the order of a matrix's rows, and else in that of `ids_`."""
        self.fit(X)
        return self.transform(X) if self._is_links(X) else self._rows(np.arange(len(self.ids_)))

    def transform(self, X: Any) -> Any:
        """The rows of known nodes, given as ids or as edges (each once, by first appearance).

        The rows of a matrix are nodes, new or not, and its columns their links to `ids_`, or to
        `right_ids_`.
        """
        check_is_fitted(self)
        if self._is_links(X):
            return self._extend(self._links(X, reset=False))
        record = self._record
        if len(_shape(X)) == 1 and not getattr(getattr(X, "dtype", None), "names", None):
            ids = as_ids(np.fromiter(X.tolist() if hasattr(X, "tolist") else X, object), True, str)
        else:
            ids = named_nodes(X, record.state["input"]["reading"])
        rows = IdTable.load(record.results["ids"]).find(ids)
        if (rows < 0).any():
            node = ids[np.flatnonzero(rows < 0)[:1]].as_given().tolist()[0]
            raise InputError(
                f"The node {node!r} is not in the graph. Add its edges with partial_fit."
            )
        return self._rows(rows)

    def _start(self, edges: Any, **options: Any) -> GraphTracker:
        return self._track(edges, self.n_components, **options)

    def _rows(self, rows: np.ndarray) -> Any:
        """pandas output would else get the index of X, which is that of the edges."""
        config = getattr(self, "_sklearn_output_config", {})
        if config.get("transform", get_config()["transform_output"]) != "pandas":
            return self.embedding_[rows]
        import pandas as pd

        index = pd.Index(self.ids_[rows], name="id", tupleize_cols=False)
        return pd.DataFrame(self.embedding_[rows], index, self.get_feature_names_out())

    def _extend(self, links: Any) -> np.ndarray:
        if links.shape[1] != (count := len(self._targets)):
            raise InputError(f"X needs a column for each of the {count} nodes that it may link to.")
        step, sending = self._step, self._placed(links, 0)
        if self.dim is None:
            return sending @ step._rotation
        halves = [sending]
        if self.directed:  # what nodes receive shows only in the matrix of the whole graph
            halves.append(self._placed(links.T, 1) if links.shape[0] == count else 0 * sending)
        return scale_rows(np.hstack([half @ step._feature_map for half in halves]))

    def _placed(self, links: Any, side: int) -> np.ndarray:
        """Nyström's extension: the eigenvector equation, applied to further rows of one side."""
        step, record = self._step, self._record
        tau, two_sided = record.settings["tau"], self.directed or self.bipartite
        vectors = np.asarray(
            step.right_vectors if two_sided and not side else step.embedding, float
        )
        masses = StoredGraph(record.settings, record.state["problem"]).masses(1 - side)
        undo = np.linalg.pinv(np.diag(self.eigenvalues_), rcond=1e-8)
        scaled = _over_root(vectors, masses) @ undo
        sums = links @ scaled + (0 if two_sided else tau * scaled.mean(axis=0))
        return _over_root(sums, links.sum(axis=1) + (tau[side] if two_sided else tau))


class GraphClustering(ClusterMixin, _Graph):
    """Spectral clusters of a graph, whose numbers persist from one `partial_fit` to the next.

    X is as for `GraphEmbedding`, and so are the fitted attributes, with `labels_` besides, and
    `right_labels_` if `bipartite`.
    """

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        n_components: int | str | None = None,
        dim: int | None = None,
        directed: bool = False,
        bipartite: bool = False,
        tau: float | str = "auto",
        weight: str | int | None = None,
        eps: float = 1e-3,
        tol: float | None = None,
        solver: str = "chebyshev",
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_components = n_components
        self.dim = dim
        self.directed = directed
        self.bipartite = bipartite
        self.tau = tau
        self.weight = weight
        self.eps = eps
        self.tol = tol
        self.solver = solver
        self.random_state = random_state

    def _start(self, edges: Any, **options: Any) -> GraphTracker:
        usual = self.n_clusters if self.dim is None else "auto"
        rank = usual if self.n_components is None else self.n_components
        return self._track(edges, rank, clusters=self.n_clusters, **options)

    def _describe(self, step: Any) -> None:
        super()._describe(step)
        self.labels_ = step.labels
        if self.bipartite:
            self.right_labels_ = step.right_labels


def _shape(X: Any) -> tuple[int, ...]:
    """Without making an array of a list, which would alter its ids. Empty for a path or a graph."""
    if isinstance(X, list | tuple) and not (X and isinstance(X[0], dict)):
        nested = X and isinstance(X[0], list | tuple | np.ndarray)
        return (len(X), len(X[0])) if nested else (len(X),)
    if any(hasattr(X, mark) for mark in ("npartitions", "collect", "data_vars")):
        return ()
    return getattr(X, "shape", None) or (np.asarray(X).shape if hasattr(X, "__array__") else ())


def _is_counted(X: Any) -> bool:
    """Whether its rows and columns have no labels but their numbers."""
    axes = (X.index, X.columns) if hasattr(X, "iloc") else ()
    return is_bare(X) or (bool(axes) and all(list(a) == list(range(len(a))) for a in axes))


def _over_root(rows: np.ndarray, masses: np.ndarray) -> np.ndarray:
    return rows / np.sqrt(np.where(masses > 0, masses, np.inf))[:, None]
