"""How far a change can move the leading subspace, known before solving."""

import math


def eigenvalue_error(spread: float, distance: float) -> float:
    """Bounds the error of Ritz values from a subspace at this distance from an invariant one.

    `spread` is λ_max − λ_min. The paper's spectral radius serves only for semidefinite matrices.
    """
    return spread * distance**2


def distance_proxy(
    norm: float, norm_on_subspace: float, gap: float, error: float, spread: float
) -> float:
    """d_t, the Davis–Kahan bound on the move of the leading subspace; 1 where it says nothing.

    `norm` bounds ‖E‖₂ and `norm_on_subspace` bounds ‖E V̂‖₂, where V̂ is within `error` of the old
    subspace. The condition is ‖E‖₂ < gap / 2, which the paper's corollary prints backwards.
    """
    gap -= 3 * eigenvalue_error(spread, error)
    if not norm < gap / 2:
        return 1.0
    return min(1.0, 2 * min(norm, math.sqrt(error * norm**2 + norm_on_subspace**2)) / gap)


def convergence_rate(last: float, following: float, norm: float, value_error: float) -> float:
    """ρ_t, a lower bound on λ_r / λ_(r+1) after a change, from the two estimates before it.

    Both must be of a matrix shifted to be semidefinite.
    """
    below = max(following, 0.0) + norm + 2 * value_error
    above = last - norm - value_error
    if not above > 0:
        return 0.0
    return float(above) / float(below) if below > 0 else math.inf


def sparse_update_bound(alpha: float, degree_ratio: float, rank: int) -> float:
    """The paper's a priori bound on ‖E‖₂ for the normalised adjacency matrix.

    `alpha` is the largest Σ_j |ΔA_ij| / d_i: signed sums would cancel when edges are swapped.
    `degree_ratio` is the largest degree over the smallest, and `rank` bounds that of ΔA. The
    paper's 1 + O(α²) and α(1 + α) / 2 are replaced by exact values, which removals need.
    """
    if not alpha < 1:
        return math.inf
    rescaling = 1 / math.sqrt(1 - alpha) - 1
    edges = alpha * math.sqrt(min(degree_ratio, rank))
    return rescaling * (2 + rescaling) + edges * (1 + rescaling) ** 2
