"""A matrix that the user gives as a SciPy LinearOperator. It is run here and never stored."""

from typing import Any

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.runner import Runner
from incspec_dask.engine.tall import Tall, even_bounds
from incspec_dask.errors import InputError
from incspec_dask.problems.blocks import ROUNDING


class Products:
    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self.shape: tuple[int, int] = (int(matrix.shape[0]), int(matrix.shape[1]))
        single = matrix.dtype is not None and matrix.dtype == np.float32
        self.precision = float(np.finfo(np.float32).eps) if single else ROUNDING

    def plain(self, vectors: np.ndarray) -> np.ndarray:
        # The user's function may write to its argument, or return it.
        return _checked(self._matrix.matmat(vectors.copy()))

    def dilation(self, vectors: np.ndarray) -> np.ndarray:
        upper, lower = np.split(vectors, [self.shape[0]])
        product = self.plain(lower)
        try:
            # Without `rmatvec`, SciPy's rmatmat fails with one or the other.
            transposed = self._matrix.rmatmat(upper.copy())
        except (NotImplementedError, TypeError) as error:
            raise InputError(
                "The LinearOperator is not symmetric, so its singular subspaces are tracked, "
                "and those need its transpose. Give it an rmatvec."
            ) from error
        return np.vstack([product, _checked(transposed)])

    def frobenius_norm(self) -> float:
        """An estimate, for the scale of rounding."""
        vectors = np.random.default_rng(0).standard_normal((self.shape[1], 4))
        return float(np.linalg.norm(self.plain(vectors))) / 2


class ProductsOperator(Operator):
    def __init__(
        self, runner: Runner, shape: tuple[int, int], products: Products | None, singular: bool
    ) -> None:
        """`products` is None after a restart, until the user gives the next step's matrix."""
        order = sum(shape) if singular else shape[0]
        super().__init__(runner, even_bounds(order, runner.blocks or 1))
        self._products, self._singular = products, singular

    def multiply(self, block: Tall) -> Tall:
        if self._products is None:
            raise not_stored()
        product = self._products.dilation if self._singular else self._products.plain
        array = product(block.to_array()).astype(block.dtype, copy=False)
        return Tall.from_array(self.runner, block.bounds, array)


def not_stored() -> InputError:
    return InputError(
        "The newest step's matrix was a LinearOperator, which is not stored. "
        "Give the next step's whole matrix, in Python, with update(matrix=...)."
    )


def _checked(product: Any) -> np.ndarray:
    product = np.asarray(product)
    if np.iscomplexobj(product):
        raise InputError(
            "The LinearOperator gives complex numbers. Only real matrices are tracked."
        )
    if not np.isfinite(product).all():
        row = np.argwhere(~np.isfinite(product))[0, 0]
        raise InputError(
            f"A product with the LinearOperator has NaN or infinity at index {row}. "
            "Check the function and its data."
        )
    return np.array(product, float, order="C")
