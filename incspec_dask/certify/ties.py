"""Telling equal eigenvalues from those that rounding has merely blurred."""

import math

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.solvers.spectrum import Spectrum

TIE_GAP = 30  # in units of rounding noise
DIGITS = 1e-2  # the eigenvalues of a tie must be right to this share of their size
RESOLVED = 1e4  # times the noise: the data's finest scale, if values below the noise are true zeros


def looks_tied(operator: Operator, spectrum: Spectrum, rank: int, lower: float) -> bool:
    """Whether the rank's Ritz value and the next have converged, to the same number."""
    if spectrum.gap(rank) > TIE_GAP * spectrum.noise or not is_resolved(
        operator, spectrum, rank, lower
    ):
        return False
    return spectrum.residual_norm(rank + 1) <= tie_residual(spectrum, rank, lower)


def tie_residual(spectrum: Spectrum, rank: int, lower: float) -> float:
    """Within a tie, Rayleigh–Ritz cannot tell apart vectors whose residuals are smaller."""
    last = float(spectrum.values[rank - 1])
    return max(
        math.sqrt(spectrum.noise / 4) * math.sqrt(max(abs(last), last - lower)), 2 * spectrum.noise
    )


def tie_tolerance(operator: Operator, spectrum: Spectrum, rank: int, lower: float) -> float:
    """How closely a trial can pin the eigenvalues of a tie."""
    if spectrum.complete:
        return TIE_GAP * spectrum.noise
    floor = max(100 * spectrum.noise * math.sqrt(operator.order), np.finfo(float).tiny ** 0.5)
    return max(10 * tie_residual(spectrum, rank, lower), floor)


def is_resolved(operator: Operator, spectrum: Spectrum, rank: int, lower: float) -> bool:
    """Whether the rank's eigenvalue stands clear of rounding, or else is truly zero."""
    last = abs(float(spectrum.values[rank - 1]))
    if last <= spectrum.noise / 4:
        return operator.finest() > RESOLVED * spectrum.noise
    return tie_tolerance(operator, spectrum, rank, lower) <= DIGITS * last
