"""A symmetric matrix that is known only through its products with tall blocks."""

from abc import ABC, abstractmethod

import numpy as np

from incspec_dask.engine.runner import Bounds, Runner
from incspec_dask.engine.tall import Tall


class Operator(ABC):
    floor: float = -np.inf  # no eigenvalue is below this
    noise = 0.0  # 2-norm error of the product, beyond rounding relative to the top eigenvalue
    hasty = False  # whether to risk a product on a block whose conditioning is not known yet
    single_precision = False  # whether float32 blocks are worth using, and accepted
    known: Tall | None = None  # a leading unit eigenvector in float64, if one is known exactly
    known_value: float = 0.0

    def __init__(self, runner: Runner, bounds: Bounds) -> None:
        self.runner = runner
        self.bounds = bounds
        self.matvecs = 0

    @property
    def order(self) -> int:
        return self.bounds[-1]

    @property
    def known_count(self) -> int:
        return int(self.known is not None)

    @abstractmethod
    def multiply(self, block: Tall) -> Tall:
        """The product, with the bounds and the dtype of `block`."""

    def apply(self, block: Tall) -> Tall:
        """`multiply`, counted."""
        self.matvecs += block.width
        return self.multiply(block)

    def recur(self, vectors: Tall, residuals: Tall, terms: np.ndarray) -> Tall:
        """Run a three-term recurrence on the residuals and return `last * vectors + Z`.

        `terms` has shape (degree + 1, 4, width). From Z = 0, each row (a, b, c, d) but the final
        one gives Z ← a·AZ + b·Z + c·Z_before + d·residuals, column by column. The final row holds
        `last` as its first entry. An operator with a fused kernel overrides this.
        """
        current = residuals.times(np.diag(terms[0, 3]))
        before = current  # its coefficient in the second row is zero
        for term in terms[1:-1]:
            product = self.apply(current)
            before, current = current, product.map(_combine, current, before, residuals, term=term)
        return current.plus(vectors, np.diag(terms[-1, 0]))


def _combine(*blocks: np.ndarray, term: np.ndarray) -> np.ndarray:
    weights = term.astype(blocks[0].dtype)
    with np.errstate(over="ignore", invalid="ignore"):  # the caller checks, and retries shorter
        total = blocks[0] * weights[0]
        for block, weight in zip(blocks[1:], weights[1:], strict=True):
            total += block * weight
    return total
