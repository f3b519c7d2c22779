"""A step of a general matrix."""

import numpy as np

from incspec_dask.results.arrays import LazyArray
from incspec_dask.results.step import Step


class MatrixStep(Step):
    """`embedding` holds eigenvectors of a symmetric matrix, and left singular vectors of others."""

    @property
    def shape(self) -> tuple[int, int]:
        """The matrix's rows and columns."""
        height, width = self._results["shape"]
        return height, width

    @property
    def singular_values(self) -> np.ndarray | None:
        """The leading `rank`, descending. None where eigenvectors are tracked."""
        return np.maximum(self.eigenvalues[: self.rank], 0) if self._settings["singular"] else None

    @property
    def right_vectors(self) -> LazyArray | None:
        """Orthonormal, and within `error_bound` too. None where eigenvectors are tracked."""
        return LazyArray(self._side("right").vectors) if self._settings["singular"] else None
