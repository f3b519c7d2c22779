"""The experiments of the paper, one job a file, each through the public API."""
