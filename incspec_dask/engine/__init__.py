"""Tall matrices in row blocks, and where their tasks run."""
