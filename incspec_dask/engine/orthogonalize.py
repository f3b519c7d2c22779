"""Tall-skinny QR."""

import numpy as np

from incspec_dask.engine.tall import Tall


def tsqr(tall: Tall) -> Tall:
    """Orthonormal columns, the first j of which span the first j of `tall`.

    Householder QR of each block, then of the stacked triangles. It needs no full rank.
    """
    runner = tall.runner
    bases, triangles = runner.unzip(runner.map(_factor, tall.blocks), 2)
    triangles = runner.fetch(triangles)
    mixing = np.linalg.qr(np.vstack(triangles))[0]
    shares = np.split(mixing, np.cumsum([len(triangle) for triangle in triangles])[:-1])
    return tall.holding(runner.map(_mix, bases, shares, dtype=tall.dtype))


def project_out(tall: Tall, basis: Tall) -> Tall:
    """The part of `tall` that is orthogonal to the orthonormal `basis`."""
    return tall.plus(basis, -basis.gram(tall))


def _factor(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    basis, triangle = np.linalg.qr(block.astype(float, copy=False))
    return basis, triangle


def _mix(basis: np.ndarray, share: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return (basis @ share).astype(dtype, copy=False)
