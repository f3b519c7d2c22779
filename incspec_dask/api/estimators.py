"""scikit-learn estimators over trackers that keep their newest step in memory."""

from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from incspec_dask.api.graph import GraphTracker, track_graph
from incspec_dask.api.pca import PcaTracker, track_pca
from incspec_dask.engine.placement import choose_runner
from incspec_dask.errors import InputError
from incspec_dask.results.run import Run
from incspec_dask.tracking.driver import Driver
from incspec_dask.tracking.settings import split_settings

_NUMBERS = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}


class _Tracked(BaseEstimator):
    """A subclass gives `_start`, `_checked` and `_describe`."""

    _tracker_type: ClassVar[type]
    eps: float
    solver: str
    random_state: Any

    def fit(self, X: Any, y: Any = None) -> Self:
        """Start afresh from X."""
        self.__dict__.pop("_store", None)
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        data = self._checked(X, first=True)
        return self._keep(self._start(data, eps=self.eps, solver=self.solver, seed=seed))

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add X to all that came before. The parameters stay those of the first call."""
        return self._update(X) if self.__sklearn_is_fitted__() else self.fit(X)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_store")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """A tracker holds threads, but another can be made from the store."""
        return {name: v for name, v in super().__getstate__().items() if name != "_tracker"}

    def _update(self, X: Any) -> Self:
        data = self._checked(X, first=False)
        tracker = getattr(self, "_tracker", None)
        if tracker is None:
            record = self._store.record(self._store.newest())
            settings, own = split_settings(record.settings)
            kind = record.settings["kind"]
            driver = Driver(self._store, choose_runner(), kind, settings, own, record)
            tracker = self._tracker_type(driver)
        tracker.update(add=data, again=True)
        return self._keep(tracker)

    def _keep(self, tracker: Any) -> Self:
        step = tracker.step
        self.n_components_, self.error_bound_ = step.rank, step.error_bound
        self._describe(tracker)
        self._store: Any = tracker._driver.store
        # A Client may be gone by the next call, so only a local tracker stays warm.
        self._tracker = None if tracker._driver.runner.remote else tracker
        return self

    @property
    def _n_features_out(self) -> int:
        return self.n_components_


class PCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _Tracked):
    """Principal components that after each `partial_fit` are within `eps` of a fit to all rows.

    Fitted: `components_`, `explained_variance_`, `explained_variance_ratio_`, `mean_`,
    `n_components_`, `n_samples_seen_` and `error_bound_`. Sparse rows are never made dense.
    """

    _tracker_type = PcaTracker

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        center: bool = True,
        window: int | None = None,
        eps: float = 1e-3,
        solver: str = "chebyshev",
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.center = center
        self.window = window
        self.eps = eps
        self.solver = solver
        self.random_state = random_state

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self._step.transform(self._checked(X, first=False))

    def inverse_transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self._step.inverse_transform(X)

    @property
    def _step(self) -> Any:
        return Run(self._store)[-1]

    def _checked(self, X: Any, first: bool) -> Any:
        least = 2 if first and self.center else 1
        return validate_data(self, X, reset=first, ensure_min_samples=least, **_NUMBERS)

    def _start(self, rows: Any, **options: Any) -> PcaTracker:
        if isinstance(self.n_components, Integral) and self.n_components > rows.shape[1]:
            raise InputError(
                f"n_components={self.n_components} is above n_features={rows.shape[1]}. Lower it."
            )
        return track_pca(
            rows, rank=self.n_components, center=self.center, window=self.window, **options
        )

    def _describe(self, tracker: Any) -> None:
        step = tracker.step
        self.components_ = np.asarray(step.embedding, float).T
        self.explained_variance_ = step.explained_variance
        self.explained_variance_ratio_ = step.explained_variance_ratio
        self.mean_, self.n_samples_seen_ = step.mean, step.samples


class _Graph(_Tracked):
    """X is edges in any form that `track_graph` takes, or a square adjacency matrix."""

    _tracker_type = GraphTracker

    def __init__(
        self,
        n_components: int | str | None = "auto",
        *,
        tau: float | str = "auto",
        weight: str | int | None = None,
        eps: float = 1e-3,
        solver: str = "chebyshev",
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.tau = tau
        self.weight = weight
        self.eps = eps
        self.solver = solver
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = True
        return tags

    def _checked(self, X: Any, first: bool) -> Any:
        if not _is_matrix(X):
            return X
        # Later matrices may be larger, and then bring new nodes.
        grown = not first and _shape(X)[0] == _shape(X)[-1] > len(self.ids_)
        matrix = self._links(X, reset=first or grown)
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(
                f"X has shape {matrix.shape}. Give a square adjacency matrix, or edges in two "
                "columns, or a DataFrame."
            )
        return matrix

    def _links(self, X: Any, reset: bool) -> Any:
        matrix = validate_data(self, X, reset=reset, **_NUMBERS)
        check_non_negative(matrix, type(self).__name__)
        return sparse.csr_array(matrix)

    def _describe(self, tracker: Any) -> None:
        step = tracker.step
        self.ids_, self.embedding_ = step.ids, np.asarray(step.aligned, float)
        self.eigenvalues_ = step.eigenvalues[: step.rank]


class GraphEmbedding(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _Graph):
    """The spectral embedding of a graph that grows with each `partial_fit`.

    X is edges in any form that `track_graph` takes, or a square adjacency matrix. Fitted: `ids_`,
    `embedding_` (aligned with the one before), `eigenvalues_`, `n_components_` and `error_bound_`.
    """

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """One row for each node, in the order of `ids_`."""
        self.fit(X)
        return self.transform(X) if _is_matrix(X) else self.embedding_.copy()

    def transform(self, X: Any) -> np.ndarray:
        """The rows of known nodes, given as ids or as pairs (each once, by first appearance).

        The rows of a matrix are nodes, new or not, and its columns their links to `ids_`.
        """
        check_is_fitted(self)
        if _is_matrix(X):
            return self._extend(self._links(X, reset=False))
        rows = {node: row for row, node in enumerate(self.ids_.tolist())}
        try:
            return self.embedding_[[rows[node] for node in _named_nodes(X)]]
        except KeyError as error:
            raise InputError(
                f"The node {error.args[0]!r} is not in the graph. Add its edges with partial_fit."
            ) from None

    def _start(self, edges: Any, **options: Any) -> GraphTracker:
        return track_graph(
            edges, rank=self.n_components, tau=self.tau, weight=self.weight, **options
        )

    def _describe(self, tracker: Any) -> None:
        super()._describe(tracker)
        step, operator = tracker.step, tracker._driver._problem.operator
        vectors, self._tau = np.asarray(step.embedding, float), operator.tau
        masses = np.concatenate(operator.runner.fetch(operator.masses))
        undo = np.linalg.pinv(np.diag(self.eigenvalues_), rcond=1e-8)
        self._extension = _over_root(vectors, masses) @ undo @ (vectors.T @ self.embedding_)

    def _extend(self, links: Any) -> np.ndarray:
        """Nyström's extension: the eigenvector equation, applied to further rows."""
        if links.shape[1] != len(self.ids_):
            raise InputError(f"X needs a column for each of the {len(self.ids_)} nodes of `ids_`.")
        sums = links @ self._extension + self._tau * self._extension.mean(axis=0)
        return _over_root(sums, links.sum(axis=1) + self._tau)


