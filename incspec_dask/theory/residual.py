"""The bound that stops every solver, from the residuals of a block of Ritz pairs."""

import math

import numpy as np


def gram_norm(gram: np.ndarray) -> float:
    """‖M‖₂, given MᵀM."""
    return math.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0.0)) if len(gram) else 0.0


def residual_bound(
    values: np.ndarray, residual_gram: np.ndarray, rank: int, ceiling: float
) -> float:
    """Bounds ‖sin Θ‖₂ between the first `rank` Ritz vectors and the leading eigenvectors.

    The other pairs are guards (after Nakatsukasa, arXiv 1810.02532); with none this is the plain
    ‖R‖ / gap. `ceiling` is at least the largest eigenvalue on the complement of the whole block.
    """
    last = values[rank - 1]
    gaps = last - values[rank:]
    if not np.all(gaps > 0):
        return math.inf
    scaled = residual_gram[rank:, rank:] / np.sqrt(np.outer(gaps, gaps))
    divisor = last - ceiling - gram_norm(scaled) ** 2
    if not divisor > 0:
        return math.inf
    leak = gram_norm(scaled / np.sqrt(np.outer(gaps, gaps)))
    return gram_norm(residual_gram[:rank, :rank]) * math.hypot(1, leak) / divisor
