"""A Chebyshev polynomial of an operator, for Lanczos to take several products in one step.

The products run in the filter's kernel. Between them there is no dense pass, and on a cluster no
exchange and no trip to the driver.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall


class Folded(Operator):
    """P(A), which is within ±1 from `far` to `near`, and grows beyond `near`.

    Like a filter, it may take the known eigenvector's value for zero. Of degree 1 it is A itself.
    """

    def __init__(self, operator: Operator, far: float, near: float, degree: int) -> None:
        super().__init__(operator.runner, operator.bounds)
        self._operator, self.degree = operator, degree
        if degree == 1:
            far, near = -1.0, 1.0
        self._centre, self._half = (near + far) / 2, (near - far) / 2
        self.at = Chebyshev.basis(degree, domain=[far, near])
        self.slope = self.at.deriv()

    def inverse(self, image: float) -> float:
        """The value beyond `near` at which P reaches this, or `near` if it is less than 1."""
        if self.degree == 1:
            return image
        return self._centre + self._half * math.cosh(math.acosh(max(image, 1.0)) / self.degree)

    def multiply(self, block: Tall) -> Tall:
        if self.degree == 1:
            return self._operator.apply(block)
        terms = np.zeros((self.degree + 2, 4, block.width))
        terms[0, 3], terms[2:-1, 2] = 1, -1
        terms[1:-1, 0], terms[1:-1, 1] = 2 / self._half, -2 * self._centre / self._half
        terms[1] /= 2
        return self._operator.recur(block, block, terms)
