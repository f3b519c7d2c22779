"""Any matrix as a problem for the driver: itself if it is symmetric, and else its dilation."""

import logging
from functools import partial
from typing import Any

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.errors import InputError
from incspec_dask.problems.base import Change, Problem, Published, Solution
from incspec_dask.problems.blocks import ROUNDING, check_scale
from incspec_dask.problems.matrix.batch import Entries, MatrixBatch
from incspec_dask.problems.matrix.dilation import Regrowth
from incspec_dask.problems.matrix.labels import Labels
from incspec_dask.problems.matrix.products import Products, ProductsOperator, not_stored
from incspec_dask.problems.matrix.symmetry import Asymmetry
from incspec_dask.problems.matrix.terms import bands_of
from incspec_dask.problems.matrix.total import MatrixTotal
from incspec_dask.problems.matrix.update import Update
from incspec_dask.problems.selection import both_sides
from incspec_dask.problems.stored import write_tall
from incspec_dask.problems.summed import SummedOperator, TermCache, product_once
from incspec_dask.problems.two_sided import TOLERANCE_FACTOR, formed, singular_vectors
from incspec_dask.store.draft import Draft

log = logging.getLogger("incspec")


class MatrixProblem(Problem):
    kind = "matrix"

    def __init__(
        self, runner: Runner, options: dict[str, Any], state: dict[str, Any] | None, columns: int
    ) -> None:
        super().__init__(runner, options, state, columns)
        self._cache = TermCache(runner)
        self._shape: tuple[int, int] = tuple(state["shape"]) if state else (0, 0)
        self._total: MatrixTotal | None = None  # None for a LinearOperator
        self._products: Products | None = None
        self._labels = Labels(state and state["labels"])
        self._noise: float = state["noise"] if state else 0.0  # of the matrix as it was given
        if state:
            self._total = state["total"] and MatrixTotal(runner, self._shape, state["total"])
            self._set_operator()

    @property
    def largest_rank(self) -> int:
        return min(self._shape)

    def apply(self, batch: MatrixBatch, draft: Draft) -> Change:
        before = self._shape
        if batch.singular:
            self.options["singular"] = True
        if batch.whole is not None:
            self._take_entries(batch.whole, draft)
        elif batch.products is not None:
            self._take_products(Products(batch.products))
        else:
            return self._add(batch, draft)
        self._labels.renew(batch.whole, before != self._shape, draft)
        self._set_operator()
        if not self.options["singular"] or before[0] == self._shape[0]:
            return Change()
        return Regrowth(before=before, after=self._shape)

    def publish(self, solution: Solution, draft: Draft) -> Published:
        results: dict[str, Any] = {"shape": list(self._shape)}
        if self._labels.ids is not None:
            results["ids"] = self._labels.ids
        if not self.options["singular"]:
            return Published.of(solution, results, {})
        sides = both_sides(np.array([self._shape]), sum(self._shape))
        found = singular_vectors(solution, self.operator, sides)
        left, right = (formed(side, solution.vectors) for side in found.sides)
        results["right_vectors"] = write_tall(right, draft.result, "right-vectors")
        return Published(left, found.error_bound, found.residual, results)

    def save(self, draft: Draft) -> dict[str, Any]:
        total = self._total and self._total.tree()
        return {
            "shape": list(self._shape),
            "noise": self._noise,
            "total": total,
            "labels": self._labels.tree(),
        }

    def _take_entries(self, matrix: Entries, draft: Draft) -> None:
        bands = bands_of(matrix.pieces, matrix.sign)
        product = partial(product_once, self.runner, bands, context=None)
        self._noise = self._admit(matrix.shape, product, matrix.precision, matrix.source)
        self._products, self._total = None, MatrixTotal(self.runner, matrix.shape, None)
        self._total.add_entries(bands, draft)

    def _take_products(self, products: Products) -> None:
        source, precision = "The LinearOperator", products.precision
        self._noise = self._admit(products.shape, products.plain, precision, source)
        self._noise += 8 * precision * products.frobenius_norm()
        self._products, self._total = products, None

    def _admit(self, shape: tuple[int, int], product: Any, precision: float, source: str) -> float:
        """Check a whole matrix, and return its noise. The first one settles `singular`."""
        first, square = self._shape == (0, 0), shape[0] == shape[1]
        if shape[0] < self._shape[0] or shape[1] < self._shape[1]:
            raise InputError(
                f"{source} is {_by(shape)}, but the matrix was {_by(self._shape)}. "
                "It may gain rows and columns, but not lose them."
            )
        self._shape = shape
        if self.options["singular"]:
            return 0.0
        if square and (asymmetry := Asymmetry.of(product, shape[0])).is_rounding(precision):
            return asymmetry.noise
        if not first:
            raise _not_symmetric(source)
        log.info("The matrix is not symmetric, so its singular subspaces are tracked")
        self.options["singular"] = True
        return 0.0

    def _add(self, batch: MatrixBatch, draft: Draft) -> Change:
        total, shape = self._total, self._shape
        if total is None:
            raise not_stored()
        shapes = {matrix.source: matrix.shape for matrix in batch.add}
        if batch.factors is not None:
            shapes["The product of the factors"] = len(batch.factors[0]), len(batch.factors[1])
        for source, given in shapes.items():
            if given != shape:
                raise InputError(
                    f"{source} is {_by(given)}, but the matrix is {_by(shape)}. "
                    "An update must have the same shape."
                )
        for matrix in batch.add:
            self._labels.check(matrix)
        update = Update(self.runner, shape, batch.add, batch.factors)
        if update.norm and not self.options["singular"]:
            asymmetry = Asymmetry.of(update.product, shape[0])
            precision = max((matrix.precision for matrix in batch.add), default=ROUNDING)
            if not asymmetry.is_rounding(precision, total.norm):
                raise _not_symmetric(next(iter(shapes)) if len(shapes) == 1 else "The update")
            self._noise += asymmetry.noise
        if update.bands:
            total.add_entries(update.bands, draft)
        if batch.factors is not None:
            total.add_factors(*batch.factors, draft)
        self._set_operator()
        return update.change(self.options["perturbation"])

    def _set_operator(self) -> None:
        singular, total = self.options["singular"], self._total
        self.tolerance_factor = TOLERANCE_FACTOR if singular else 1.0
        if total is None:
            self.operator = ProductsOperator(self.runner, self._shape, self._products, singular)
            self.operator.noise = self._noise
        else:
            check_scale(total.norm)
            height = self._shape[0]
            order, context = (sum(self._shape), height) if singular else (height, None)
            self.operator = SummedOperator(self.runner, order, total.terms, self._cache, context)
            # Rounding goes by the terms, which may cancel, and by eigenvalues far below zero.
            self.operator.noise = self._noise + total.drift + 8 * ROUNDING * total.norm
            self.operator.floor = -(total.norm + self.operator.noise) or -np.inf
        self.operator.mirrored, self.operator.first_side = singular, self._shape[0]


def _by(shape: tuple[int, int]) -> str:
    return f"{shape[0]:,} × {shape[1]:,}"


def _not_symmetric(source: str) -> InputError:
    return InputError(
        f"{source} is not symmetric, but this run tracks the eigenvectors of a symmetric matrix. "
        "Make it symmetric, or start a run with --singular (singular=True), which tracks singular "
        "subspaces and takes any update."
    )
