"""The small matrices that say all that Rayleigh–Ritz needs to know of a basis.

They are of the basis U and of its residuals Φ = W U + 1 offsetᵀ − D U diag(shifts). The shifts and
the offset stay as they were at the start, so that a row of Φ changes only with its neighbours.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.graph.graph import Graph
from incspec_dask.solvers.ritz import small_eigenproblem
from incspec_dask.solvers.spectrum import Spectrum, rounding

ROUGH_NOISE = 5e-5  # of residuals whose sums over neighbours were made in float32


class Pairs(NamedTuple):
    values: np.ndarray
    rotation: np.ndarray  # the Ritz vectors are U @ rotation
    inside: np.ndarray  # the part of the residuals that lies in the basis is D U @ inside
    slip: np.ndarray  # how far the τ term has moved from the offset


@dataclass(frozen=True)
class Moments:
    gram: np.ndarray  # Uᵀ D U
    first_gram: np.ndarray  # the same over the rows of the first side; empty without sides
    weighted: np.ndarray  # Uᵀ W U
    residual_gram: np.ndarray  # Φᵀ D⁻¹ Φ
    shifts: np.ndarray
    offset: np.ndarray
    sums: np.ndarray  # 1ᵀ U
    residual_sums: np.ndarray  # 1ᵀ D⁻¹ Φ
    inverse_mass: float  # 1ᵀ D⁻¹ 1
    constant: float  # the known vector's u, in every row of the first column; 0 without one
    edited: float  # the weight gained and lost since the start
    rough: bool  # whether rows are worked on in float32

    @classmethod
    def of_ritz(
        cls, graph: Graph, operator: Operator, block: Tall, spectrum: Spectrum
    ) -> "Moments":
        """For Ritz vectors, whose spectrum has most of it, to the accuracy of float32.

        That will not do under eps: its rounding, times a later rise of a value, outweighs the
        squared residuals.
        """
        inverse_roots, inverse_mass = _inverse_roots(graph, operator, block.dtype)
        sums, products = inverse_roots.beside(operator.apply(inverse_roots)).gram(block)
        unit, values = np.eye(block.width), spectrum.values
        return cls(
            unit,
            _first_gram(operator, block),
            np.diag(values) - graph.regular * np.outer(sums, sums),
            spectrum.residual_gram,
            values,
            graph.regular * sums,
            sums,
            products - sums * values,
            inverse_mass,
            operator.known_count / np.sqrt(graph.volume),
            0.0,
            rough=True,
        )

    @classmethod
    def measured(
        cls, graph: Graph, operator: Operator, block: Tall, shifts: np.ndarray
    ) -> "Moments":
        """For any block, by a product in float64."""
        first, vectors = operator.known_count, block.astype(float)
        inverse_roots, inverse_mass = _inverse_roots(graph, operator, float)
        residuals = operator.apply(vectors).plus(vectors, -np.diag(shifts))
        gram, sums = vectors.gram(vectors), inverse_roots.gram(vectors)[0]
        return cls(
            gram,
            _first_gram(operator, vectors),
            vectors.gram(residuals) + gram * shifts - graph.regular * np.outer(sums, sums),
            residuals.gram(residuals),
            shifts,
            graph.regular * sums,
            sums,
            inverse_roots.gram(residuals)[0],
            inverse_mass,
            first / np.sqrt(graph.volume),
            0.0,
            rough=False,
        )

    @property
    def dtype(self) -> type:
        return np.float32 if self.rough else np.float64

    def pairs(self, regular: float) -> Pairs:
        """`regular` is τ / n."""
        projected = self.weighted + regular * np.outer(self.sums, self.sums)
        values, rotation = small_eigenproblem(projected, self.gram)
        inside = rotation @ (rotation.T @ projected) - np.diag(self.shifts)
        return Pairs(values, rotation, inside, regular * self.sums - self.offset)

    def spectrum(self, pairs: Pairs) -> Spectrum:
        slip, crossed = pairs.slip, np.outer(self.residual_sums, pairs.slip)
        whole = self.residual_gram + crossed + crossed.T + self.inverse_mass * np.outer(slip, slip)
        outside = whole - pairs.inside.T @ self.gram @ pairs.inside
        # The difference may cancel, and keeps the rounding of both terms.
        slack = 4 * rounding(self.dtype) * (np.linalg.norm(pairs.inside) + np.trace(whole))
        gram = pairs.rotation.T @ outside @ pairs.rotation + slack * np.eye(len(whole))
        return Spectrum(pairs.values, gram, ROUGH_NOISE if self.rough else rounding(np.float32))

    def packed(self) -> tuple[np.ndarray, dict[str, Any]]:
        """The arrays stacked into one, and the rest."""
        named = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = [value for value in named.values() if isinstance(value, np.ndarray)]
        return np.vstack(arrays), {n: v for n, v in named.items() if not isinstance(v, np.ndarray)}

    @classmethod
    def unpacked(cls, stacked: np.ndarray, rest: dict[str, Any]) -> "Moments":
        width = stacked.shape[1]
        matrices, vectors = stacked[:-4], stacked[-4:]
        gram, first_gram, weighted, residual_gram = np.split(matrices, [width, -2 * width, -width])
        return cls(gram, first_gram, weighted, residual_gram, *vectors, **rest)


def _inverse_roots(graph: Graph, operator: Operator, dtype: Any) -> tuple[Tall, float]:
    inverses = 1 / graph.masses(np.arange(graph.rows))
    column = np.sqrt(inverses).astype(dtype)[:, None]
    return Tall.from_array(operator.runner, operator.bounds, column), float(inverses.sum())


def _first_gram(operator: Operator, block: Tall) -> np.ndarray:
    if not operator.mirrored:
        return np.empty((0, block.width))
    return (block.gram(block) + block.gram(operator.mirror(block))) / 2
