"""scikit-learn estimators over trackers that keep their newest step in memory."""

from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from incspec_dask.api.pca import PcaTracker, track_pca
from incspec_dask.engine.placement import choose_runner
from incspec_dask.errors import InputError
from incspec_dask.inputs.arrays import computed, is_bare, unmasked
from incspec_dask.results.run import Run
from incspec_dask.tracking.driver import Driver
from incspec_dask.tracking.settings import split_settings


class Tracked(BaseEstimator):
    """A subclass gives `_start`, `_checked` and `_describe`."""

    _tracker_type: ClassVar[type]
    eps: float
    tol: float | None
    solver: str
    random_state: Any

    def fit(self, X: Any, y: Any = None) -> Self:
        """Start afresh from X."""
        for name in ("_store", "n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        accuracy = {"eps": self.eps} if self.tol is None else {"tol": self.tol}
        data = self._checked(X, first=True)
        return self._keep(self._start(data, solver=self.solver, seed=seed, **accuracy))

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add X to all that came before. The parameters stay those of the first call."""
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        data = self._checked(X, first=False)
        tracker = getattr(self, "_tracker", None)
        if tracker is None:
            record = self._record
            settings, own = split_settings(record.settings)
            kind = record.settings["kind"]
            driver = Driver(self._store, choose_runner(), kind, settings, own, record)
            tracker = self._tracker_type(driver)
        tracker.update(add=data, again=True)
        return self._keep(tracker)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_store")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """A tracker holds threads, but another can be made from the store."""
        return {name: v for name, v in super().__getstate__().items() if name != "_tracker"}

    def _keep(self, tracker: Any) -> Self:
        step = tracker.step
        self._store: Any = tracker._driver.store
        self.n_components_, self.error_bound_ = step.rank, step.error_bound
        self._describe(step)
        # A Client may be gone by the next call, so a tracker stays warm only with its data here.
        self._tracker = tracker if tracker._driver.runner.fetch_room else None
        return self

    def _numbers(self, X: Any, **checks: Any) -> Any:
        """An array, as scikit-learn checks it."""
        X = computed(X, "X") if hasattr(X, "dask") else X
        X = unmasked(X) if np.ma.isMaskedArray(X) else X
        return validate_data(self, X, accept_sparse="csr", dtype=[np.float64, np.float32], **checks)

    @property
    def _record(self) -> Any:
        return self._store.record(self._store.newest())

    @property
    def _step(self) -> Any:
        return Run(self._store)[-1]

    @property
    def _n_features_out(self) -> int:
        return self.n_components_


class PCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Tracked):
    """Principal components that after each `partial_fit` are within `eps` of a fit to all rows.

    X is rows in any form that `track_pca` takes. Fitted: `components_`, `explained_variance_`,
    `explained_variance_ratio_`, `mean_`, `n_components_`, `n_samples_seen_` and `error_bound_`.
    Sparse rows are never made dense. `tol`, if given, takes the place of `eps`.
    """

    _tracker_type = PcaTracker

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        center: bool = True,
        standardize: bool = False,
        window: int | None = None,
        eps: float = 1e-3,
        tol: float | None = None,
        solver: str = "chebyshev",
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.center = center
        self.standardize = standardize
        self.window = window
        self.eps = eps
        self.tol = tol
        self.solver = solver
        self.random_state = random_state

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self._step.transform(self._checked(X, first=False))

    def inverse_transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self._step.inverse_transform(X)

    def _checked(self, X: Any, first: bool) -> Any:
        X = computed(X, "X") if hasattr(X, "dask") else X
        if is_bare(X):
            return self._numbers(X, reset=first, ensure_min_samples=1 + (first and self.center))
        if hasattr(X, "shape") and hasattr(X, "columns"):
            validate_data(self, X, reset=first, skip_check_array=True)  # the names alone
        return X

    def _start(self, rows: Any, **options: Any) -> PcaTracker:
        width = getattr(self, "n_features_in_", np.inf) if is_bare(rows) else np.inf
        if isinstance(self.n_components, Integral) and int(self.n_components) > width:
            raise InputError(
                f"n_components={self.n_components} is above n_features={width}. Lower it."
            )
        options |= {"center": self.center, "standardize": self.standardize, "window": self.window}
        return track_pca(rows, rank=self.n_components, **options)

    def _describe(self, step: Any) -> None:
        self.components_ = np.asarray(step.embedding, float).T
        self.__dict__.setdefault("n_features_in_", self.components_.shape[1])
        self.explained_variance_ = step.explained_variance
        self.explained_variance_ratio_ = step.explained_variance_ratio
        self.mean_, self.n_samples_seen_ = step.mean, step.samples
