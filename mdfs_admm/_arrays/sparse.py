"""A start for coherent sources, whose cross terms mislead both a greedy search and a linear fit of the covariance."""

import numpy as np

# Peaks stand clear of their neighbours after this many rounds.
_ROUNDS = 40


def sparse_powers(square: np.ndarray, atoms: np.ndarray, noise: float) -> np.ndarray:
    """A power for each row of `atoms`, by the fixed point of sparse Bayesian learning, in this white noise."""
    powers, white = np.full(len(atoms), 1 / np.vdot(atoms, atoms).real * len(square)), noise * np.eye(len(square))
    conjugates = atoms.conj()
    for _ in range(_ROUNDS):
        filters = conjugates @ np.linalg.inv((atoms.T * powers) @ conjugates + white)
        seen = np.einsum("nm,nm->n", filters @ square, filters.conj()).real
        powers *= seen / (np.einsum("nm,nm->n", filters, atoms).real + 1e-300)
    return powers
