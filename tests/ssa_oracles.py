"""SSA by the textbook, on the dense trajectory matrix."""

import numpy as np
import scipy.linalg


def trajectory(series, window):
    """C, the trajectory matrix over √N."""
    series = np.asarray(series, float)
    return scipy.linalg.hankel(series[:window], series[window - 1 :]) / np.sqrt(len(series))


def lag_covariance(series, window):
    matrix = trajectory(series, window)
    return matrix @ matrix.T


def dense_ssa(series, window):
    """Eigenvalues and eigenvectors of C Cᵀ, from the SVD of C."""
    vectors, values, _ = np.linalg.svd(trajectory(series, window), full_matrices=False)
    return values**2, vectors


def dense_reconstruction(series, vectors):
    matrix = trajectory(series, len(vectors)) * np.sqrt(len(series))
    sums, counts = np.zeros(len(series)), np.zeros(len(series))
    for lag, row in enumerate(vectors @ (vectors.T @ matrix)):
        sums[lag : lag + len(row)] += row
        counts[lag : lag + len(row)] += 1
    return sums / counts


def sine(points, period=12):
    return np.sin(2 * np.pi * np.arange(points) / period)


def seasons(points, noise=0.1, seed=0):
    """A level and two cycles in noise: five components stand clear."""
    drawn = np.random.default_rng(seed).normal(size=points)
    return 3 + 2 * sine(points, 12) + sine(points, 5) + noise * drawn
