"""Matrices of numbers, as the rows of a PCA or as a matrix and its updates."""
