"""Atoms as functions of frequency: their values and derivatives, polynomials in them, and their peaks."""
