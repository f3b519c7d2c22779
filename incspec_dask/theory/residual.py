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
    bounds = np.divide(sizes, divisors, out=np.full(len(sizes), np.inf), where=divisors > 0)
    if (usable := np.flatnonzero(bounds < 0.5)).size:
        # Each residual over its own pair's gap. That is the first-order part of the tangent;
        # the rest of its Riccati equation is at most `feedback` times the tangent again.
        own_gaps = divisors[usable, None] + (values[:rank] - last)
        squares = np.diag(residual_gram)[:rank].clip(0)
        first_order = np.sqrt((squares / own_gaps**2).sum(axis=1) * (1 + leak[usable]))
        inverse = (1 + leak[usable]) / divisors[usable]
        if len(ceilings) > 1:
            inverse += 1 / (last - values[rank])
        feedback = inverse * sizes[usable] * bounds[usable] / np.sqrt(1 - bounds[usable] ** 2)
        sharper = first_order / np.maximum(1 - feedback, np.finfo(float).eps)
        bounds[usable] = np.where(feedback < 1, np.minimum(bounds[usable], sharper), bounds[usable])
    return bounds


def unguarded_bound(values: np.ndarray, residual_gram: np.ndarray, ceiling: float) -> float:
    """Davis and Kahan's bound for all of these pairs, where `ceiling` is at least the next
    eigenvalue: the better of ‖R‖₂ over the least gap, and each residual over its own."""
    gaps = values - ceiling
    if not gaps[-1] > 0:
        return math.inf
    columnwise = math.sqrt(max(residual_gram.diagonal() @ gaps**-2, 0.0))
    return min(gram_norm(residual_gram) / gaps[-1], columnwise)


def bordered_eigenvalues(
    values: np.ndarray, residual_gram: np.ndarray, ceiling: float
) -> np.ndarray:
    """Descending upper bounds on the eigenvalues, from Ritz pairs and their complement's ceiling.

    In the basis of the pairs and their complement, the operator is at most [[Θ, Rᵀ], [R, μ I]].
    """
    if not math.isfinite(ceiling):
        return np.full(len(values), np.inf)
    squares, axes = np.linalg.eigh(residual_gram)
    border = axes * np.sqrt(squares.clip(0))
    matrix = np.block([[np.diag(values), border], [border.T, ceiling * np.eye(len(values))]])
    return np.linalg.eigvalsh(matrix)[::-1][: len(values)]
