"""The Rayleigh–Ritz step, which every solver ends an iteration with."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from incspec_dask.engine.arena import empty
from incspec_dask.engine.joined import Joined
from incspec_dask.engine.operator import Operator
from incspec_dask.engine.orthogonalize import tsqr
from incspec_dask.engine.tall import Tall, cross_product, frozen, strips_with_spare, suits_kernels
from incspec_dask.solvers.spectrum import Spectrum, rounding

# Least eigenvalue of the column-scaled Gram matrix at which a block is used as it is.
WELL_CONDITIONED = 0.05
CHOLESKY_PASSES = 2  # each is ten times cheaper than the TSQR that follows if they fail
MOST_EARLY = 1 << 23  # numbers in a block; to waste a larger product costs more than trips do
# A block's Gram matrix apart from the known vector, its overlap with that, and its conditioning.
Measures = tuple[np.ndarray, np.ndarray, float]
NOTHING = np.empty((0, 0))


@dataclass(frozen=True)
class Ritz:
    """Ritz pairs orthogonal to the operator's known eigenvector, largest first."""

    operator: Operator
    vectors: Tall
    residuals: Tall
    values: np.ndarray
    residual_gram: np.ndarray

    @cached_property
    def spectrum(self) -> Spectrum:
        known = self.operator.known_count
        values = np.concatenate([[self.operator.known_value] * known, self.values])
        noise = rounding(self.vectors.dtype) * np.abs(values).max() + self.operator.noise
        gram = np.pad(self.residual_gram, (known, 0))
        return Spectrum(values, gram, noise, complete=len(values) == self.operator.order)

    @cached_property
    def block(self) -> Tall:
        """The vectors that go with `spectrum`: the known one too."""
        known = self.operator.known
        vectors = self.vectors
        return vectors if known is None else Joined(known.astype(vectors.dtype), vectors)

    @property
    def residual_norms(self) -> np.ndarray:
        return self.spectrum.residuals[self.operator.known_count :]


def rayleigh_ritz(operator: Operator, block: Tall, count: int | None = None) -> Ritz:
    """The first `count` Ritz pairs, or all, from the span of any block.

    Raises FloatingPointError if it is not finite.
    """
    measured = _start_measuring(operator, block)
    early = operator.multiplies_early and math.prod(block.shape) <= MOST_EARLY
    multiplied = _multiply(operator, block) if early else None
    gram, overlap, least = measured()
    for attempt in range(CHOLESKY_PASSES + 1):
        if least >= WELL_CONDITIONED:
            break
        multiplied, operator.multiplies_early = None, False
        if attempt < CHOLESKY_PASSES and np.diag(gram).min() > 0:
            block = _cholesky_pass(operator, block, gram, overlap)
        else:
            block = orthonormalize(operator, block)
        gram, overlap, least = _start_measuring(operator, block)()
    product, crossed = multiplied or _multiply(operator, block)
    projected = np.sum(crossed(), axis=0) - operator.known_value * overlap.T @ overlap
    values, rotation = small_eigenproblem(projected, gram)
    values, rotation = values[:count], rotation[:, :count]
    along_known = overlap @ rotation
    if suits_kernels(block) and len(values) == block.width and operator.known is not None:
        return _fused(operator, block, product, values, rotation, along_known[0])
    # The old block goes before the residuals come, which spares a wide solve a sixth of its memory.
    block = block.map(
        _turn,
        _known_blocks(operator),
        width=len(values),
        rotation=rotation,
        along_known=along_known,
    )
    return with_residuals(operator, block, product, values, rotation, along_known)


def orthonormalize(operator: Operator, block: Tall) -> Tall:
    """An orthonormal basis that is also orthogonal to the known eigenvector, by TSQR."""
    if operator.known is None:
        return tsqr(block)
    return tsqr(operator.known.astype(block.dtype).beside(block)).columns(1, block.width + 1)


