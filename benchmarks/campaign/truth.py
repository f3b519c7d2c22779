"""Independent answers, and the promises that a step must keep against them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

LAPACK_ERROR = 2e-14  # relative to the norm
ARPACK_TOLERANCE = 1e-9
ARPACK_ERROR = 1e-6  # in its vectors, at the gaps that occur here
EASY_GAP, EASY_TOL = 0.05, 1e-3  # beyond these, a solver has no excuse for giving up


@dataclass(frozen=True)
class Truth:
    """Descending eigenvalues with one side of vectors, or singular values with two.

    `noise` is the reference's own error at the rank. If not `complete`, only the leading values
    are known, and they cost that many `products`.
    """

    operator: Any
    values: np.ndarray
    sides: tuple[np.ndarray, ...]
    noise: float
    complete: bool = True
    products: int = 0
    zero: float = 0.0  # values up to this come from the rounding of the input's own numbers

    @classmethod
    def of_symmetric(cls, matrix: np.ndarray) -> "Truth":
        values, vectors = np.linalg.eigh(matrix)
        return cls(matrix, values[::-1], (vectors[:, ::-1],), LAPACK_ERROR * abs(values).max())

    @classmethod
    def of_rectangular(cls, matrix: np.ndarray) -> "Truth":
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        values = np.pad(values, (0, max(matrix.shape) - len(values)))
        return cls(matrix, values, (left, right.T), LAPACK_ERROR * values[0])

    @classmethod
    def of_factor(cls, factor: np.ndarray, rank: int) -> "Truth":
        """For F Fᵀ. The SVD of F keeps small eigenvalues that a dominant one would drown."""
        vectors, roots, _ = np.linalg.svd(factor, full_matrices=False)
        roots, product = np.pad(roots, (0, len(factor) - len(roots))), aslinearoperator(factor)
        error = LAPACK_ERROR * roots[0]
        return cls(product @ product.T, roots**2, (vectors,), error * (2 * roots[rank - 1] + error))

    @classmethod
    def of_large(cls, operator: Any, two_sided: bool, step: Any, tol: float | None) -> "Truth":
        """By ARPACK, and only as accurate as the step's claims demand."""
        height, transposed, products = operator.shape[0], operator.T, 0

        def multiply(x: np.ndarray) -> np.ndarray:
            nonlocal products
            products += 1
            if two_sided:
                return np.concatenate([operator @ x[height:], transposed @ x[:height]])
            return operator @ x

        order = sum(operator.shape) if two_sided else height
        symmetric = LinearOperator((order, order), multiply, dtype=float)
        count = step.rank + (step.status != "converged")
        tolerance = tol / 30 if tol and step.error_bound >= 1 else ARPACK_TOLERANCE
        start = np.random.default_rng(0).normal(size=order)
        solve = partial(eigsh, symmetric, count, which="LA", v0=start)
        values, vectors = solve(tol=tolerance)
        if tol and (values[::-1][: step.rank] < step.eigenvalues[: step.rank] - tol / 10).any():
            # At a loose tolerance it can take two close values for one.
            values, vectors = solve(tol=ARPACK_TOLERANCE)
        sides = np.split(vectors[:, ::-1] * 2**0.5, [height]) if two_sided else [vectors[:, ::-1]]
        return cls(operator, values[::-1], tuple(sides), ARPACK_TOLERANCE, False, products)

    @property
    def norm(self) -> float:
        return float(abs(self.values).max())

    def gap(self, rank: int) -> float:
        return self.values[rank - 1] - self.values[rank] if rank < len(self.values) else np.inf


