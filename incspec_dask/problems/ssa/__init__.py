"""Singular spectrum analysis of a sliding or a growing series."""
