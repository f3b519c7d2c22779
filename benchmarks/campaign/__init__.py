"""Seeded random histories, with every step checked against LAPACK or ARPACK."""