class GraphClustering(ClusterMixin, _Graph):
    """Spectral clusters of a graph, whose numbers persist from one `partial_fit` to the next.

    X is as for `GraphEmbedding`, and so are the fitted attributes, with `labels_` besides.
    """

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        n_components: int | str | None = None,
        tau: float | str = "auto",
        weight: str | int | None = None,
        eps: float = 1e-3,
        solver: str = "chebyshev",
        random_state: Any = 0,
    ) -> None:
        super().__init__(
            n_components, tau=tau, weight=weight, eps=eps, solver=solver, random_state=random_state
        )
        self.n_clusters = n_clusters

    def _start(self, edges: Any, **options: Any) -> GraphTracker:
        rank = self.n_clusters if self.n_components is None else self.n_components
        options |= {"rank": rank, "clusters": self.n_clusters}
        return track_graph(edges, tau=self.tau, weight=self.weight, **options)

    def _describe(self, tracker: Any) -> None:
        super()._describe(tracker)
        self.labels_ = tracker.step.labels


def _shape(X: Any) -> tuple[int, ...]:
    """Without making an array of a list, which would alter its ids. Empty for a path or a graph."""
    if isinstance(X, list | tuple):
        return (
            (len(X), len(X[0])) if X and isinstance(X[0], list | tuple | np.ndarray) else (len(X),)
        )
    return getattr(X, "shape", None) or (np.asarray(X).shape if hasattr(X, "__array__") else ())


def _is_matrix(X: Any) -> bool:
    """Two columns are edges, and so is a DataFrame with column names."""
    if sparse.issparse(X) or hasattr(X, "npartitions"):
        return sparse.issparse(X)
    shape = _shape(X)
    if isinstance(X, np.ndarray) and X.dtype.kind == "f" and (X.ndim == 1 or shape == (2, 2)):
        return True  # floats are more likely weights than ids
    if len(shape) != 2 or shape[1] == 2:
        return False
    return not hasattr(X, "columns") or list(X.columns) == list(range(shape[1]))


def _named_nodes(X: Any) -> list[Any]:
    if hasattr(X, "nodes"):
        return list(X.nodes)
    if len(shape := _shape(X)) == 1:
        return list(X)
    if len(shape) != 2 or shape[1] != 2:
        raise InputError(
            "transform takes ids, pairs of ids, a networkx graph or a matrix of links."
        )
    pairs = X.itertuples(index=False) if hasattr(X, "itertuples") else X
    return list(dict.fromkeys(node for pair in pairs for node in pair))


def _over_root(rows: np.ndarray, masses: np.ndarray) -> np.ndarray:
    return rows / np.sqrt(np.where(masses > 0, masses, np.inf))[:, None]
