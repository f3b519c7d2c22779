"""A step of singular spectrum analysis."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from incspec_dask.errors import InputError
from incspec_dask.problems.ssa.cadence import Cadence
from incspec_dask.problems.ssa.points import Points
from incspec_dask.results.forecast import forecast
from incspec_dask.results.reconstruction import reconstruct, sharpened, w_correlations
from incspec_dask.results.step import Step

if TYPE_CHECKING:
    import pandas as pd

Components: TypeAlias = int | Iterable[int] | None
Groups: TypeAlias = Mapping[Hashable, Components]

LONGEST_HORIZON = 10**7


class SsaStep(Step):
    """Rows of `embedding` are lags, and its columns, counted from 0, are the components.

    Series are indexed by time or, without timestamps, by position since the first point.
    """

    @property
    def series(self) -> "pd.Series":
        """The points that this step analyses, with gaps filled."""
        return self._indexed(self._points.values, "series")

    @property
    def filled(self) -> "pd.Series":
        """True where a point of `series` was missing."""
        return self._indexed(self._points.filled, "filled")

    def reconstruct(self, components: Components | Groups = None) -> "pd.Series | pd.DataFrame":
        """The part of the series that is due to `components` (all of them by default).

        A dict of named groups gives a DataFrame with a column for each.
        """
        import pandas as pd

        if not isinstance(components, Mapping):
            return self._indexed(self._reconstructed(components), "reconstruction")
        parts = {name: self._reconstructed(group) for name, group in components.items()}
        return pd.DataFrame(parts, index=self._index(self._points))

    def w_correlations(self, groups: Groups | None = None) -> "pd.DataFrame":
        """Weighted correlations between components, or named groups. Near 0 means separable."""
        import pandas as pd

        if groups is None:
            groups = {component: component for component in range(self.rank)}
        if not isinstance(groups, Mapping) or not groups:
            raise InputError("Give groups as a dict, such as {'trend': 0, 'daily': [1, 2]}.")
        parts = [self._reconstructed(group) for group in groups.values()]
        cosines = w_correlations(parts, len(self._vectors))
        return pd.DataFrame(cosines, index=list(groups), columns=list(groups))

    def forecast(self, horizon: int, components: Components = None) -> "pd.Series":
        """The next `horizon` points, by the recurrence of `components` (all by default)."""
        import pandas as pd

        if not isinstance(horizon, Integral) or not 1 <= int(horizon) <= LONGEST_HORIZON:
            raise InputError(
                f"The horizon is a whole number from 1 to {LONGEST_HORIZON:,}, not {horizon!r}."
            )
        points, times = self._points, None
        if points.times is not None:
            cadence = Cadence(**self._results["cadence"])
            times = cadence.after(int(points.times[-1]), np.arange(1, horizon + 1))
        values = forecast(points.values, self._chosen(components), horizon)
        future = Points(points.stop, values, np.zeros(horizon, bool), times)
        return pd.Series(values, self._index(future), name="forecast")

    @cached_property
    def _points(self) -> Points:
        return Points.load(self._results["series"])

    @cached_property
    def _vectors(self) -> np.ndarray:
        return sharpened(self._points.values, np.asarray(self.embedding, float))

    def _reconstructed(self, components: Components) -> np.ndarray:
        return reconstruct(self._points.values, self._chosen(components))

    def _chosen(self, components: Any) -> np.ndarray:
        if components is None:
            return self._vectors
        chosen = list(components) if isinstance(components, Iterable) else [components]
        valid = all(isinstance(i, Integral) and 0 <= int(i) < self.rank for i in chosen)
        if not chosen or not valid or len(set(chosen)) < len(chosen):
            raise InputError(
                f"Components are different whole numbers from 0 to {self.rank - 1}, not "
                f"{components!r}. For more of them, start a run with a higher rank."
            )
        return self._vectors[:, np.array(chosen, int)]

    def _indexed(self, values: np.ndarray, name: str) -> "pd.Series":
        import pandas as pd

        return pd.Series(values, self._index(self._points), name=name, copy=True)

    def _index(self, points: Points) -> "pd.Index":
        import pandas as pd

        if points.times is None:
            return pd.RangeIndex(points.start, points.stop, name="position")
        index = pd.DatetimeIndex(points.times.view("M8[ns]"), name="time", copy=True)
        zone = self._results["cadence"]["zone"]
        return index if zone is None else index.tz_localize("UTC").tz_convert(zone)
