"""The bound that stops every solver, from the residuals of a block of Ritz pairs."""

import math

import numpy as np


def gram_norm(gram: np.ndarray) -> float:
    """‖M‖₂, given MᵀM."""
    return math.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0.0)) if len(gram) else 0.0


def residual_bounds(
    values: np.ndarray, residual_gram: np.ndarray, rank: int, ceilings: np.ndarray
) -> np.ndarray:
    """Bounds on ‖sin Θ‖₂ between the first `rank` Ritz vectors and the leading eigenvectors.

    Bound g takes the next g pairs as guards (after Nakatsukasa, arXiv 1810.02532); with none it is
    the plain ‖R‖ / gap. `ceilings[g]` is at least the largest eigenvalue on the complement of those
    rank + g vectors. The guards' values must lie below the wanted ones.
    """
    last, guards = values[rank - 1], slice(rank, rank + len(ceilings) - 1)
    coupling = leak = np.zeros(len(ceilings))  # ‖R₂ G^(-1/2)‖² and ‖R₂ G⁻¹‖²
    if len(ceilings) > 1:
        inverse_gaps = np.tri(len(ceilings), len(ceilings) - 1, -1) / (last - values[guards])
        scales = np.stack([np.sqrt(inverse_gaps), inverse_gaps])
        scaled = scales[..., :, None] * residual_gram[guards, guards] * scales[..., None, :]
        coupling, leak = np.linalg.eigvalsh(scaled)[..., -1].clip(0)
    divisors = last - ceilings - coupling
    sizes = gram_norm(residual_gram[:rank, :rank]) * np.sqrt(1 + leak)
    return np.divide(sizes, divisors, out=np.full(len(sizes), np.inf), where=divisors > 0)
