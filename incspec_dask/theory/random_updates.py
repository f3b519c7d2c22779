"""The paper's a priori bounds on the move of a leading subspace under random updates.

They hold with high probability only, so they forecast work and never certify a result. Each is
scaled by the size of the update, and is 1 where it says nothing.
"""

import math


def gaussian_distance(deviation: float, order: int, rank: int, gap: float) -> float:
    """For independent N(0, deviation²) entries; the paper takes `deviation` = 1 / `order`.

    `order` is the longer side. The paper leaves its constant C_A open. Ours is the second-order
    shift ‖E‖₂² / gap, with which the bound follows from those of Wedin and Weyl.
    """
    if not gap > 0:
        return 1.0
    norm = 2 * deviation * math.sqrt(order)
    divisor = gap - norm**2 / gap - deviation * math.log(order)
    if not divisor > 0:
        return 1.0
    return min(1.0, (norm + deviation * math.sqrt(rank)) / divisor)


def rank_one_distance(norm: float, order: int, rank: int, gap: float) -> float:
    """For ±zzᵀ with z in a uniformly random direction. `norm` is ‖z‖², the paper's 1 + ϵ."""
    if not gap > 2 * norm:
        return 1.0
    overlap = math.sqrt(rank / order) + math.sqrt(2 * math.log(order) / order)
    return min(1.0, norm * overlap / gap)
