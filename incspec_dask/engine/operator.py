"""A symmetric matrix that is known only through its products with tall blocks."""

from abc import ABC, abstractmethod

import numpy as np

from incspec_dask.engine.runner import Bounds, Runner
from incspec_dask.engine.tall import Tall


class Operator(ABC):
    floor: float = -np.inf  # no eigenvalue is below this
    noise = 0.0  # 2-norm error of the product, beyond rounding relative to the top eigenvalue
    multiplies_early = False  # before the conditioning of a block is known, which may waste it
    single_precision = False  # whether float32 blocks are worth using, and accepted
    known: Tall | None = None  # a leading unit eigenvector in float64, if one is known exactly
    known_value: float = 0.0
    mirrored = False  # whether it is [[0, M], [Mᵀ, 0]], so that its spectrum is symmetric about 0
    first_side = 0  # then the height of M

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

    def finest(self) -> float:
        """The smallest scale at which the data is known to vary, if any is."""
        return np.inf

    def mirror(self, block: Tall) -> Tall:
        """For a mirrored operator: the second side's rows negated, which negates an eigenvalue."""
        second = np.arange(self.first_side, self.order)
        return block.scaled(second, np.full(len(second), -1, block.dtype))

    def recur(self, vectors: Tall, residuals: Tall, terms: np.ndarray) -> Tall:
        """Run a three-term recurrence on the residuals and return `last * vectors + Z`.

        `terms` has shape (degree + 1, 4, width). From Z = 0, each row (a, b, c, d) but the final
        one gives Z ← a·AZ + b·Z + c·Z_before + d·residuals, column by column. The final row holds
        `last` as its first entry. An operator with a fused kernel overrides this. One with a known
        eigenvector must, and takes its eigenvalue for zero.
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
