"""The smallest runs that take a table or a series."""

import numpy as np

import incspec_dask as incspec

VALUES = np.random.default_rng(0).normal(0.5, 0.05, (12, 4)).round(3)


def pca(data, **options):
    return incspec.track_pca(data, rank=1, **options)


def ssa(data, **options):
    return incspec.track_ssa(data, **{"window": 3, "rank": 1} | options)
