"""Whether the rows vary on a scale that squaring them into a covariance would round away."""

import numpy as np

from incspec_dask.engine.runner import Runner
from incspec_dask.problems.blocks import ROUNDING, is_dense, widen
from incspec_dask.problems.pca.moments import Moments
from incspec_dask.problems.pca.rows import StoredRows

SAMPLE_ROWS, SAMPLE_VALUES = 64, 1 << 22


def finest_scale(
    runner: Runner, stored: list[StoredRows], moments: Moments, center: bool, scale: float
) -> float:
    """The least variance that is no zero, of a column or along a principal axis of some rows.

    `scale` turns a sum of squares into an entry of the operator.
    """
    count = max(min(SAMPLE_ROWS, SAMPLE_VALUES // moments.width), 3)
    pieces: list[StoredRows] = []
    for piece in stored:
        if sum(chosen.rows for chosen in pieces) < count:
            pieces.append(piece)
    least = moments.least_spread
    if pieces:
        parts = runner.compute(_first_rows, pieces, count=count, width=moments.width)
        rows = np.concatenate(parts)[:count]
        roots = np.linalg.svd(rows - rows[0] if center else rows, compute_uv=False)
        clear = roots[roots > 100 * ROUNDING * np.linalg.norm(rows)]
        least = min(least, float(clear.min(initial=np.inf)) ** 2 * moments.count / len(rows))
    return least * scale


def _first_rows(piece: StoredRows, count: int, width: int) -> np.ndarray:
    rows = widen(piece.load()[:count], width)
    return np.asarray(rows if is_dense(rows) else rows.toarray(), float)
