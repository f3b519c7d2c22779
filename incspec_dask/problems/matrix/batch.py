"""One step's change to a matrix."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from incspec_dask.problems.blocks import Piece


@dataclass(frozen=True)
class Entries:
    """A matrix given by its entries, in pieces from the first row down."""

    pieces: list[Piece]
    shape: tuple[int, int]
    source: str  # for messages
    precision: float  # the rounding unit of the type that the user gave
    sign: float = 1.0
    labels: list[Any] | None = None  # of the rows: all text or all integers
    names: list[Any] | None = None  # of the columns


@dataclass(frozen=True)
class MatrixBatch:
    whole: Entries | None = None  # takes the place of the matrix
    products: Any = None  # a SciPy LinearOperator that takes its place
    add: list[Entries] = field(default_factory=list)
    factors: tuple[np.ndarray, np.ndarray] | None = None  # (U, V) in float64, to add UVᵀ
    singular: bool = False  # later batches of the replay are not symmetric
    time: int | None = None