def small_eigenproblem(projected: np.ndarray, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Descending eigenvalues of the pencil, and vectors that are orthonormal under `gram`."""
    whitening = _whitening(gram)
    values, vectors = np.linalg.eigh(whitening.T @ (projected + projected.T) @ whitening / 2)
    return values[::-1], whitening @ vectors[:, ::-1]


def with_residuals(
    operator: Operator,
    vectors: Tall,
    product: Tall,
    values: np.ndarray,
    rotation: np.ndarray,
    along_known: np.ndarray = NOTHING,
) -> Ritz:
    """For `vectors` that are a basis times `rotation`, less `along_known` times the known one.

    `product` is the operator's with that basis.
    """
    runner, blocks = operator.runner, (product.blocks, _known_blocks(operator), vectors.blocks)
    shared = {"rotation": rotation, "along_known": along_known * operator.known_value}
    residuals, grams = runner.unzip(runner.map(_residuals, *blocks, values=values, **shared), 2)
    gram = np.sum(runner.fetch(grams), axis=0)
    return Ritz(operator, vectors, vectors.holding(residuals), values, gram)


def _fused(
    operator: Operator,
    basis: Tall,
    product: Tall,
    values: np.ndarray,
    rotation: np.ndarray,
    along_known: np.ndarray,
) -> Ritz:
    """A single panel's vectors and residuals, in one pass of a kernel."""
    runner, blocks = operator.runner, (basis.blocks, product.blocks, _known_blocks(operator))
    terms = np.array([values, along_known, along_known * operator.known_value], basis.dtype)
    handles = runner.map(_rotate, *blocks, rotation=rotation.astype(basis.dtype), terms=terms)
    vectors, residuals, grams = runner.unzip(handles, 3)
    gram = np.sum(runner.fetch(grams), axis=0)
    return Ritz(operator, basis.holding(vectors), basis.holding(residuals), values, gram)


def _whitening(gram: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(gram)).T


def _cholesky_pass(operator: Operator, block: Tall, gram: np.ndarray, overlap: np.ndarray) -> Tall:
    """Cholesky QR, shifted past the Gram matrix's rounding so that it cannot break down."""
    squares = np.diag(gram) + (overlap**2).sum(axis=0)
    shift = 10 * len(gram) * np.finfo(block.dtype).eps
    whitening = _whitening(gram + np.diag(shift * squares))
    block, overlap = block.times(whitening), overlap @ whitening
    if operator.known is None or np.abs(overlap).max() < 0.1:
        return block
    return block.plus(operator.known.astype(block.dtype), -overlap)


def _known_blocks(operator: Operator) -> list:
    return [None] * (len(operator.bounds) - 1) if operator.known is None else operator.known.blocks


def _multiply(operator: Operator, block: Tall) -> tuple[Tall, Callable[[], list[np.ndarray]]]:
    product = operator.apply(block)
    return product, operator.runner.start(cross_product, block.blocks, product.blocks)


def _start_measuring(operator: Operator, block: Tall) -> Callable[[], Measures]:
    parts = operator.runner.start(_gram_and_overlap, block.blocks, _known_blocks(operator))
    return lambda: _measures(parts())


def _measures(parts: list[np.ndarray]) -> Measures:
    with np.errstate(invalid="ignore"):
        total = np.sum(parts, axis=0)
    if not np.isfinite(total).all():
        raise FloatingPointError("the block has overflowed")
    whole, overlap = np.split(total, [total.shape[1]])
    gram = whole - overlap.T @ overlap
    norms = np.sqrt(np.diag(whole))
    least = np.linalg.eigvalsh(gram / np.outer(norms, norms))[0] if norms.all() else 0.0
    return gram, overlap, least


def _gram_and_overlap(block: np.ndarray, known: np.ndarray | None) -> np.ndarray:
    gram = cross_product(block, block)
    if known is None:
        return gram
    return np.vstack([gram, cross_product(known.astype(block.dtype, copy=False), block)])


def _rotate(
    basis: np.ndarray,
    product: np.ndarray,
    known: np.ndarray,
    rotation: np.ndarray,
    terms: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    from incspec_dask.engine.dense_kernels import rotate

    vectors, residuals = (empty(basis.shape, basis.dtype) for _ in range(2))
    inputs = map(frozen, (basis, product, known[:, 0], rotation, terms))
    return vectors, residuals, rotate(vectors, residuals, *inputs, (0,) * len(rotation))


def _turn(
    block: np.ndarray, known: np.ndarray | None, rotation: np.ndarray, along_known: np.ndarray
) -> np.ndarray:
    turned = empty((len(block), rotation.shape[1]), block.dtype)
    for _ in _turned_strips(turned, block, known, rotation, along_known):
        pass
    return turned


def _residuals(
    product: np.ndarray,
    known: np.ndarray | None,
    vectors: np.ndarray,
    values: np.ndarray,
    rotation: np.ndarray,
    along_known: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    gram, scaling = np.zeros((len(values), len(values))), values.astype(product.dtype)
    residuals = empty(vectors.shape, product.dtype)
    for strip, spare in _turned_strips(residuals, product, known, rotation, along_known):
        rows = residuals[strip]
        rows -= np.multiply(vectors[strip], scaling, out=spare)
        gram += rows.T @ rows
    return residuals, gram


def _turned_strips(
    out: np.ndarray,
    block: np.ndarray,
    known: np.ndarray | None,
    rotation: np.ndarray,
    along_known: np.ndarray,
) -> Iterator[tuple[slice, np.ndarray]]:
    """out = block @ rotation − known @ along_known. Gives each strip while it is in cache."""
    rotation, along_known = rotation.astype(out.dtype), along_known.astype(out.dtype)
    counts = np.abs(along_known).max(initial=0) > np.finfo(out.dtype).eps
    for strip, spare in strips_with_spare(out):
        rows = np.matmul(block[strip], rotation, out=out[strip])
        if known is not None and counts:
            rows -= np.dot(known[strip].astype(out.dtype), along_known, out=spare)
        yield strip, spare