def broken_promises(step: Any, truth: Truth, settings: dict[str, Any]) -> Iterator[str]:
    """`settings` has `tol` or `eps`, and `solver`."""
    stored = [step.embedding, step.right_vectors] if len(truth.sides) == 2 else [step.embedding]
    sides = [np.asarray(side, float) for side in stored]
    single = stored[0].dtype == np.float32
    for side, true in zip(sides, truth.sides, strict=True):
        if side.shape != (len(true), step.rank):
            yield f"shape: {side.shape}, for {len(true)} rows at rank {step.rank}"
            return
        if not (skew := abs(side.T @ side - np.eye(step.rank)).max()) <= (1e-3 if single else 1e-7):
            yield f"not orthonormal: by {skew:.1e}"
            return
    rounding = (1e-5 if single else 1e-11) * truth.norm
    residual = _residual(step, sides, truth)
    yield from _bound(step, sides, truth)
    yield from _estimates(step, truth, rounding)
    if getattr(step, "residual", None) is not None and not residual <= step.residual + LAPACK_ERROR:
        yield f"false residual: {residual:.3e}, stored as {step.residual:.3e}"

    errors = abs(step.eigenvalues[: step.rank] - truth.values[: step.rank])
    if step.status == "unconverged":
        if _is_easy(step, truth, settings):
            yield f"gave up: at a relative gap of {truth.gap(step.rank) / truth.norm:.1e}"
    elif tol := settings.get("tol"):
        if step.status != "converged" or step.residual is None or not step.residual <= tol:
            yield f"missed tol: {step.status}, with a residual of {step.residual}"
        if not errors.max() <= tol * truth.norm:
            yield f"missed eigenvalue: number {errors.argmax()} by {errors.max() / truth.norm:.2e}"
    elif step.status == "tied":
        yield from _tie(step, truth, errors, rounding, single)
    elif not step.error_bound <= settings["eps"]:
        yield f"missed eps: converged with a bound of {step.error_bound:.2e}"
    elif not errors.max() <= 2 * truth.norm * step.error_bound**2 + rounding:
        yield f"wrong eigenvalue: number {errors.argmax()} by {errors.max() / truth.norm:.2e}"


def _residual(step: Any, sides: list[np.ndarray], truth: Truth) -> float:
    values = step.eigenvalues[: step.rank]
    if not truth.complete:  # in float64, sums over a large graph round more than the residual is
        sides = [side.astype(np.longdouble) for side in sides]
    residuals = [truth.operator @ sides[-1] - sides[0] * values]
    if len(sides) == 2:
        residuals.append(truth.operator.T @ sides[0] - sides[1] * values)
    return max(np.linalg.norm(side, axis=0).max() for side in residuals) / (truth.norm or 1)


def _bound(step: Any, sides: list[np.ndarray], truth: Truth) -> Iterator[str]:
    gap = truth.gap(step.rank)
    if step.error_bound >= 1:
        return
    if gap <= truth.noise:
        yield f"false bound: {step.error_bound:.2e} inside a tie"
        return
    allowance = truth.noise / gap + (LAPACK_ERROR if truth.complete else ARPACK_ERROR)
    for side, true in zip(sides, truth.sides, strict=True):
        basis, true = np.linalg.qr(side)[0], true[:, : step.rank]
        distance = np.linalg.norm(basis - true @ (true.T @ basis), 2)
        if not distance <= step.error_bound + allowance:
            yield f"false bound: {step.error_bound:.2e} for a distance of {distance:.2e}"


def _estimates(step: Any, truth: Truth, rounding: float) -> Iterator[str]:
    """Each stored value, higher-order ones too, has a true one within its stated error."""
    if truth.complete:
        spectrum = np.r_[truth.values, -truth.values] if len(truth.sides) == 2 else truth.values
        excess = abs(step.eigenvalues[:, None] - spectrum).min(axis=1) - step.eigenvalue_errors
        if not excess.max() <= rounding:
            yield f"false eigenvalue error: number {excess.argmax()}, by {excess.max():.1e}"


def _tie(
    step: Any, truth: Truth, errors: np.ndarray, rounding: float, single: bool
) -> Iterator[str]:
    """Judged by each value's own size, since beside a dominant one all others look equal."""
    sizes = abs(truth.values[: step.rank])
    allowed = np.where(
        (sizes > 100 * truth.noise + truth.zero) & (not single), 1e-4 * sizes, 10 * rounding
    )
    allowed += truth.noise
    if not ((errors <= allowed).all() and truth.gap(step.rank) <= allowed[-1]):
        yield f"wrong tie: {step.eigenvalues[: step.rank + 1]} for {truth.values[: step.rank + 1]}"


def _is_easy(step: Any, truth: Truth, settings: dict[str, Any]) -> bool:
    if tol := settings.get("tol"):
        return tol >= (10 * EASY_TOL if settings["solver"] == "subspace" else EASY_TOL)
    return truth.gap(step.rank) > EASY_GAP * truth.norm
