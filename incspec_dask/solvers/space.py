"""The growing orthonormal basis behind the block Krylov method and LOBPCG."""

import numpy as np

from incspec_dask.engine.orthogonalize import project_out, tsqr
from incspec_dask.engine.tall import Tall
from incspec_dask.solvers.ritz import Ritz, small_eigenproblem, with_residuals


class SearchSpace:
    def __init__(self, ritz: Ritz) -> None:
        self.operator = ritz.operator
        self.basis = ritz.vectors
        self.product = ritz.residuals.plus(ritz.vectors, np.diag(ritz.values))
        self.width = ritz.vectors.width
        self.rotation = np.eye(self.width)  # every Ritz vector of the space, in the basis

    def extend(self, directions: Tall) -> Ritz:
        """Add what is new in `directions`, and give the leading Ritz pairs of the whole."""
        # TSQR pads a rank-deficient block with arbitrary columns; the second projection shows
        # which of those were in the space already.
        fresh = self._outside(tsqr(self._outside(directions)))
        lengths, axes = np.linalg.eigh(fresh.gram(fresh))
        new = lengths > 0.25
        if new.any():
            fresh = fresh.times(axes[:, new] / np.sqrt(lengths[new]))
            self.basis = self.basis.beside(fresh)
            self.product = self.product.beside(self.operator.apply(fresh))
        projected, gram = self.basis.gram(self.product), self.basis.gram(self.basis)
        values, self.rotation = small_eigenproblem(projected, gram)
        leading = self.rotation[:, : self.width]
        vectors = self.basis.times(leading)
        return with_residuals(self.operator, vectors, self.product, values[: self.width], leading)

    def restart(self, coordinates: np.ndarray) -> None:
        """Keep only the span of these orthonormal combinations of the basis."""
        self.basis, self.product = self.basis.times(coordinates), self.product.times(coordinates)

    def _outside(self, block: Tall) -> Tall:
        block = project_out(block, self.basis)
        return block if self.operator.known is None else project_out(block, self.operator.known)
