"""The trajectory matrix H[i, j] = series[i + j], through FFTs. It is never formed."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

# Columns are transformed in groups of about this many values, which bounds the work space.
GROUP_VALUES = 1 << 20


def fast_size(length: int) -> int:
    return fft.next_fast_len(length, real=True)


def column_groups(columns: int, size: int) -> Iterator[slice]:
    width = max(1, GROUP_VALUES // size)
    return (slice(start, start + width) for start in range(0, columns, width))


def multiplicity(points: int, window: int) -> np.ndarray:
    """How often each point appears in H."""
    most = min(window, points - window + 1)
    counts = np.full(points, float(most))
    counts[:most] = counts[: -most - 1 : -1] = np.arange(1, most + 1)
    return counts


def energy(series: np.ndarray, window: int) -> float:
    """‖H‖_F²."""
    return float(multiplicity(len(series), window) @ np.square(series))


def projected_sums(series: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The sums of the antidiagonals of U Uᵀ H, where U is `vectors`."""
    points, (window, count) = len(series), vectors.shape
    size = fast_size(points)
    spectrum = fft.rfft(series, size)
    total = np.zeros_like(spectrum)
    for group in column_groups(count, size):
        left = fft.rfft(vectors[:, group].T, size)
        right = fft.irfft(spectrum * left.conj(), size)[:, : points - window + 1]
        total += (left * fft.rfft(right, size)).sum(axis=0)
    return fft.irfft(total, size)[:points]
