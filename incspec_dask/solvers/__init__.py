"""Eigensolvers that see only a block product."""
