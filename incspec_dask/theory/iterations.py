"""The paper's bounds on iterations. Each is None where it promises nothing."""

import math


def tangent(distance: float) -> float:
    """Δ, the tangent of the largest angle, from its sine."""
    return distance / math.sqrt(1 - distance**2) if distance < 1 else math.inf


def random_start_tangent(order: int, rank: int, width: int, failure: float = 0.01) -> float:
    """C_δ of Gu (2015), which stands for Δ when the start is a Gaussian block."""
    spare = width - rank
    tail = math.sqrt(order - rank) + math.sqrt(width) + math.sqrt(2 * math.log(2 / failure))
    return math.e * math.sqrt(width) / (spare + 1) * (2 / failure) ** (1 / (spare + 1)) * tail


def subspace_iterations(start: float, rate: float, eps: float) -> int | None:
    """k_max for subspace iteration from tangent `start`, at eigenvalue ratio `rate`."""
    if math.isinf(start) or not rate > 1:
        return None
    return 0 if start <= eps else max(1, math.ceil(math.log(start / eps) / math.log(rate)))


def krylov_iterations(start: float, rate: float, eps: float) -> int | None:
    """k_max for the block Krylov method, in which an iteration is two block products."""
    if math.isinf(start) or not rate > 1:
        return None
    if start <= eps:
        return 0
    return max(1, math.ceil((1 + math.log2(start / eps)) / math.sqrt(rate - 1)))
