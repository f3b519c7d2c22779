"""C Cᵀ = H Hᵀ / N as a product.

If the series wrapped around, H Hᵀ would be a Toeplitz matrix T. So H Hᵀ = T − Z Zᵀ, where the
Hankel matrix Z holds the W − 1 columns that wrap. A product then takes four FFTs of size 2W,
however long the series is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from incspec_dask.engine.operator import Operator
from incspec_dask.engine.runner import Runner
from incspec_dask.engine.tall import Tall
from incspec_dask.problems.ssa.hankel import column_groups, fast_size


@dataclass(frozen=True)
class Spectra:
    """The operator is `toeplitz` + `sign` Z Zᵀ, where Z is `hankel` with `columns` columns."""

    size: int
    toeplitz: np.ndarray | float
    hankel: np.ndarray
    columns: int
    sign: int


class LagCovariance(Operator):
    floor = 0.0

    def __init__(self, runner: Runner, series: np.ndarray, window: int) -> None:
        # An FFT needs whole columns, so there is one block.
        super().__init__(runner, (0, window))
        self.spectra = runner.call(spectra, series, window=window)
        self._series = series

    def finest(self) -> float:
        return self.order * float(self._series.var()) or np.inf

    def multiply(self, block: Tall) -> Tall:
        return block.map(product, [self.spectra])


def spectra(series: np.ndarray, window: int) -> Spectra:
    points = len(series)
    series = series / np.sqrt(points)
    if points <= 2 * window:  # H itself is no larger than Z
        size = fast_size(points)
        return Spectra(size, 0.0, fft.rfft(series, size), points - window + 1, 1)
    size = fast_size(2 * window - 1)
    lags = _circular_autocorrelation(series, window)
    gap = np.zeros(size - 2 * window + 1)
    circulant = np.concatenate([lags, gap, lags[:0:-1]])
    wrapped = np.concatenate([series[1 - window :], series[: window - 1], gap, [0]])
    toeplitz, hankel = fft.rfft([circulant, wrapped])
    return Spectra(size, toeplitz.real.copy(), hankel, window - 1, -1)


def product(block: np.ndarray, spectra: Spectra) -> np.ndarray:
    result = np.empty_like(block)
    for group in column_groups(block.shape[1], spectra.size):
        whole = fft.rfft(block[:, group].T, spectra.size)
        part = whole.conj()
        part *= spectra.hankel
        middle = fft.irfft(part, spectra.size)
        middle[:, spectra.columns :] = 0
        part = fft.rfft(middle)
        np.conjugate(part, out=part)
        part *= spectra.sign * spectra.hankel
        whole *= spectra.toeplitz
        whole += part
        result[:, group] = fft.irfft(whole, spectra.size)[:, : len(block)].T
    return result


def _circular_autocorrelation(series: np.ndarray, lags: int) -> np.ndarray:
    if fft.next_fast_len(len(series)) == len(series):
        spectrum = fft.rfft(series)
        return fft.irfft(spectrum * spectrum.conj(), len(series))[:lags]
    size = fast_size(len(series) + lags - 1)
    both = np.zeros((2, size))  # two transforms at once take little longer than one
    both[:, : len(series)] = series
    both[1, len(series) : len(series) + lags - 1] = series[: lags - 1]
    once, periodic = fft.rfft(both)
    return fft.irfft(periodic * once.conj(), size)[:lags]
